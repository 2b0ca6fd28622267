"""Reading traces."""

import pytest
from helpers import SPOT_TRACE, needs_trace

from lcsud.coding.errors import InputError
from lcsud.experiments.steps import batches
from lcsud.experiments.trace import read_trace


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "trace.csv").write_bytes(text.encode(encoding))
        return read_trace(tmp_path / "trace.csv")

    return read


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,3,leave\n2,1,delay,0.25\n",
        "time,worker,event,value\r\n2,1,delay,0.25\r\n0.5,3,leave,\r\n,,,\r\n",
        "time,worker,event\n0.5,3,leave\n2,1,delay,0.25",
        "sep=;\nSpot market\n\nTime;Worker;Event;Value\n0,5;3;Leave;\n2;1;DELAY;0,25\n",
        '# from a log\n,"event","worker",value,time,zone\n0,"leave",3.0,,0.5,a\n1,delay,1,0.25,2,"b;c"\n',
        "0.5\t3\tleave\n2\t1\tdelay\t0.25\n",
        " 0.5  3 leave\n 2.0  1 delay 2.5e-1\n",
    ],
)
def test_however_it_was_saved(read, text, encoding):
    steps = [(step.at, step.worker, step.kind, step.value) for step in read(text, encoding).steps]
    assert steps == [(0.5, 3, "leave", None), (2, 1, "delay", 0.25)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,worker,event\n", "no events"),
        ("\0\1\2", "not a trace"),
        ("1,3,leave\n2,3,die", "line 2: the event must be one of leave, join"),
        ("soon,three,leave\n2,3,join", "line 1: the time must be"),
        ("#DIV/0!,3,leave\n2,3,join", "line 1: the time must be"),
        ("1,0,leave", "worker must be .* at least 1"),
        ("1,2.5,leave", "whole number"),
        ("-1,2,leave", "at least 0"),
        ("1,500;2;leave", "plain number"),
        ("1766000000,2,leave", "looks like a date"),
        ("1,2", "expected time,worker,event"),
        ("1,2,delay,0,5", "expected time,worker,event"),
        ("1,2,delay", "value of delay"),
        ("1,2,throttle,0.5", "at least 1"),
        ("1,2,leave\n2,3x,leave", "line 2: the worker must be a plain number"),
        ("0,add,a\n1,add,a", "line 2: 'a' is added while it is alive"),
        ("0,add,a\n1,remove,a\n2,remove,a", "line 3: 'a' is removed while it is not alive"),
        ("0,add,a\n1,remove", "line 2: expected time,event,worker"),
        ("0,add,a\n1,stop,a", "line 2: the event must be"),
        ("0,ad,a\n1,remove,a", "line 1: the event must be .* not 'ad'"),
        ("1,2,freeze,3", "takes no value"),
    ],
)
def test_a_bad_trace(read, text, message):
    with pytest.raises(InputError, match=rf"trace\.csv.*{message}"):
        read(text)


def test_who_must_be_there(read):
    trace = read("0,1,join\n1,2,join\n1,3,leave\n2,3,join\n3,4,join\n4,4,leave")
    assert trace.absent_at_first(3) == [2]
    trace.require_fit(workers=3, local=3)
    with pytest.raises(InputError, match="line 3: there is no worker 3 among 2; pass -N 4"):
        trace.require_fit(workers=2, local=2)
    with pytest.raises(InputError, match="line 2: worker 2 runs elsewhere"):
        trace.require_fit(workers=4, local=1)


def test_a_huge_file_is_refused_for_its_size(tmp_path):
    with (path := tmp_path / "huge.csv").open("wb") as file:
        file.truncate(100 << 20)
    with pytest.raises(InputError, match="over 64 MB"):
        read_trace(path)


def seated(trace, workers):
    return [(step.at, step.kind, step.worker, step.node) for step in trace.for_workers(workers).steps]


@pytest.mark.parametrize(
    "text",
    [
        "0,add,a\n0,add,A\n2,add,c\n2,remove,a",
        "time,event,node\n0,ADD,a\n0,add,A\n2,remove,a\n2,add,c",
        "name;time;event\na;0;join\nA;0;join\nc;2;join\na;2;leave",
    ],
)
def test_named_nodes_share_as_few_workers_as_will_do(read, text):
    trace = read(text)
    assert trace.default_workers(6) == 2
    assert seated(trace, 2) == [
        (0, "join", 1, "a"),
        (0, "join", 2, "A"),
        (2, "leave", 1, "a"),
        (2, "join", 1, "c"),
    ]


def test_nodes_beyond_n_wait_for_a_place(read):
    trace = read("0,add,a\n1,add,b\n2,add,c\n3,remove,b\n4,remove,a")
    assert seated(trace, 1) == [(0, "join", 1, "a"), (4, "leave", 1, "a"), (4, "join", 1, "c")]


def test_nodes_that_were_never_added_are_there_from_the_start(read):
    assert seated(trace := read("1,remove,3\n2,add,3"), 6) == [(1, "leave", 3, "3"), (2, "join", 3, "3")]
    assert trace.default_workers(6) == 6
    assert seated(read("1,remove,0\n1,remove,900"), 6) == [(1, "leave", 1, "0"), (1, "leave", 2, "900")]


def test_a_delay_goes_with_its_node(read):
    steps = read("0,add,a\n1,delay,a,0.5\n2,remove,a\n3,add,b\n4,remove,b\n5,add,a").for_workers(1).steps
    assert [(step.at, step.value) for step in steps if step.kind == "delay"] == [(1, 0.5), (3, 0), (5, 0.5)]


def test_all_who_leave_at_one_instant_go_together_and_first(read):
    steps = read("1,1,leave\n1,4,join\n1,2,leave\n1,4,leave\n1,1,join\n2,3,leave").steps
    assert [[(step.kind, step.worker) for step in batch] for batch in batches(steps)] == [
        [("leave", 1), ("leave", 2)],
        [("join", 4)],
        [("leave", 4)],
        [("join", 1)],
        [("leave", 3)],
    ]


@needs_trace
def test_the_real_trace_keeps_its_number_of_nodes_at_every_instant():
    with pytest.raises(InputError, match=r"474 days.*time_scale=1.5e-06"):
        read_trace(SPOT_TRACE)
    trace, alive, expected = read_trace(SPOT_TRACE, time_scale=0.001), 0, {}
    for time, event, _ in (line.split(",") for line in SPOT_TRACE.read_text().split()):
        expected[int(time) * 0.001] = alive = alive + (1 if event == "add" else -1)
    assert trace.default_workers(6) == 32
    for workers in (32, 12):
        present, counts = set(), {}
        for step in trace.for_workers(workers).steps:
            assert (step.worker in present) == (step.kind == "leave")
            present ^= {step.worker}
            counts[step.at] = len(present)
        assert counts == {at: min(workers, expected[at]) for at in counts} and len(counts) > 10
