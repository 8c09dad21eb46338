"""Imports point one way only."""

import ast
import sys
from pathlib import Path

import pytest

import skcumulant

ROOT = Path(skcumulant.__file__).parent
NUMERICAL = {"numpy", "scipy"}
# For each lower layer: the layers and the other packages that it may import.
ALLOWED = {
    "_messages": set(),
    "algebra": {"_messages"},
    "_moments": NUMERICAL,
    "_evaluation": {"algebra", "_moments", *NUMERICAL},
    "_input": {"_evaluation", "_messages", "_moments", "_threads", *NUMERICAL},
    "_threads": {"joblib", "threadpoolctl", "tqdm", "numpy"},
}
EDGES = {"_moments/compiled.py": {"numba"}, "_input/dask_source.py": {"dask", "pandas"}}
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


@pytest.mark.parametrize("layer", ALLOWED)
def test_lower_layers_import_only_what_lies_below(layer):
    modules = [module for module in MODULES if Path(module.parts[0]).stem == layer]
    assert modules
    for module in modules:
        found = {parts[0] for parts in imports_of(module)} - sys.stdlib_module_names
        assert found <= {layer} | ALLOWED[layer] | EDGES.get(module.as_posix(), set())


def test_only_the_public_api_of_scikit_learn_is_imported():
    imported = [
        parts for m in MODULES for parts in imports_of(m) if parts[0] == "sklearn"
    ]
    assert imported
    assert not [parts for parts in imported if any(p.startswith("_") for p in parts)]
