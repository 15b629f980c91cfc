"""The shape of the code, where import-linter's layers do not reach."""

import graphlib
from pathlib import Path

import grimp
import pytest


@pytest.fixture(scope="module")
def graph():
    return grimp.build_graph("tlevy_dask", cache_dir=None)


def test_no_modules_import_each_other_however_indirectly(graph):
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    del imports["tlevy_dask"]  # it loads its names on first use
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) >= len(imports)


def test_other_layers_know_processes_by_their_interface_alone(graph):
    inside = graph.find_descendants("tlevy_dask.processes")
    users = set().union(*map(graph.find_modules_that_directly_import, inside))
    assert users - inside == {"tlevy_dask", "tlevy_dask.processes"}


def test_the_folders_of_the_tests_are_those_of_the_package():
    tests = Path(__file__).parent
    folders = {file.parent.relative_to(tests) for file in tests.glob("*/**/test_*.py")}
    package = tests.parent / "tlevy_dask"
    assert {str(f) for f in folders if not (package / f).is_dir()} == {"deploy", "release"}
    assert {Path(file.parent.name) for file in package.glob("*/__init__.py")} <= folders
