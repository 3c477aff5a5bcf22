"""The package's structure, as docs/architecture.md gives it."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import dmdplanes
from support import ROOT

PACKAGE = ROOT / "pipeline" / "dmdplanes"
LAYERS = [
    "errors _native",
    "system parsing model render",
    "dump media",
    "conversion duty simulator controllers",
    "cli __init__ __main__",
]
LAYER_OF = {name: layer for layer, names in enumerate(LAYERS) for name in names.split()}


def imports():
    """Module to modules, as dotted names within the package. Imports inside functions count."""
    graph = defaultdict(set)
    for path in PACKAGE.rglob("*.py"):
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        own = graph[".".join(parts)]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("dmdplanes") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                written = "." * node.level + (node.module or "")
                top, *rest = resolve_name(written, ".".join(["dmdplanes", *parts[:-1]])).split(".")
                if top == "dmdplanes":
                    own.update(module_of([*rest, alias.name]) for alias in node.names)
    return graph


def module_of(parts):
    for candidate in (parts, [*parts, "__init__"], parts[:-1], [*parts[:-1], "__init__"]):
        if candidate and any(PACKAGE.glob("/".join(candidate) + ".py*")):
            return ".".join(candidate)
    raise AssertionError(parts)


def top_level(graph):
    tops = defaultdict(set)
    for module, imported in graph.items():
        top = module.split(".")[0]
        tops[top] |= {other.split(".")[0] for other in imported} - {top}
    return tops


def test_imports_run_one_way():
    graph = imports()
    tops = top_level(graph)
    assert "model" in tops["render"]
    upward = [(a, b) for a, used in tops.items() for b in used if LAYER_OF[b] > LAYER_OF[a]]
    assert upward == []
    TopologicalSorter(graph).prepare()  # Raises on a cycle.
    TopologicalSorter(tops).prepare()


def test_the_simulator_shares_no_code_with_the_renderer():
    assert not any(name.startswith("render") for name in imports()["simulator.replay"])


def test_help_loads_nothing_heavy():
    code = "import sys, dmdplanes.cli; dmdplanes.cli.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert not {"numpy", "av", "cv2", "PIL", "matplotlib", "cupy", "rich"} & set(loaded)


def test_the_public_names():
    public = ["Error", "Renderer", "convert", "estimate_duty", "export", "open", "simulate"]
    assert dmdplanes.__all__ == public
    assert all(callable(getattr(dmdplanes, name)) for name in public)
