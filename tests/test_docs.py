"""The manual's examples run, and its links lead somewhere."""

import os
import re
from pathlib import Path

import pytest

import distbie as db
from tests.helpers import BIN, ROOT, needs_mpi, python, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@needs_mpi
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(sh|python)", page.read_text())], ids=lambda page: page.stem
)
def test_examples_run(page):
    for language, name, text in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(text)
        elif language == "python":
            python("-W", "error::UserWarning", "-c", text)
        elif language == "sh":
            run("bash", "-ec", text, PATH=f"{BIN}:{os.environ['PATH']}")
    assert list(Path().glob("*.h5"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = [target.partition("#")[0] for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())]
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in db.__all__ if name not in page and name != "__version__"] == []
