"""Imports point one way only."""

import ast
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import skcumulant

ROOT = Path(skcumulant.__file__).parent
# A folder imports only from the rows above its own.
LAYERS = [
    {"_util"},
    {"algebra"},
    {"_native"},
    {"_moments"},
    {"_data"},
    {"_engine"},
    {"_spectra"},
    {"_diagnostics"},
    {"_saving", "_hypothesis"},
    {"_estimators"},
    {"_features", "_ica", "_series"},
    {"_displays"},
]
# What the lower folders may import beside those, and the standard library.
PACKAGES = {
    "_util": {"joblib", "numpy", "threadpoolctl", "tqdm"},
    "algebra": set(),
    "_native": {"numpy"},
    "_moments": {"numpy"},
    "_data": {"numpy", "scipy"},
    "_engine": {"numpy", "scipy"},
    "_spectra": {"numpy", "scipy"},
    "_diagnostics": {"numpy", "scipy", "sklearn"},
}
EDGES = {
    "_native/build.py": {"setuptools"},
    "_data/dask_chunks.py": {"dask", "pandas"},
    "_data/containers.py": {"pandas"},
    "_data/group_labels.py": {"pandas"},
    "_data/times.py": {"pandas"},
    "_data/alignment.py": {"pandas"},
}
MODULES = sorted(path.relative_to(ROOT) for path in ROOT.rglob("*.py"))


def imports_of(module):
    """Yield each imported name in full, as a list of its parts."""
    for node in ast.walk(ast.parse((ROOT / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = list(module.parts[: -node.level]) if node.level else []
            start += node.module.split(".") if node.module else []
            yield from ([*start, alias.name] for alias in node.names)


def test_every_module_lies_in_a_layer_that_the_tests_mirror():
    folders = set().union(*LAYERS)
    assert {module.parts[0] for module in MODULES} == folders | {"__init__.py"}
    for folder in folders:
        assert list((Path(__file__).parent / folder.lstrip("_")).glob("test_*.py"))


@pytest.mark.parametrize("row", range(len(LAYERS)))
def test_a_folder_imports_only_from_those_above_it(row):
    above, ours = set().union(*LAYERS[:row]), set().union(*LAYERS)
    for module in MODULES:
        if (folder := module.parts[0]) in LAYERS[row]:
            found = {parts[0] for parts in imports_of(module)} - sys.stdlib_module_names
            assert found & ours <= above | {folder}, module
            if folder in PACKAGES:
                allowed = PACKAGES[folder] | EDGES.get(module.as_posix(), set())
                assert found - ours <= allowed, module


def test_no_imports_form_a_circle():
    """Late imports, in functions, count too."""
    known = {module.with_suffix("").parts for module in MODULES}
    graph = {
        module.with_suffix("").parts: known
        & {tuple(parts[:n]) for parts in imports_of(module) for n in (2, 3, 4)}
        for module in MODULES
    }
    assert graph["_engine", "formulas", "plan"] >= {("_engine", "spec")}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_only_the_public_api_of_scikit_learn_is_imported():
    imported = [
        parts for m in MODULES for parts in imports_of(m) if parts[0] == "sklearn"
    ]
    assert imported
    assert not [parts for parts in imported if any(p.startswith("_") for p in parts)]
