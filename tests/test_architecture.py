"""What docs/architecture.md says of the layout, beyond the imports that import-linter checks."""

import ast
from collections import Counter, defaultdict
from pathlib import Path

import cvxport as cx

PACKAGE = Path(cx.__file__).parent
TREES = {
    path.relative_to(PACKAGE): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def test_no_folder_is_crowded():
    files = Counter(path.parent for path in TREES if path.name != "__init__.py")
    assert {folder: count for folder, count in files.items() if count > 15} == {
        Path("atoms"): files[Path("atoms")]
    }


def test_every_folder_has_its_tests():
    folders = {path.parts[0] for path in TREES if len(path.parts) > 1}
    assert [
        name for name in folders if not list((Path(__file__).parent / name).rglob("test_*.py"))
    ] == []


def test_nothing_reads_the_underscored_names_of_another_folder():
    defined, used = defaultdict(set), []
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(path.parts[0])
            elif isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store):
                defined[getattr(node, "id", None) or node.attr].add(path.parts[0])
            elif isinstance(node, ast.Attribute):
                used.append((path, node.attr))
            elif isinstance(node, ast.ImportFrom):
                used += [(path, alias.name) for alias in node.names]
    private = [
        (path, name) for path, name in used if name.startswith("_") and not name.endswith("__")
    ]
    assert private
    assert [
        (path, name)
        for path, name in private
        if defined[name] and path.parts[0] not in defined[name]
    ] == []


def test_only_an_algorithm_about_one_measure_asks_for_its_class():
    def subclasses(kind):
        return {kind.__name__}.union(*map(subclasses, kind.__subclasses__()))

    assert all(getattr(cx, name) for name in cx.__all__)  # Loads every measure.
    measures, asking = subclasses(cx.Measure), set()
    for path, tree in TREES.items():
        calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call)]
        tested = [call.args[1] for call in calls if getattr(call.func, "id", "") == "isinstance"]
        if path.parts[0] != "measures" and measures & {
            getattr(n, "id", "") for t in tested for n in ast.walk(t)
        }:
            asking.add(path.name)
    assert asking == {"primal_dual.py", "analytic_center.py", "look_ahead.py"}


def test_only_compat_imports_cvxpys_machinery_or_reads_its_private_names():
    """Import-linter cannot tell one module of an outside package from another, so this contract is
    checked here.
    """
    machinery = (
        "cvxpy.reductions",
        "cvxpy.lin_ops",
        "cvxpy.problems",
        "cvxpy.utilities",
        "cvxpy.interface",
    )
    ours = {
        getattr(node, "name", None) or getattr(node, "id", None) or node.attr
        for path, tree in TREES.items()
        for node in ast.walk(tree)
        if path.parts[0] != "compat"
        and (
            isinstance(node, ast.FunctionDef | ast.ClassDef)
            or (isinstance(node, ast.Name | ast.Attribute) and isinstance(node.ctx, ast.Store))
        )
    }
    ours |= {"_replace", "_make", "_asdict", "_getframe"}  # Python's own.
    found = set()
    for path, tree in TREES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith(machinery):
                found.add((path.parts[0], node.module))
            elif isinstance(node, ast.Attribute) and node.attr[0] == "_" and node.attr[-1] != "_":
                found |= {(path.parts[0], node.attr)} if node.attr not in ours else set()
    assert {name for folder, name in found if folder != "compat"} == set()
    assert ("compat", "_construct_chain") in found
