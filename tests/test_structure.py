"""The rules of docs/architecture.md."""

import re

from tests.helpers import ROOT

ORDER = ["native", "problem", "parallel", "green", "fmm", "boundary", "solver", "io", "api", "cli"]
MODULES = {path.relative_to(ROOT / "distbie"): path.read_text() for path in (ROOT / "distbie").glob("*/*.py")}


def test_imports_run_one_way():
    for path, text in MODULES.items():
        used = set(re.findall(r"(?:from|import) distbie\.(\w+)", text)) & set(ORDER)
        assert used <= set(ORDER[: ORDER.index(path.parts[0]) + 1]), path


def test_mpi_and_petsc_each_have_one_home():
    def importers(library):
        return {path for path, text in MODULES.items() if re.search(rf"(from|import) {library}\b", text)}

    assert {path.parts[0] for path in importers("mpi4py")} == {"parallel"}
    assert list(map(str, importers("petsc4py"))) == ["solver/petsc.py"]
