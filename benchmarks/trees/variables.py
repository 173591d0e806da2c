"""Drawing a variable: its shape, its attribute, its value at the anchor, and what keeps it finite."""

import numpy as np

from benchmarks.trees.cases import Row
from benchmarks.trees.nodes import CONVEX, Leaves, Node, apply, literal, negated

SHAPES = [(), (1,), (2,), (3,), (3,), (4,), (2, 2), (2, 3), (2, 3), (3, 2), (3, 3), (3, 1), (1, 3)]
ATTRIBUTES = ["", "", "", "nonneg", "nonneg", "nonpos", "bounds", "bounds"]
SQUARE_ATTRIBUTES = ["symmetric"] * 4 + ["PSD", "diag"]
#: No entry of the anchor is larger than this, so that limits of twice as much leave it well inside.
REACH = 1.0


def draw_variable(leaves: Leaves) -> tuple[Node, list[Row]]:
    """A new variable, and the constraints that its attribute stands for."""
    shape = leaves.pick(SHAPES)
    is_square = len(shape) == 2 and shape[0] == shape[1]
    attribute = leaves.pick(ATTRIBUTES + SQUARE_ATTRIBUTES * is_square)
    value = _anchor_value(leaves, shape, attribute)
    low = np.round(value - leaves.uniform(0.2, 1, shape), 2)
    high = np.round(value + leaves.uniform(0.2, 1, shape), 2)
    if attribute == "bounds":
        if leaves.chance(0.3):
            low = low.min()
        setting = f", bounds=[{literal(low)}, {leaves.given(high).text}]"
    else:
        setting = f", {attribute}=True" if attribute else ""
    name = leaves.declare("x", f"cp.Variable({shape}{setting})")
    x = Node(name, lambda point: point[name], value)
    leaves.variables.append(x)

    rows = []

    def implies(node: Node, limit: np.ndarray | float = 0.0, is_equality: bool = False) -> None:
        rows.append(
            Row(f"the attribute {attribute} of {name}", node, limit, is_equality, is_written=False)
        )

    if attribute in ("nonneg", "bounds"):
        implies(negated(x), -low if attribute == "bounds" else 0.0)
    if attribute in ("nonpos", "bounds"):
        implies(x, high if attribute == "bounds" else 0.0)
    if attribute in ("symmetric", "PSD"):
        implies(apply("", lambda v: v - v.T, x), is_equality=True)
    if attribute == "PSD":
        implies(apply("", lambda v: -np.linalg.eigvalsh(v), x))
    if attribute == "diag":
        implies(apply("", lambda v: v - np.diag(np.diag(v)), x), is_equality=True)
    return x, rows


def _anchor_value(leaves: Leaves, shape: tuple[int, ...], attribute: str) -> np.ndarray:
    value = leaves.uniform(0.2 if attribute in ("nonneg", "nonpos") else -REACH, REACH, shape)
    if attribute == "nonpos":
        return np.asarray(-value)
    if attribute == "diag":
        return np.diag(np.diag(value))
    if attribute in ("symmetric", "PSD"):
        value = np.triu(value) + np.triu(value, 1).T
    if attribute == "PSD":  # A dominant diagonal makes it definite.
        return np.round(0.2 * value + 0.8 * np.eye(len(value)), 2)
    return value


def enclosure(leaves: Leaves, x: Node) -> list[Row]:
    """Constraints that confine the variable to a box or a ball."""
    limit = 2 * REACH
    kind = leaves.pick(["sides", "sides", "box", "ball"])
    if kind == "sides":
        return [
            Row(f"{x.text} <= {limit}", x, limit),
            Row(f"{x.text} >= -{limit}", negated(x), limit),
        ]
    if kind == "box":
        return [Row(f"cp.abs({x.text}) <= {limit}", apply("", np.abs, x), limit)]
    squares = sum_of_squares(x)
    return [Row(f"{squares.text} <= {limit * x.size}", squares, limit * x.size)]


def sum_of_squares(x: Node) -> Node:
    return apply("cp.sum_squares({})", lambda v: np.sum(v**2), x, curvature=CONVEX)
