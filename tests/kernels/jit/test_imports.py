"""Where Numba and llvmlite may be imported. pyproject.toml bounds both, and says why."""

import ast
from pathlib import Path

import tlevy_dask

PACKAGE = Path(tlevy_dask.__file__).parent
JIT = PACKAGE / "kernels" / "jit"


def importers_of(prefixes):
    """The files of the package that import a name which starts with one of ``prefixes``."""
    found = set()
    for path in PACKAGE.rglob("*.py"):
        source = path.read_text(encoding="utf-8")
        if "numba" not in source and "llvmlite" not in source:
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                if any((module + alias.name).startswith(prefixes) for alias in node.names):
                    found.add(path)
    return found


def test_only_the_jit_folder_imports_numba_or_llvmlite():
    assert {path.parent for path in importers_of(("numba", "llvmlite"))} == {JIT}


def test_only_modules_with_a_fallback_import_numbas_internals():
    assert importers_of("numba.core") == {JIT / "cache.py", JIT / "shortened.py"}
