"""Reading traces."""

import pytest

from lcsud.coding.errors import InputError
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
