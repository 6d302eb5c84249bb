"""What a release promised is still there, and the package's files form no circle."""

import ast
import graphlib
import json

from support import ROOT
from surface import surface


def lost(released, now, path=""):
    if not isinstance(released, dict):
        return [] if released == now else [f"{path}: was {released}, is {now}"]
    return [
        loss
        for name, value in released.items()
        for loss in (
            lost(value, now[name], f"{path}/{name}") if name in now else [f"{path}/{name}"]
        )
    ]


def test_released_names_arguments_flags_keys_and_defaults_remain():
    released = json.loads((ROOT / "tests/released-surface.json").read_text())
    assert not lost(released, surface())
    assert lost({"keys": {"gone": "1"}}, surface()) == ["/keys/gone"]


def test_no_import_closes_a_circle():
    """Late imports, those for type checking and those by name count too."""
    paths = (ROOT / "geocache").rglob("*.py")
    trees = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text())
        for path in paths
        if path.stem != "__init__"
    }

    def imported(tree):
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                yield from (node.module, *(f"{node.module}.{each.name}" for each in node.names))
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                yield getattr(node.args[0], "value", None)

    graph = {name: set(imported(tree)) & trees.keys() for name, tree in trees.items()}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("geocache.network.model") < order.index("geocache.browser.live")
