"""The package's structure, as docs/architecture.md gives it."""

import ast
import re
import subprocess
import sys
from collections import defaultdict
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import dmdplanes
from support import ROOT

PACKAGE = ROOT / "pipeline" / "dmdplanes"
# Top first. Folders on one line do not import each other.
LAYERS = [
    "__main__",
    "cli",
    "backend_check",
    "__init__",
    "viewer",
    "conversion duty simulator controllers",
    "media dump",
    "render",
    "model",
    "parsing",
    "system",
    "errors _native",
]
LAYER_OF = {name: layer for layer, names in enumerate(LAYERS) for name in names.split()}


@cache
def imports():
    """Module to modules, as dotted names within the package. Imports inside functions count."""
    graph = defaultdict(set)
    for path in [*PACKAGE.rglob("*.py"), PACKAGE / "__init__.pyi"]:
        parts = path.relative_to(PACKAGE).with_suffix("").parts
        own = graph[".".join(parts)]
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                ours = [alias.name for alias in node.names if alias.name.startswith("dmdplanes")]
                own.update(module_of([*name.split(".")[1:], "__init__"]) for name in ours)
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
    upward = [(a, b) for a, used in tops.items() for b in used if LAYER_OF[b] <= LAYER_OF[a]]
    assert upward == []
    TopologicalSorter(graph).prepare()  # Raises on a cycle.


def test_the_planner_loads_before_any_backend():
    """The graph leaves out that importing a module first runs its package's __init__."""
    subprocess.run([sys.executable, "-c", "import dmdplanes.render.planner"], check=True)


def test_only_render_and_the_simulators_screen_call_the_native_kernels():
    callers = {module for module, used in imports().items() if "_native" in used}
    assert {name for name in callers if not name.startswith("render.")} == {"simulator.screen"}


def test_replaying_shares_no_code_with_the_renderer():
    graph, reached = imports(), {"simulator.replay"}
    while more := {name for module in reached for name in graph[module]} - reached:
        reached |= more
    assert "model.frame" in reached
    assert not any(name.startswith("render") for name in reached)


def test_no_module_has_the_name_of_a_public_function():
    names = {part for path in PACKAGE.rglob("*.py") for part in (path.stem, path.parent.name)}
    assert not names & set(dmdplanes.__all__)


def test_nothing_reaches_into_another_objects_private_members():
    named_tuple_methods = ("_asdict", "_fields", "_replace")
    reaching = [
        f"{path.name}: {ast.unparse(node)}"
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and node.attr not in named_tuple_methods
        and ast.unparse(node.value) not in ("self", "cls")
    ]
    assert reaching == []


def test_help_loads_nothing_heavy():
    code = "import sys, dmdplanes.cli; dmdplanes.cli.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert not {"numpy", "av", "cv2", "PIL", "matplotlib", "cupy", "rich"} & set(loaded)


def test_the_public_names_are_those_in_the_manual():
    first_paragraph = (ROOT / "docs/python.md").read_text().split("Everything else")[0]
    assert sorted(re.findall(r"`(\w+)`", first_paragraph)) == sorted(dmdplanes.__all__)
    assert all(callable(getattr(dmdplanes, name)) for name in dmdplanes.__all__)
