"""The public API is typed and documented, and its annotations agree with what it does."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path
from typing import get_args, get_overloads

import pytest

import reactdsl
from reactdsl import derivations
from reactdsl.export.equations.results import KINDS
from reactdsl.solvers.registry import SOLVERS
from reactdsl.symbolic.closures import CLOSURES

MODEL = reactdsl.parse("species X = 1, Y = 1\nX <-> Y @ 1, 2")
PACKAGE = Path(reactdsl.__file__).parent


def test_each_overload_of_derive_names_the_record_that_is_returned():
    promised = {}
    for overload in get_overloads(reactdsl.Model.derive):
        kind, record = (overload.__annotations__[name] for name in ("kind", "return"))
        key = ast.literal_eval(kind.removeprefix("Literal"))[0] if kind.startswith("Literal") else None
        promised[key] = getattr(reactdsl, record.removeprefix("results."))
    models = Path(__file__).parent / "symbolic" / "models"
    questions = {
        "invasion": (reactdsl.load(models / "sis.rdsl"), {"rare": ["I"]}),
        "fixation": (reactdsl.load(models / "moran.rdsl"), {"to": "B == 0"}),
        "slow-manifold": (reactdsl.load(models / "quasi_neutral.rdsl"), {}),
        "wkb": (reactdsl.load(models / "sis.rdsl"), {}),
    }
    for kind in [*get_args(reactdsl.Kind), None]:
        model, options = questions.get(kind, (MODEL, {}))
        assert type(model.derive(kind, **options)) is promised.pop(kind)
    assert not promised


def test_the_literals_are_the_choices():
    assert set(get_args(reactdsl.Method)) == {solver.method for solver in SOLVERS}
    assert set(get_args(reactdsl.Kind)) == set(KINDS)
    assert set(get_args(derivations.Closure)) == set(CLOSURES)


def test_result_types_can_be_imported():
    found, closed = MODEL.equilibria(), MODEL.equilibria(symbolic=True)
    results = [found, found[0], closed[0], MODEL.structure(), MODEL.passage("X == 0")]
    assert [type(result) for result in results] == [getattr(reactdsl, type(r).__name__) for r in results]


def test_a_type_checker_sees_the_names_that_a_program_gets():
    tree = ast.parse((PACKAGE / "__init__.py").read_text())
    for_checkers = next(node for node in tree.body if isinstance(node, ast.If))
    imports = [node for node in (*tree.body, *for_checkers.body) if isinstance(node, ast.ImportFrom)]
    static = {alias.name: node.module for node in imports for alias in node.names}
    assert sorted(static) == sorted(reactdsl.__all__)
    for name, module in static.items():
        assert getattr(reactdsl, name) is getattr(sys.modules[module], name)


def test_importing_the_package_imports_nothing_else():
    code = (
        "import sys; before = set(sys.modules); import reactdsl; print(*sorted(sys.modules.keys() - before))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.split() == ["reactdsl", "reactdsl.version"]


CALLS = {
    name: member
    for owner in (reactdsl, reactdsl.Model)
    for name in dir(owner)
    if name[0] != "_" and inspect.isfunction(member := getattr(owner, name))
}


@pytest.mark.parametrize("function", CALLS.values(), ids=CALLS)
def test_every_call_is_annotated_and_says_what_it_returns(function):
    returned = str(function.__annotations__["return"])
    assert "Any" not in returned
    assert returned == "None" or "return" in function.__doc__.lower()
    assert set(inspect.signature(function).parameters) - {"self"} <= set(function.__annotations__)


def test_the_command_line_touches_nothing_private():
    private = [
        f"{path.name}: {ast.unparse(node)}"
        for path in (PACKAGE / "cli").glob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute)
        and node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "os")
    ]
    assert private == []
