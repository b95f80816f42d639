"""The design that the architecture page describes."""

import ast
import re
from pathlib import Path

PACKAGE = Path(__file__).parent.parent / "qvarpl"
LAYERS = ["_inputs", "_circuits", "_compile", "_simulate", "_problems", "_methods"]
LAYERS += ["_devices", "_planning", "_results", "_engine", "_sklearn", "_qoda"]
HELPERS = {"classical", "datasets", "metrics", "plots"}


def modules():
    for path in PACKAGE.rglob("*.py"):
        yield path.relative_to(PACKAGE).parts[0].removesuffix(".py"), path


def imports(path):
    nodes = ast.walk(ast.parse(path.read_text("utf-8")))
    for node in (node for node in nodes if isinstance(node, ast.ImportFrom)):
        if node.module.startswith("qvarpl"):
            yield from (f"{node.module}.{alias.name}".split(".")[1:] for alias in node.names)


def test_imports_point_one_way():
    for layer, path in modules():
        imported = {parts[0] for parts in imports(path)}
        assert not imported & HELPERS, path
        if layer in LAYERS:
            assert imported <= set(LAYERS[: LAYERS.index(layer) + 1]), path


def test_only_the_devices_know_their_kinds():
    interface = {"base", "circuit", "experiment", "journal", "keys", "portable", "kinds", "names"}
    for layer, path in modules():
        if layer != "_devices":
            assert {p[1] for p in imports(path) if p[0] == "_devices"} <= interface, path
            tests_a_name = r"(backend|device)\.name( ==| !=| in |\.startswith)"
            assert not re.search(tests_a_name, path.read_text("utf-8")), path
