"""Growing a tree from a variable, one random operation at a time; and the operations that join
several trees.
"""

from dataclasses import replace

import numpy as np

from benchmarks.trees import atoms
from benchmarks.trees.linear import LINEAR, fitted, partner_shape
from benchmarks.trees.measures import MEASURES
from benchmarks.trees.nodes import (
    AFFINE,
    CONCAVE,
    CONVEX,
    Leaves,
    Node,
    Shape,
    apply,
    with_curvature,
)

#: No node has more entries than this.
MOST_ENTRIES = 18
#: No entry is larger than this at the anchor, so that the problem is well scaled.
LARGEST = 8.0
#: Each operation on the way from a leaf to the root is linear, a join or an atom, with these
#: probabilities.
LINEAR_SHARE = 0.4
JOIN_SHARE = 0.15
#: Of the atoms, this share is the library's own.
MEASURE_SHARE = 0.3


def grow(leaves: Leaves, steps: int, affine: bool = False) -> Node:
    """A tree that is this many operations deep."""
    starts = [each for each in leaves.named if not (affine and each.curvature)]
    x = leaves.pick(starts if starts and leaves.chance(0.2) else leaves.variables)
    while steps:
        grown = _step(leaves, x)
        if grown is None or grown.size > MOST_ENTRIES or (affine and grown.curvature):
            continue
        x = atoms.scaled_down(grown, LARGEST)
        steps -= 1
        if steps and leaves.chance(0.2):
            x = replace(x, text=leaves.declare("e", x.text))
            leaves.named.append(x)
    return x


def _step(leaves: Leaves, x: Node) -> Node | None:
    turn = leaves.random.random()
    if turn < LINEAR_SHARE:
        operations = LINEAR
    elif turn < LINEAR_SHARE + JOIN_SHARE:
        operations = JOINS
    else:
        operations = MEASURES if leaves.chance(MEASURE_SHARE) else ATOMS
    return leaves.pick(operations)(leaves, x)


def _partner(leaves: Leaves, shape: Shape, curvature: int) -> Node:
    """Data or another small tree, of this shape, that may stand beside a node of this curvature."""
    if leaves.chance(0.2):
        return leaves.constant(shape)
    other = grow(leaves, leaves.integer(0, 1))
    return fitted(leaves, with_curvature(other, curvature), shape)


def add(leaves: Leaves, x: Node) -> Node:
    return apply(
        "({} + {})", np.add, x, _partner(leaves, partner_shape(leaves, x.shape), x.curvature)
    )


def extreme(leaves: Leaves, x: Node) -> Node:
    curvature = x.curvature or leaves.pick([CONVEX, CONCAVE])
    other = _partner(leaves, partner_shape(leaves, x.shape), curvature)
    if curvature == CONVEX:
        return apply("cp.maximum({}, {})", np.maximum, x, other, curvature=CONVEX)
    return apply("cp.minimum({}, {})", np.minimum, x, other, curvature=CONCAVE)


def stack(leaves: Leaves, x: Node) -> Node:
    parts = [x, _partner(leaves, x.shape, x.curvature)]
    if leaves.chance(0.5):
        parts.reverse()
    options = [("cp.hstack([{}, {}])", np.hstack), ("cp.vstack([{}, {}])", np.vstack)]
    if x.ndim == 1:
        options.append(("cp.stack([{}, {}], axis=1)", np.column_stack))
    if x.ndim:
        options.append((f"cp.concatenate([{{}}, {{}}], axis={x.ndim - 1})", np.hstack))
    template, function = leaves.pick(options)
    return apply(template, lambda *values: function(values), *parts)


def bmat(leaves: Leaves, x: Node) -> Node | None:
    """A matrix of four scalars, such as one of risks by account and by regime."""
    if x.ndim:
        return None
    curvature = x.curvature or CONVEX
    parts = [x, *(_partner(leaves, (), curvature) for _ in range(3))]
    return apply(
        "cp.bmat([[{}, {}], [{}, {}]])", lambda *values: np.reshape(values, (2, 2)), *parts
    )


def quad_over_lin(leaves: Leaves, x: Node) -> Node | None:
    if x.curvature != AFFINE:
        return None
    divisor = atoms.inside_domain(leaves, _partner(leaves, (), CONCAVE))
    return apply(
        "cp.quad_over_lin({}, {})",
        lambda v, t: np.sum(v**2) / t,
        x,
        divisor,
        curvature=CONVEX,
        nonneg=True,
    )


#: Those that are listed more than once are drawn more often.
JOINS = [add, add, add, extreme, extreme, stack, stack, stack, bmat, bmat, quad_over_lin]
ATOMS = [*[atoms.reduction] * 9, *[atoms.elementwise] * 5, atoms.cummax, atoms.quad_form]
ATOMS += [atoms.of_vector, atoms.of_vector, atoms.of_matrix, atoms.of_matrix]
