import dataclasses
import random
from typing import get_args

import msgpack
import numpy as np
import pytest

from lcsud.coding.products import GRAM
from lcsud.protocol import frames
from lcsud.protocol import messages as m

SMALL, LARGE = np.arange(6).reshape(2, 3), np.random.default_rng(0).random((90, 70))
SAMPLES = [
    m.Hello("név", "node7", 4242, True, 3, (1, 3, 4)),
    m.Heartbeat(2**62),
    m.Holding(1, 2, ((0, 3), (5, 9)), 7),
    m.Results(1, 2, (0, 1, 2, 3), 9, 0.5, 0.25, 7.0, 7.5, (SMALL, LARGE, np.zeros((0, 4)), LARGE.T[::-1])),
    m.Timing(1, 2.0, 3.0),
    m.Progress(1, 2, 0.5),
    m.HasRead(1, 2, "node7", True, 9, (SMALL, np.zeros((0, 24), np.uint8))),
    m.CannotRead(1, 2, "node7", 40, "a.npy has vanished"),
    m.Found(1, 2, (1, 3), (0, 1, 1, 0), 2**63 - 1, (7,), (SMALL.astype(np.uint8), SMALL)),
    m.Notice(120.0),
    m.Tag(2, "név", (1, 3), (), (SMALL.astype(np.uint8),)),
    m.Share(2, 9, 7, (SMALL,)),
    m.Inquire(1, "név", (7,)),
    m.Leaving("bye"),
    m.Welcome(3, (0, 4)),
    m.Dismiss("go", 1),
    m.Ping((5, 7)),
    m.Define(0, (65537,), 4, 5, 1, ()),
    m.Define(0, (), 4, 5, 0, (), (1, 1, 0), (2, 0, 2)),
    m.Define(2**63 - 1, (), 4, 2**40, 0, (9, 3, 2, 1), (1, 2, 0)),
    m.Piece(0, ((8, 0), (20, 0)), (SMALL.astype(np.uint8), SMALL.astype(np.int32))),
    m.Read(1, 2, b"\x90", b"", ((0, 3),), ((0, 8), (16, 20)), ()),
    m.Adopt(2, ((0, 3),)),
    m.Keep(0, ()),
    m.Release(0),
    m.Work(1, (0, 1), 2, (m.Task(0, GRAM, 0, ((1, 2), (4, 6))),), 1, True, 1, False, 0.0, 1.0, (LARGE,)),
    m.Proceed(1),
    m.Cancel(1, (2, 3)),
]
ODDITIES = [
    None,
    True,
    -1,
    2**64 - 1,
    1.5,
    float("nan"),
    float("inf"),
    "x",
    b"x",
    [],
    [[]],
    [-1],
    [[1]],
    {"a": 1},
]
ODDITIES += [2**40, msgpack.ExtType(1, b"x"), msgpack.Timestamp(1), [1.0], "x" * 5000]


def read(sequence):
    reader = frames.Reader()
    return [message for frame in sequence if (message := reader.feed(frame))]


def as_bytes(message, chunk=frames.LOCAL_CHUNK):
    return [bytes(frame) for frame in frames.Writer(chunk).pack(message)]


def test_the_samples_cover_every_kind():
    assert {type(message) for message in SAMPLES} == set(get_args(m.Message))


@pytest.mark.parametrize("chunk", [1001, frames.LOCAL_CHUNK])
@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_messages_survive_the_trip(message, chunk):
    sequence = as_bytes(message, chunk)
    assert all(len(frame) <= chunk for frame in sequence[1:])
    for back in read(sequence * 2):
        np.testing.assert_equal(dataclasses.asdict(back), dataclasses.asdict(message))
    assert len(read(sequence * 2)) == 2


def test_an_unaligned_frame_gives_an_aligned_array():
    header, data = as_bytes(m.Piece(0, ((0, 0),), (LARGE,)))
    [piece] = read([header, memoryview(b"." + data)[1:]])
    assert piece.arrays[0].flags.aligned
    assert np.array_equal(piece.arrays[0], LARGE)


def test_an_array_over_2_gib_goes_in_small_frames():
    huge = np.zeros((2**14 + 1, 2**14))  # never touched, so it takes no memory
    sizes = [len(frame) for frame in frames.Writer().pack(m.Piece(0, ((0, 0),), (huge,)))[1:]]
    assert sum(sizes) == huge.nbytes > 2**31
    assert max(sizes) == frames.MAX_FRAME


def test_another_version_is_named():
    with pytest.raises(m.VersionError, match=f"version 99 and this side version {m.VERSION}"):
        read([msgpack.packb([99, "anything"])])


def test_an_impossible_size_is_refused_at_once():
    with pytest.raises(m.ProtocolError, match="limit"):
        read([msgpack.packb([m.VERSION, "Piece", [0, [[0, 0]]], [[0, 2**30, 2**30, 1024]]])])


@pytest.mark.parametrize(
    "task", [(0, 3, 0, [[1, 2]]), (0, 2, 0, []), (0, 0, 0, [[1, 2], [3, 4]]), (0, 0, 0, [1, 2]), (0, 0, 0, 5)]
)
def test_a_task_must_be_of_a_known_kind_with_pieces_to_suit_it(task):
    with pytest.raises(m.ProtocolError, match=r"Work\.tasks"):
        read(as_bytes(dataclasses.replace(SAMPLES[-3], tasks=(task,))))


def test_a_message_cut_short_is_noticed():
    with pytest.raises(m.ProtocolError, match="announced"):
        read([*as_bytes(SAMPLES[3], 1001)[:-1], *as_bytes(m.Heartbeat(1))])


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: type(message).__name__)
def test_every_field_is_checked(message):
    header = msgpack.unpackb(frames.Writer().pack(message)[0])
    for index, good in enumerate(header[2]):
        for bad in (
            None,
            -1,
            float("nan"),
            {"a": 1},
            [None],
            [[-1, 2]],
            "x" if type(good) is bytes else b"x",
            1 if type(good) is not int else True,
        ):
            fields = [*header[2][:index], bad, *header[2][index + 1 :]]
            with pytest.raises(m.ProtocolError, match=dataclasses.fields(message)[index].name):
                read([msgpack.packb([*header[:2], fields, header[3]])])


def garble(value, rng):
    if not isinstance(value, list) or not value or rng.random() < 0.15:
        return rng.choice(ODDITIES)
    index, action = rng.randrange(len(value)), rng.random()
    middle = [] if action < 0.1 else [value[index]] * 2 if action < 0.2 else [garble(value[index], rng)]
    return [*value[:index], *middle, *value[index + 1 :]]


def test_fuzzing_brings_out_only_the_protocols_own_error():
    rng, refused, rounds = random.Random(0), 0, 30_000
    originals = [as_bytes(message, 20_000) for message in SAMPLES] + [as_bytes(SAMPLES[3], 20_000)] * 6
    for _ in range(rounds):
        sequence, way = list(rng.choice(originals)), rng.randrange(5)
        index = rng.randrange(len(sequence))
        if way < 2:
            sequence[0] = msgpack.packb(garble(msgpack.unpackb(sequence[0]), rng))
        elif way == 2:
            header = bytearray(sequence[0])
            header[rng.randrange(len(header))] = rng.randrange(256)
            sequence[0] = bytes(header)
        elif way == 3:
            sequence[index] = sequence[index][: rng.randrange(len(sequence[index]))]
        else:
            sequence.insert(index, rng.randbytes(rng.randrange(40)))
        try:
            read(sequence)
        except m.ProtocolError as error:
            assert str(error)
            refused += 1
    assert rounds / 2 < refused < rounds
