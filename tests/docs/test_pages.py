"""Whatever the manual points at is there: pages, anchors, pictures, source files and options."""

import re

import click
import pytest
from helpers import ROOT
from manual import DOCS, PAGES, prose_in

import lcsud
from lcsud.cli import lcsud as cli

for_each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
OF_OTHER_PROGRAMS = {"--force-reinstall", "--no-deps", "--no-cache-dir", "--verbose"}
OF_OTHER_PROGRAMS |= {"--job-name", "--array", "--cpus-per-task", "--time", "--signal"}
SOURCE_FOLDERS = "lcsud", "coding", "protocol", "worker", "master"


def links_in(page):
    """Each as the file that it leads to, and its anchor."""
    found = re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", prose_in(page.read_text()))
    return [((page.parent / (target or page.name)).resolve(), anchor) for target, anchor in found]


def anchors_in(page):
    headings = re.findall(r"^#+ (.*)", prose_in(page.read_text()), re.MULTILINE)
    return [re.sub(r"[^\w-]", "", heading.lower().replace(" ", "-")) for heading in headings]


@for_each_page
def test_links_lead_somewhere(page):
    for target, anchor in links_in(page):
        assert target.exists() and target.is_relative_to(ROOT.resolve()), target
        assert not anchor or anchors_in(target).count(anchor) == 1, f"{target}#{anchor}"
    assert "../shared" not in page.read_text()


def test_the_readme_lists_every_page_and_every_picture_is_shown():
    readme, *others = (page.resolve() for page in PAGES)
    assert set(others) <= {target for target, _ in links_in(readme)}
    assert set((DOCS / "img").resolve().iterdir()) <= {
        target for page in PAGES for target, _ in links_in(page)
    }


@pytest.mark.parametrize("page", sorted((DOCS / "guides").glob("*.md")), ids=lambda page: page.stem)
def test_a_guide_begins_with_what_to_type(page):
    _title, first, second, *_ = page.read_text().split("\n\n")
    assert first.startswith("```") or second.startswith("```")


def test_the_options_that_are_named_exist():
    context = click.Context(cli)
    commands = [cli.get_command(context, name) for name in cli.list_commands(context)]
    options = [option for command in [cli, *commands] for option in command.get_params(context)]
    known = {name for option in options for name in (*option.opts, *option.secondary_opts)}
    named = {name for page in PAGES for name in re.findall(r"(?<![\w-])--[a-z][a-z-]+", page.read_text())}
    assert len(named) > 40 and named - known - OF_OTHER_PROGRAMS == set()


def test_the_source_files_that_are_named_exist():
    folders = [*SOURCE_FOLDERS, "kernel", "tests", "benchmarks"]
    files = [str(path) for folder in folders for path in (ROOT / folder).rglob("*.*")]
    text = "".join(prose_in(page.read_text()) for page in (DOCS / "internals").glob("*.md"))
    named = set(re.findall(r"`([\w/]+\.(?:py|c|h))\b", text)) - {"worker.py"}
    assert len(named) > 40 and [x for x in named if not any(path.endswith(f"/{x}") for path in files)] == []


def test_the_map_of_the_folders_names_each_of_them():
    page = (DOCS / "internals" / "code.md").read_text()
    packages = [path.parent for top in SOURCE_FOLDERS for path in (ROOT / top).rglob("__init__.py")]
    assert len(packages) > 20 and [path for path in packages if f"{path.name}/" not in page] == []


def test_the_slurm_script_that_is_shown_is_the_example():
    assert (ROOT / "examples" / "workers.sbatch").read_text() in (
        DOCS / "guides" / "spot-machines.md"
    ).read_text()


def test_the_reference_describes_each_public_name():
    page = (DOCS / "reference" / "python.md").read_text()
    assert [name for name in lcsud.__all__ if name not in page] == []
