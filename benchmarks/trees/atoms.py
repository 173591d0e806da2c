"""CVXPY's atoms with their definitions in NumPy, and how to apply one within the convexity rules."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from benchmarks.rewritings import formulas as f
from benchmarks.trees.linear import fitted, vector
from benchmarks.trees.nodes import (
    AFFINE,
    CONCAVE,
    CONVEX,
    DECIMALS,
    Leaves,
    Node,
    apply,
    with_curvature,
)

#: The twins raise an argument that must be positive to this, so that they are finite on the edge of
#: the domain.
TINY = 1e-100
#: An argument of a fast-growing function is scaled to at most this size at the anchor.
MILD = 2.0

#: "magnitude" is for a function that increases with the absolute value of its argument.
Monotonicity = Literal["increasing", "decreasing", "magnitude", "none"]


@dataclass(frozen=True)
class Atom:
    template: str  # The call in CVXPY, with braces for the argument.
    function: Callable[..., Any]
    curvature: int
    monotonicity: Monotonicity
    nonneg: bool = False  # Whether CVXPY knows that its value is not negative.
    positive: bool = False  # Whether its argument must not be negative.
    steep: bool = False  # Whether it grows so fast that its argument must be kept small.


def composed(leaves: Leaves, atom: Atom, x: Node) -> Node | None:
    """The atom of the node, which is first negated, clipped, scaled or shifted as the atom
    requires.
    """
    if x.curvature != AFFINE:
        if atom.monotonicity == "none":
            return None
        x = with_curvature(
            x, -atom.curvature if atom.monotonicity == "decreasing" else atom.curvature
        )
    if atom.steep:
        x = scaled_down(x, MILD)
    if atom.monotonicity == "magnitude" and x.curvature != AFFINE and not x.nonneg:
        x = apply("cp.pos({})", f.positive, x, nonneg=True)
    if atom.positive:
        x = inside_domain(leaves, x)
    return apply(
        atom.template, atom.function, x, curvature=atom.curvature or x.curvature, nonneg=atom.nonneg
    )


def scaled_down(x: Node, most: float) -> Node:
    """The node, divided if need be so that no entry exceeds ``most`` at the anchor."""
    divisor = int(np.ceil(np.abs(x.value).max() / most))
    return (
        apply(f"({{}} / {divisor})", lambda v: v / divisor, x, nonneg=x.nonneg)
        if divisor > 1
        else x
    )


def inside_domain(leaves: Leaves, x: Node) -> Node:
    """The node, shifted so that it is positive at the anchor, and required not to be negative
    anywhere.
    """
    offsets = np.round(leaves.uniform(0.5, 2, x.shape) - x.value, DECIMALS)
    shifted = apply("({} + {})", np.add, x, leaves.given(offsets))
    clipped = apply("{}", lambda v: np.maximum(v, TINY), shifted)
    return replace(clipped, domain=(*shifted.domain, shifted))


def _huber(v: np.ndarray) -> np.ndarray:
    return 2 * special.huber(0.5, v)


def _p_norm(p: float, v: np.ndarray, **along: Any) -> np.ndarray:
    return np.sum(np.abs(v) ** p, **along) ** (1 / p)


def _sum_largest(
    count: float, v: np.ndarray, axis: int | None = None, keepdims: bool = False
) -> np.ndarray:
    """A fractional count takes that fraction of the next entry."""
    ranks = np.argsort(np.argsort(-v, axis), axis).reshape(v.shape)
    return np.sum(np.clip(count - ranks, 0, 1) * v, axis=axis, keepdims=keepdims)


def _log_sum_exp(v: np.ndarray, **along: Any) -> np.ndarray:
    return np.logaddexp.reduce(v, **along)


def _geo_mean(v: np.ndarray, **along: Any) -> np.ndarray:
    return np.exp(np.mean(np.log(v), **along))


def _singular_values(v: np.ndarray) -> np.ndarray:
    return np.linalg.svd(v, compute_uv=False)


ELEMENTWISE = [
    Atom("cp.abs({})", np.abs, CONVEX, "magnitude", nonneg=True),
    Atom("cp.pos({})", f.positive, CONVEX, "increasing", nonneg=True),
    Atom("cp.neg({})", lambda v: f.positive(-v), CONVEX, "decreasing", nonneg=True),
    Atom("cp.square({})", np.square, CONVEX, "magnitude", nonneg=True),
    Atom("cp.power({}, 4)", lambda v: v**4, CONVEX, "magnitude", nonneg=True, steep=True),
    Atom("cp.power(cp.abs({}), 1.5)", lambda v: np.abs(v) ** 1.5, CONVEX, "magnitude", nonneg=True),
    Atom("cp.power({}, 3)", lambda v: v**3, CONVEX, "none", nonneg=True, positive=True),
    Atom("cp.huber({}, 0.5)", _huber, CONVEX, "magnitude", nonneg=True),
    Atom(
        "cp.scalene({}, 2, 0.5)", lambda v: np.maximum(2 * v, -0.5 * v), CONVEX, "none", nonneg=True
    ),
    Atom("cp.exp({})", np.exp, CONVEX, "increasing", nonneg=True, steep=True),
    Atom("cp.logistic({})", lambda v: np.logaddexp(0, v), CONVEX, "increasing", nonneg=True),
    Atom("cp.inv_pos({})", np.reciprocal, CONVEX, "decreasing", nonneg=True, positive=True),
    Atom("cp.kl_div({}, 1.5)", lambda v: special.kl_div(v, 1.5), CONVEX, "none", positive=True),
    Atom(
        "cp.rel_entr(0.5, {})",
        lambda v: special.rel_entr(0.5, v),
        CONVEX,
        "decreasing",
        positive=True,
    ),
    Atom("cp.sqrt({})", np.sqrt, CONCAVE, "increasing", positive=True),
    Atom("cp.power({}, 0.75)", lambda v: v**0.75, CONCAVE, "increasing", positive=True),
    Atom("cp.log({})", np.log, CONCAVE, "increasing", positive=True),
    Atom("cp.log1p({} - 1)", np.log, CONCAVE, "increasing", positive=True),
    Atom("cp.entr({})", special.entr, CONCAVE, "none", positive=True),
]

#: These take ``axis`` and ``keepdims``, which are written in place of the dots.
REDUCTIONS = [
    Atom("cp.sum({}, ...)", np.sum, AFFINE, "increasing"),
    Atom("cp.mean({}, ...)", np.mean, AFFINE, "increasing"),
    Atom("cp.max({}, ...)", np.max, CONVEX, "increasing"),
    Atom("cp.min({}, ...)", np.min, CONCAVE, "increasing"),
    Atom("cp.ptp({}, ...)", np.ptp, CONVEX, "none"),
    Atom("cp.norm({}, 1, ...)", partial(_p_norm, 1), CONVEX, "magnitude", nonneg=True),
    Atom("cp.norm({}, 2, ...)", partial(_p_norm, 2), CONVEX, "magnitude", nonneg=True),
    Atom("cp.norm1({}, ...)", partial(_p_norm, 1), CONVEX, "magnitude", nonneg=True),
    Atom(
        "cp.norm_inf({}, ...)",
        lambda v, **along: np.max(np.abs(v), **along),
        CONVEX,
        "magnitude",
        nonneg=True,
    ),
    Atom("cp.pnorm({}, 2, ...)", partial(_p_norm, 2), CONVEX, "magnitude", nonneg=True),
    Atom(
        "cp.sum_squares({}, ...)",
        lambda v, **along: np.sum(v**2, **along),
        CONVEX,
        "magnitude",
        nonneg=True,
    ),
    Atom(
        "cp.quad_over_lin({}, 2, ...)",
        lambda v, **along: np.sum(v**2 / 2, **along),
        CONVEX,
        "magnitude",
    ),
    Atom("cp.std({}, ...)", np.std, CONVEX, "none"),
    Atom("cp.var({}, ...)", np.var, CONVEX, "none"),
    Atom("cp.log_sum_exp({}, ...)", _log_sum_exp, CONVEX, "increasing"),
    Atom("cp.sum_largest({}, 2, ...)", partial(_sum_largest, 2), CONVEX, "increasing"),
    Atom("cp.sum_largest({}, 1.5, ...)", partial(_sum_largest, 1.5), CONVEX, "increasing"),
    Atom(
        "cp.sum_smallest({}, 2, ...)",
        lambda v, **along: -_sum_largest(2, -v, **along),
        CONCAVE,
        "increasing",
    ),
    Atom("cp.geo_mean({}, ...)", _geo_mean, CONCAVE, "increasing", positive=True),
]

OF_VECTORS = [
    Atom("cp.pnorm({}, 3)", partial(_p_norm, 3), CONVEX, "magnitude", nonneg=True),
    Atom(
        "cp.pnorm({}, 1.5, approx=False)", partial(_p_norm, 1.5), CONVEX, "magnitude", nonneg=True
    ),
    Atom("cp.pnorm({}, 0.5)", partial(_p_norm, 0.5), CONCAVE, "increasing", positive=True),
    Atom(
        "cp.harmonic_mean({})", lambda v: 1 / np.mean(1 / v), CONCAVE, "increasing", positive=True
    ),
    Atom("cp.tv({})", lambda v: np.abs(np.diff(v)).sum(), CONVEX, "none", nonneg=True),
    Atom(
        "cp.cvar({}, 0.6)",
        lambda v: _sum_largest(0.4 * v.size, v) / (0.4 * v.size),
        CONVEX,
        "increasing",
    ),
    Atom("cp.dotsort({}, [0.5, 2])", lambda v: np.sort(v)[-2:] @ [0.5, 2], CONVEX, "increasing"),
]

OF_MATRICES = [
    Atom("cp.norm({}, 'fro')", partial(_p_norm, 2), CONVEX, "magnitude", nonneg=True),
    Atom("cp.norm({}, 1)", lambda v: np.abs(v).sum(axis=0).max(), CONVEX, "magnitude", nonneg=True),
    Atom(
        "cp.norm({}, 'inf')",
        lambda v: np.abs(v).sum(axis=1).max(),
        CONVEX,
        "magnitude",
        nonneg=True,
    ),
    Atom(
        "cp.mixed_norm({}, 2, 1)",
        lambda v: _p_norm(2, v, axis=1).sum(),
        CONVEX,
        "magnitude",
        nonneg=True,
    ),
    Atom("cp.sigma_max({})", lambda v: _singular_values(v).max(), CONVEX, "none", nonneg=True),
    Atom("cp.normNuc({})", lambda v: _singular_values(v).sum(), CONVEX, "none", nonneg=True),
]

OF_SYMMETRIC_MATRICES = [
    Atom("cp.lambda_max({})", lambda v: np.linalg.eigvalsh(v)[-1], CONVEX, "none"),
    Atom("cp.lambda_min({})", lambda v: np.linalg.eigvalsh(v)[0], CONCAVE, "none"),
]


def elementwise(leaves: Leaves, x: Node) -> Node | None:
    return composed(leaves, leaves.pick(ELEMENTWISE), x)


def reduction(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim == 0:
        return None
    atom = leaves.pick(REDUCTIONS)
    axis = leaves.pick([None, 0, 0, 1, 1, -1] if x.ndim == 2 else [None, 0])
    keepdims = leaves.chance(0.5)
    length = x.size if axis is None else x.shape[axis]
    if length == 1 and atom.template.startswith(("cp.sum_largest(", "cp.sum_smallest(")):
        return None  # The two largest of one entry are not defined.
    # Of a matrix, that would be an operator norm.
    if axis is None and atom.template.startswith("cp.norm("):
        x = vector(leaves, x)
    template = atom.template.replace("...", f"axis={axis}, keepdims={keepdims}")
    # CVXPY makes it a scalar, whatever keepdims says.
    if axis is None and atom.template.startswith("cp.std("):
        keepdims = False
    function = partial(atom.function, axis=axis, keepdims=keepdims)
    return composed(leaves, replace(atom, template=template, function=function), x)


def cummax(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim == 0:
        return None
    axis = leaves.integer(0, x.ndim - 1)
    atom = Atom(
        f"cp.cummax({{}}, axis={axis})",
        partial(np.maximum.accumulate, axis=axis),
        CONVEX,
        "increasing",
    )
    return composed(leaves, atom, x)


def of_vector(leaves: Leaves, x: Node) -> Node | None:
    return composed(leaves, leaves.pick(OF_VECTORS), vector(leaves, x)) if x.size > 1 else None


def of_matrix(leaves: Leaves, x: Node) -> Node | None:
    if x.ndim != 2 or min(x.shape) == 1:
        return None
    if leaves.chance(0.75):
        return composed(leaves, leaves.pick(OF_MATRICES), x)
    symmetric = apply("({0} + {0}.T)", lambda v: v + v.T, fitted(leaves, x, (2, 2)))
    return composed(leaves, leaves.pick(OF_SYMMETRIC_MATRICES), symmetric)


def quad_form(leaves: Leaves, x: Node) -> Node | None:
    """The matrix is definite or of rank one, and of either sign."""
    root = leaves.random.integers(-2, 3, (leaves.pick([1, x.size + 1]), x.size)) / 2
    curvature = leaves.pick([CONVEX, CONVEX, CONCAVE])
    matrix = curvature * root.T @ root
    written = leaves.sparse(matrix) if leaves.chance(0.3) else leaves.dense(matrix)
    atom = Atom(f"cp.quad_form({{}}, {written.text})", lambda v: v @ matrix @ v, curvature, "none")
    return composed(leaves, atom, vector(leaves, x))
