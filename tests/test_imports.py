"""No file imports itself by way of others, not even inside a function or for annotations alone."""

import ast
from pathlib import Path

import networkx as nx

import reactdsl


def import_cycles(package):
    paths = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = nx.DiGraph()
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph.add_edges_from((module, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                members = [f"{node.module}.{alias.name}" for alias in node.names]
                graph.add_edges_from((module, name if name in paths else node.module) for name in members)
    return [sorted(group) for group in nx.strongly_connected_components(graph) if len(group) > 1]


def test_there_is_no_cycle():
    assert import_cycles(Path(reactdsl.__file__).parent) == []


def test_hidden_cycles_would_be_found(tmp_path):
    (package := tmp_path / "p").mkdir()
    (package / "a.py").write_text("def f():\n    from p import b")
    (package / "b.py").write_text("if TYPE_CHECKING:\n    from p.c import C")
    (package / "c.py").write_text("import p.a")
    assert import_cycles(package) == [["p.a", "p.b", "p.c"]]
