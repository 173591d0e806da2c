"""Finding and swapping parts of an expression tree, without changing the original."""

from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp

from cvxport.measures.measure import MeasureAtom


def nodes(root: Any) -> Iterator[Any]:
    """Each distinct node under an expression, constraint or problem, with arguments before their users."""
    seen: set[int] = set()

    def visit(node: Any) -> Iterator[Any]:
        if id(node) not in seen:
            seen.add(id(node))
            for argument in node.args:
                if not isinstance(argument, cp.Problem):  # A nested problem keeps its variables to itself.
                    yield from visit(argument)
            yield node

    for part in [root.objective, *root.constraints] if isinstance(root, cp.Problem) else [root]:
        yield from visit(part)


def measure_atoms(root: Any) -> list[MeasureAtom]:
    return [node for node in nodes(root) if isinstance(node, MeasureAtom) and node.variables()]


def substitute(node: Any, replacements: Mapping[int, Any]) -> Any:
    """The tree with the nodes of these ids replaced. Untouched branches are shared, not copied."""
    if id(node) in replacements:
        return replacements[id(node)]
    if isinstance(node, cp.Problem):
        return node
    arguments = [substitute(argument, replacements) for argument in node.args]
    return node if all(new is old for new, old in zip(arguments, node.args)) else node.copy(arguments)
