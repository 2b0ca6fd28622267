"""What help() shows for the public names."""

import dataclasses
import doctest
import inspect
import pydoc
import re

import pytest

import lcsud
from lcsud.master.core.reports import Arrival, ClusterStatus, Fault, GroupReport, WorkerStatus
from lcsud.stored import Gram

PYLOPS_ASKS_FOR = {"dims", "dimsd", "explicit", "forceflat", "clinear"}


def own_members(cls):
    """Those that lcsud defines, and not SciPy."""
    ours = [base for base in reversed(cls.__mro__) if base.__module__.startswith("lcsud")]
    members = {name: member for base in ours for name, member in vars(base).items()}
    return {name: members[name] for name in members.keys() - PYLOPS_ASKS_FOR if not name.startswith("_")}


PUBLIC = {"lcsud": lcsud} | {name: getattr(lcsud, name) for name in lcsud.__all__}
for owner in (lcsud.Cluster, lcsud.StoredMatrix, Gram):
    PUBLIC |= {f"{owner.__name__}.{name}": member for name, member in own_members(owner).items()}


def test_every_public_name_has_help_of_its_own():
    assert {"RoundReport", "Cluster.threshold", "StoredMatrix.matmat", "StoredMatrix.T"} <= PUBLIC.keys()
    assert [name for name, thing in PUBLIC.items() if not (thing.__doc__ or "").strip().count(" ") > 3] == []
    assert "All of its columns go in one round" in pydoc.render_doc("lcsud.StoredMatrix.matmat")


@pytest.mark.parametrize("function", [lcsud.Cluster, lcsud.Cluster.place], ids=["Cluster", "place"])
def test_the_help_names_every_option(function):
    parameters = inspect.signature(function).parameters.values()
    options = [one.name for one in parameters if one.kind is one.KEYWORD_ONLY and one.name != "_tuning"]
    assert [name for name in options if f"`{name}" not in function.__doc__] == []


@pytest.mark.parametrize(
    "record", [lcsud.RoundReport, GroupReport, Arrival, Fault, ClusterStatus, WorkerStatus]
)
def test_the_help_of_a_record_explains_each_field(record):
    explained = re.findall(r"^(\w+)  +\S", inspect.getdoc(record), re.MULTILINE)
    assert explained == [field.name for field in dataclasses.fields(record)]


def test_the_examples_give_what_they_show():
    runner = doctest.DocTestRunner()
    with lcsud.Cluster() as cluster:
        stored = cluster.place([[1, 2], [3, 4]])
        for name, thing in sorted(PUBLIC.items()):
            cluster.scale(6)
            cluster.wait_for_workers()
            names = {"lcsud": lcsud, "cluster": cluster, "stored": stored}
            runner.run(doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, 0))
    assert runner.tries > 20 and not runner.failures
    assert type(stored.last_round) is lcsud.RoundReport
