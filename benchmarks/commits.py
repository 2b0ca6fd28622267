"""Running a script against an earlier commit of lcsud, or against the working tree."""

import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

WORKING_TREE = Path(__file__).resolve().parent.parent


@contextlib.contextmanager
def checkout(commit):
    """A temporary folder that holds the commit, with its kernel built."""
    archive = subprocess.run(["git", "archive", commit], cwd=WORKING_TREE, stdout=subprocess.PIPE)
    if archive.returncode:
        sys.exit(f"git could not export {commit!r}; name a commit of this repository")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        build = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
        subprocess.run(build, cwd=folder, check=True)
        yield Path(folder)


def start(folder, script, *arguments):
    """A process that imports lcsud from the folder, and talks through its stdin and stdout."""
    return subprocess.Popen(
        [sys.executable, script, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def import_lcsud():
    """For such a process. If it found the installed copy instead, both sides would measure the same code."""
    import lcsud

    if not Path(lcsud.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"lcsud came from {lcsud.__file__}, and not from {os.environ['PYTHONPATH']}")
    return lcsud
