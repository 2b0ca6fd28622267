import contextlib

import pytest
from matrix_files import read_matrix

from lcsud.files.isolation import Isolation
from lcsud.files.text import TextOptions


@pytest.fixture
def isolation():
    with contextlib.closing(Isolation()) as isolation:
        yield isolation


@pytest.fixture
def read(tmp_path, isolation):
    """Saves the content and reads it. The name may end in :MEMBER."""

    def read(content, name="matrix.csv", **options):
        (tmp_path / name.split(":")[0]).write_bytes(content.encode() if isinstance(content, str) else content)
        read.name, read.notes = str(tmp_path / name), []
        return read_matrix(read.name, TextOptions(**options), read.notes.append, isolation)

    return read
