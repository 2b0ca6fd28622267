import pytest
from matrix_files import read_matrix

from lcsud.files.text import TextOptions


@pytest.fixture
def read(tmp_path):
    """Saves the content and reads it. The name may end in :MEMBER."""

    def read(content, name="matrix.csv", **options):
        (tmp_path / name.split(":")[0]).write_bytes(content.encode() if isinstance(content, str) else content)
        read.name, read.notes = str(tmp_path / name), []
        return read_matrix(read.name, TextOptions(**options), read.notes.append)

    return read
