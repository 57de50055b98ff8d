"""Imports point downward, whether they stand at the top of a file or inside a function."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import robustlqs

ROOT = Path(robustlqs.__file__).parent

# A part of the package may import only from the lines below its own.
LAYERS = [
    ["__init__"],
    ["api", "many", "mass", "datasets", "marginaleffects", "path", "sklearn"],
    ["model"],
    ["results"],
    ["archive", "second_stage", "synthetic"],
    ["fitting"],
    ["report"],
    ["design", "inference"],
    ["proof", "solvers"],
    ["methods", "numerics"],
    ["certificate", "problem"],
    ["estimators"],
    ["_util"],
    ["_compat", "errors", "version"],
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
# As in statsmodels, results hold their model, so loading them has to build one.
UPWARD = {("results", "model")}

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in ROOT.rglob("*.py")
}


def imported_by(module):
    """Yield the full name of everything that a module imports."""
    for node in ast.walk(ast.parse(FILES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_modules(names):
    for name in names:
        package, _, path = name.partition(".")
        if package == "robustlqs":
            owner = path.rpartition(".")[0]
            guesses = (path, f"{path}.__init__", owner, f"{owner}.__init__", "__init__")
            yield next(guess for guess in guesses if guess in FILES)


def part_of(module):
    return module.partition(".")[0]


NAMES = {module: set(imported_by(module)) for module in FILES}
EDGES = {(module, target) for module in FILES for target in own_modules(NAMES[module])} - UPWARD


def test_every_part_has_a_layer():
    assert set(map(part_of, FILES)) == set(DEPTH)


def test_imports_point_downward():
    assert not [
        (module, target)
        for module, target in EDGES
        if part_of(module) != part_of(target) and DEPTH[part_of(module)] >= DEPTH[part_of(target)]
    ]


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter()
    for module, target in EDGES:
        order.add(module, target)
    order.prepare()


@pytest.mark.parametrize("part", ["solvers", "proof", "numerics"])
def test_the_numerical_parts_work_on_arrays_alone(part):
    used = {part_of(name) for module in FILES if part_of(module) == part for name in NAMES[module]}
    assert "numpy" in used
    assert not used & {"pandas", "formulaic", "patsy", "statsmodels", "matplotlib"}


def test_the_checkers_share_no_numerics_with_the_solvers():
    assert "numerics" not in {part_of(used) for module, used in EDGES if part_of(module) == "proof"}
