"""Each piece of state has one owner. import-linter holds the order of the layers."""

import ast
from pathlib import Path

import rqs


def foreign_assignments(source):
    """The attributes that a module sets on objects other than `self`, or those that it made."""
    for function in ast.walk(ast.parse(source)):
        if not isinstance(function, ast.FunctionDef):
            continue
        own = {"self"}
        for node in ast.walk(function):
            if isinstance(node, ast.Assign) and isinstance(node.value, ast.Call):
                own |= {target.id for target in node.targets if isinstance(target, ast.Name)}
        for node in ast.walk(function):
            stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
            if stored and ast.unparse(node.value) not in own:
                yield ast.unparse(node)


def test_the_check_sees_an_assignment():
    source = "def f(self, system):\n    self.a = system.memory.space = None"
    assert list(foreign_assignments(source)) == ["system.memory.space"]


def test_no_layer_assigns_to_the_state_of_another():
    found = {
        f"{path.parent.name}/{path.name}: {target}"
        for path in Path(rqs.__file__).parent.glob("_*/*.py")
        for target in foreign_assignments(path.read_text())
    }
    # The linear solvers fill in the objects of their libraries, and a pencil retires another.
    assert {name for name in found if not name.startswith(("_linear/", "_pencil/"))} == set()
