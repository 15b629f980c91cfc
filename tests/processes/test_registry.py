"""The one table of families agrees with the classes, and with what type checkers are told."""

import ast
from dataclasses import is_dataclass
from importlib import import_module
from pathlib import Path

import tlevy_dask as tl
from tlevy_dask._families import PUBLIC_CLASSES, STORED_CLASSES
from tlevy_dask.processes.registry import class_named


def test_each_stored_name_is_the_name_of_its_class():
    for name in STORED_CLASSES:
        assert class_named(name).__name__ == name
        assert issubclass(class_named(name), tl.Process)


def test_every_family_is_registered_and_exported():
    defined = set()
    for file in (Path(tl.__file__).parent / "processes" / "families").glob("[a-z]*.py"):
        module = import_module(f"tlevy_dask.processes.families.{file.stem}")
        for name, item in vars(module).items():
            if is_dataclass(item) and isinstance(item, type) and issubclass(item, tl.Process):
                defined |= {name} if item.__module__ == module.__name__ else set()
    assert defined == set(PUBLIC_CLASSES) - {"Sum"}
    assert all(getattr(tl, name) is class_named(name) for name in PUBLIC_CLASSES)


def test_type_checkers_see_the_same_public_names():
    tree = ast.parse(Path(tl.__file__).read_text(encoding="utf-8"))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    modules = {alias.name: line.module for line in block.body for alias in line.names}
    assert set(modules) == set(tl.__all__) - {"__version__"}
    for name, module in modules.items():
        assert getattr(import_module(module), name) is getattr(tl, name)
