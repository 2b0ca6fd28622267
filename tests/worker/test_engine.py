"""What a worker keeps, and how it answers."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest

from lcsud.coding.codes.locality import Pattern
from lcsud.coding.products import FORWARD, GRAM
from lcsud.protocol import messages as m
from lcsud.worker.engine import Engine

SHARD = np.arange(24.0).reshape(8, 3)


@pytest.fixture
def engine():
    engine = Engine(lambda: 0.0, lambda: 0.0, begin=None)
    engine.receive(m.Define(0, (), *SHARD.shape, axis=0, pattern=()))
    engine.receive(m.Piece(0, ((0, 0),), (SHARD,)))
    engine.outbox.clear()
    return engine


def work(round, open_rounds, spans, hold=False):
    return m.Work(
        round=round,
        open_rounds=open_rounds,
        matrix_id=0,
        tasks=tuple(m.Task(group, FORWARD, operand=0, pieces=(span,)) for group, span in enumerate(spans)),
        early=1,
        hold=hold,
        together=0 if hold else len(spans),
        timed=False,
        delay=0.0,
        slowdown=1.0,
        arrays=(np.ones((3, 2)),),
    )


def test_finished_rounds_operands_go_while_an_older_round_is_open(engine):
    operands = []
    for round in range(5):
        message = work(round, (0, round), [(0, 2), (2, 4)], hold=True)
        operands.append(weakref.ref(message.arrays[0]))
        engine.receive(message)
        engine.step()
    del message
    gc.collect()
    assert [operand() is not None for operand in operands] == [True, False, False, False, True]
    engine.receive(m.Ping((0,)))
    assert [operand() is not None for operand in operands] == [True, False, False, False, False]
    engine.receive(m.Proceed(0))
    engine.step()
    assert (engine.outbox[-1].round, engine.outbox[-1].steps) == (0, (1,))


def test_tiny_tasks_on_adjoining_rows_are_answered_in_one_array(engine):
    assert engine.answer_at_once(work(0, (0,), [(1, 3), (0, 1), (6, 8)]))
    [results] = engine.outbox
    assert (results.steps, results.multiplications) == ((1, 0, 2), 5 * 3 * 2)
    assert [array.tolist() for array in results.arrays] == [
        (rows @ np.ones((3, 2))).tolist() for rows in (SHARD[:3], SHARD[6:])
    ]


def test_brief_early_tasks_are_answered_in_one_array_and_the_spare_one_waits(engine):
    engine.receive(replace(work(0, (0,), [(2, 4), (0, 2), (4, 6)], hold=True), early=2, together=2))
    engine.step()
    engine.step()
    [results] = engine.outbox
    [array] = results.arrays
    assert (results.steps, array.tolist()) == ((1, 0), (SHARD[:4] @ np.ones((3, 2))).tolist())


@pytest.mark.parametrize(
    ("cancelled", "answered"),
    [([(0,)], [(0, 1, 2)]), ([(2,)], [(0, 1)]), ([(0, 1, 2)], []), ([(0,), (1,)], [(2,)])],
)
def test_a_throttled_worker_sends_the_arrays_of_which_any_part_is_still_wanted(cancelled, answered):
    now = [0.0]
    engine = Engine(lambda: now[0], iter([0.0, 1.0]).__next__, begin=None)
    engine.receive(m.Define(0, (), *SHARD.shape, axis=0, pattern=()))
    engine.receive(m.Piece(0, ((0, 0),), (SHARD,)))
    engine.outbox.clear()
    engine.receive(replace(work(0, (0,), [(0, 2), (2, 4), (6, 8)]), slowdown=2.0))
    engine.step()
    for groups in cancelled:
        engine.receive(m.Cancel(0, groups))
    now[0] = 2.0
    engine.step()
    assert [results.steps for results in engine.outbox] == answered


def test_long_early_tasks_on_adjoining_rows_are_one_product(engine):
    engine.receive(replace(work(0, (0,), [(0, 2), (2, 4), (4, 6)]), early=2, together=0))
    engine.step()
    engine.step()
    assert [results.steps for results in engine.outbox] == [(0, 1), (2,)]
    assert engine.outbox[0].arrays[0].tolist() == (SHARD[:4] @ np.ones((3, 2))).tolist()


def test_a_gram_task_adds_up_its_pieces_with_their_rows_factors(engine):
    factors, pieces = 2.0 ** np.arange(8)[:, None], ((0, 2), (5, 8))
    engine.receive(m.Define(1, (), *SHARD.shape, axis=0, pattern=(), turn=(1, 1, 0)))
    with pytest.raises(m.ProtocolError, match="factors that do not fit"):
        engine.receive(m.Piece(1, ((0, 0),), (factors.T, SHARD)))
    engine.receive(m.Piece(1, ((0, 0),), (factors, SHARD)))
    gram = replace(work(0, (0,), pieces[:1]), tasks=(m.Task(0, GRAM, 0, pieces),))
    assert engine.answer_at_once(replace(gram, matrix_id=1))
    rows = (factors * SHARD)[[0, 1, 5, 6, 7]]
    assert engine.outbox[-1].arrays[0].tolist() == (rows.T @ rows @ np.ones((3, 2))).tolist()
    with pytest.raises(m.ProtocolError, match="these pieces cannot give"):
        engine.answer_at_once(gram)


def sparse_piece(line, starts, indices):
    return m.Piece(
        0, ((line, 0),), (np.array([starts]), np.array([indices], np.int32), np.ones((1, len(indices))))
    )


@pytest.mark.parametrize(
    "piece",
    [
        sparse_piece(0, [0, 2], [0, 3]),
        sparse_piece(0, [0, 2], [-1, 0]),
        sparse_piece(0, [0, 2], [0]),
        sparse_piece(0, [0, 9, 2], [0, 1]),
        sparse_piece(0, [0, 3], [0, 1, 2]),
        sparse_piece(2, [3, 5], [0, 1]),
        sparse_piece(2, [4, 7], [0, 1, 2]),
        sparse_piece(2, [4, 5, 6], [0, 1]),
        m.Piece(0, ((0, 0),), (SHARD,)),
    ],
)
def test_a_sparse_piece_that_would_lead_scipy_out_of_bounds_is_refused(piece):
    engine = Engine(lambda: 0.0, lambda: 0.0, begin=None)
    engine.receive(
        m.Define(
            0, (), 3, 3, axis=0, pattern=Pattern(entries=6, longest_line=2, longest_across=3, is_scattered=0)
        )
    )
    engine.receive(sparse_piece(1, [2, 4], [0, 2]))
    with pytest.raises(m.ProtocolError, match="does not fit"):
        engine.receive(piece)
    engine.receive(sparse_piece(0, [0, 2], [0, 1]))
    assert engine.outbox[-1].elements == 4


def test_a_matrix_is_never_taken_for_another_of_the_same_id(engine):
    engine.receive(m.Define(0, (), *SHARD.shape, axis=0, pattern=()))
    assert engine.outbox[-1].spans == ((0, 8),)
    with pytest.raises(m.ProtocolError, match="differently"):
        engine.receive(m.Define(0, (65537,), *SHARD.shape, axis=0, pattern=()))


def narrow(widths=(4, 0, 2)):
    """Four lines of int8, and four of int16."""
    engine = Engine(lambda: 0.0, lambda: 0.0, begin=None)
    engine.receive(m.Define(0, (), *SHARD.shape, axis=0, pattern=(), widths=widths))
    return engine


def test_tasks_that_follow_each_other_may_lie_in_integers_of_two_types():
    engine, units = narrow(), np.full((4, 1), 0.5)
    parts = units, SHARD[:4].astype(np.int8), 2 * units, SHARD[4:].astype(np.int16)
    engine.receive(m.Piece(0, ((0, 0), (4, 0)), parts))
    assert engine.answer_at_once(work(0, (0,), [(2, 4), (4, 7)]))
    [result] = engine.outbox[-1].arrays
    assert np.array_equal(result, np.vstack([SHARD[2:4] / 2, SHARD[4:7]]) @ np.ones((3, 2)))


@pytest.mark.parametrize(
    ("row", "units", "integers"),
    [
        (4, np.ones((2, 1)), np.ones((2, 3), np.int8)),
        (3, np.ones((2, 1)), np.ones((2, 3), np.int8)),
        (0, np.ones((1, 1)), np.ones((2, 3), np.int8)),
        (0, np.ones((2, 1)), np.ones((2, 2), np.int8)),
    ],
)
def test_small_integers_that_do_not_fit_are_refused(row, units, integers):
    with pytest.raises(m.ProtocolError, match="does not fit"):
        narrow().receive(m.Piece(0, ((row, 0),), (units, integers)))


@pytest.mark.parametrize("widths", [(4,), (9, 0, 0), (4, 0, 6)])
def test_widths_that_cannot_be_are_refused(widths):
    with pytest.raises(m.ProtocolError, match="cannot be one"):
        narrow(widths)
