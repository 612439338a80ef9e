"""The rules of docs/architecture.md."""

import ast
import re
from graphlib import TopologicalSorter

from distbie.equations.conditions import CONDITIONS
from distbie.problem.scatterer import BOUNDARIES
from tests.helpers import ROOT

PACKAGE = ROOT / "distbie"
ORDER = re.findall(r"^\| `(\w+)/` \|", (ROOT / "docs" / "architecture.md").read_text(), re.MULTILINE)
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}


def imports(module):
    """Every dotted name that it imports, within functions too."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


GRAPH = {module: set(imports(module)) & set(MODULES) for module in MODULES}


def folder(module):
    """None for the files at the top, which every folder may use."""
    parts = module.split(".")
    return parts[1] if len(parts) > 2 else None


def test_the_manual_lists_every_folder():
    assert sorted(ORDER) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_a_folder_imports_only_from_those_above_it():
    upward = [
        (module, used)
        for module in filter(folder, MODULES)
        for used in filter(folder, GRAPH[module])
        if ORDER.index(folder(used)) > ORDER.index(folder(module))
    ]
    assert upward == []


def test_no_files_import_each_other():
    assert set(TopologicalSorter(GRAPH).static_order()) == set(MODULES)  # a cycle raises an error that names it


def test_mpi_and_petsc_each_have_one_home():
    def importers(library):
        return {module for module in MODULES if library in imports(module)}

    assert set(map(folder, importers("mpi4py"))) == {"parallel"}
    assert importers("petsc4py") == {"distbie.solver.krylov.petsc"}


def test_only_four_folders_know_a_boundary_by_its_name():
    def knows(node):
        if isinstance(node, ast.Attribute):
            return node.attr == "boundary"
        return isinstance(node, ast.Constant) and node.value in BOUNDARIES

    knowing = {module for module, tree in MODULES.items() if any(map(knows, ast.walk(tree)))}
    knowing.remove("distbie.inputs.toolbox.layering")  # it writes cases, as users do
    assert set(map(folder, knowing)) == {"materials", "problem", "equations", "plots"}


def test_every_boundary_has_a_condition_in_a_module_of_its_name():
    assert {name: type(kind).__module__ for name, kind in CONDITIONS.items()} == {
        name: f"distbie.equations.{name}" for name in BOUNDARIES
    }


def test_the_tests_mirror_the_package():
    assert {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == set(ORDER)
