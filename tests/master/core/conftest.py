import pytest

from lcsud.master.core.rounds import round


@pytest.fixture(autouse=True)
def tasks_worth_cancelling(monkeypatch):
    monkeypatch.setattr(round, "_TINY", 0)
