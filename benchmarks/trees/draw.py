"""From a seed to a problem whose feasibility and boundedness are known without solving it.

The limits of the constraints are set from the twins' values at a point, the anchor, which is
therefore feasible. Each variable is confined or has its square in the objective. A convex function
lies above an affine one, so either keeps the optimum finite. A problem is made infeasible by adding
constraints that contradict each other.
"""

import numpy as np

from benchmarks.trees.atoms import reduction
from benchmarks.trees.cases import Case, Row, Space
from benchmarks.trees.growth import grow
from benchmarks.trees.linear import broadcast_shape, fitted
from benchmarks.trees.nodes import (
    AFFINE,
    CONCAVE,
    CONVEX,
    DECIMALS,
    Leaves,
    Node,
    Point,
    apply,
    negated,
    with_curvature,
)
from benchmarks.trees.variables import draw_variable, enclosure, sum_of_squares

INFEASIBLE_SHARE = 0.12
#: This share of the inequalities ends in a reduction of a matrix, where a lost axis would change
#: the broadcast.
REDUCTION_SHARE = 0.3
#: In this share of the inequalities, an entry binds at the anchor itself. So there may be no
#: interior point.
TIGHT_SHARE = 0.04
#: The least amount by which an infeasible problem misses, which is far beyond any tolerance.
MISS = 0.05


def case(seed: int) -> Case:
    leaves = Leaves(seed)
    sign = leaves.pick([1, -1])
    terms, rows = [], []

    # The variables.
    for _ in range(leaves.pick([1, 2, 2, 3])):
        x, implied = draw_variable(leaves)
        rows += implied
        has_bounds = "bounds" in leaves.sources[x.text]
        # A linear term draws the optimum out to the constraints.
        if has_bounds or leaves.chance(0.8):
            terms.append(_total(leaves, x))
        if not has_bounds and leaves.chance(0.15):
            terms.append(with_curvature(sum_of_squares(x), sign))
        elif not has_bounds:
            rows += enclosure(leaves, x)
    anchor = {x.text: x.value for x in leaves.variables}

    # The trees.
    for _ in range(leaves.integer(1, 2)):
        terms.append(_total(leaves, with_curvature(grow(leaves, leaves.integer(1, 4)), sign)))
    limited = [_left_side(leaves) for _ in range(leaves.integer(1, 3))]
    if leaves.chance(0.35):
        rows.append(_equality(leaves, grow(leaves, leaves.integer(1, 3), affine=True)))
    rows += _domains([*terms, *limited])

    # The limits.
    edge = _edge(leaves, anchor, rows)
    rows += [_inequality(leaves, node, edge) for node in limited]
    is_feasible = not leaves.chance(INFEASIBLE_SHARE)
    if not is_feasible:
        rows += _contradiction(leaves)
    return Case(seed, leaves, sign, terms, rows, anchor, edge, is_feasible)


def _total(leaves: Leaves, x: Node) -> Node:
    """A sum of the entries with unequal weights, so that their order matters."""
    if x.ndim == 0:
        return x
    weights = leaves.dense(leaves.uniform(-1 if x.curvature == AFFINE else 0.1, 1, x.shape))
    return apply("cp.sum(cp.multiply({}, {}))", lambda c, v: np.sum(c * v), weights, x)


def _left_side(leaves: Leaves) -> Node:
    """Any tree; or, like the turnover of each account, a reduction of a matrix's distance from a
    parameter.
    """
    if not leaves.chance(REDUCTION_SHARE):
        return grow(leaves, leaves.integer(1, 4))
    x = grow(leaves, leaves.integer(0, 2))
    if x.ndim < 2 or min(x.shape) == 1:
        x = fitted(leaves, x, leaves.pick([(2, 2), (2, 3), (3, 2)]))
    if leaves.chance(0.6):
        x = apply("({} - {})", np.subtract, x, leaves.parameter(leaves.uniform(-1, 1, x.shape)))
    return reduction(leaves, x) or x


def _domains(nodes: list[Node]) -> list[Row]:
    arguments = {part.text: part for node in nodes for part in node.domain}
    return [
        Row(f"the domain {text} >= 0", negated(part), is_written=False)
        for text, part in arguments.items()
    ]


def _equality(leaves: Leaves, x: Node) -> Row:
    return Row(f"{x.text} == {leaves.given(x.value).text}", x, x.value, is_equality=True)


def _edge(leaves: Leaves, anchor: Point, rows: list[Row]) -> Point:
    """A second point that meets these rows, all of whose inequalities hold strictly at the anchor."""
    space = Space(anchor, rows)
    step = leaves.random.normal(0, 0.4, space.dimension)
    while any((row.excess(space.point(step)) > 0).any() for row in rows if not row.is_equality):
        step /= 2
    return space.point(step)


def _inequality(leaves: Leaves, x: Node, edge: Point) -> Row:
    """Each entry has a limit of its own, which leaves slack at the anchor and may bind at the edge."""
    side = x.curvature or leaves.pick([CONVEX, CONCAVE])
    slack = leaves.uniform(0.02, 0.5, x.shape)
    limits = np.array(np.round(side * x.value + slack, DECIMALS))
    if leaves.chance(TIGHT_SHARE):
        entry = leaves.integer(0, x.size - 1)
        limits.flat[entry] = side * x.value.flat[entry]
    limits = np.maximum(limits, side * x.twin(edge))
    # One limit for each row, for each column or for all, which is then broadcast.
    if leaves.chance(0.25):
        shape = broadcast_shape(leaves, x.shape)
        padded = (1,) * (x.ndim - len(shape)) + shape
        limits = np.max(limits, axis=tuple(np.flatnonzero(np.equal(padded, 1)))).reshape(shape)
    return _limited(leaves, x, side, limits)


def _limited(leaves: Leaves, x: Node, side: int, limits: np.ndarray) -> Row:
    """The constraint side · x <= limits."""
    written = leaves.given(side * limits).text
    if side == CONVEX:
        return Row(f"{x.text} <= {written}", x, limits)
    return Row(f"{x.text} >= {written}", negated(x), limits)


def _contradiction(leaves: Leaves) -> list[Row]:
    """Constraints that no point meets, because of a single entry of a new tree."""
    x = grow(leaves, leaves.integer(1, 3))
    side = x.curvature or CONVEX
    slack = leaves.uniform(MISS, 0.5, x.shape)
    slack.flat[leaves.integer(0, x.size - 1)] *= -1
    rows = [_limited(leaves, x, side, np.round(side * x.value + slack, DECIMALS))]
    # That entry must be both below its value at the anchor and not below it.
    if x.curvature == AFFINE:
        return [*rows, _limited(leaves, x, CONCAVE, -x.value)]
    # Only the anchor is left.
    return rows + [_equality(leaves, variable) for variable in leaves.variables]
