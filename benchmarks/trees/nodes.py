"""The node of a tree, which is an expression written twice, and the leaves that trees grow from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

#: The value of each variable, by its name.
Point = dict[str, np.ndarray]
Shape = tuple[int, ...]

# Curvatures are numbers, so that minus a convex expression has the curvature -CONVEX.
CONVEX = 1
AFFINE = 0
CONCAVE = -1

#: Data are rounded to this many decimals, so that a printed problem is easy to read.
DECIMALS = 2
#: The share of the constants that are written as parameters.
PARAMETER_SHARE = 0.3
#: The share of the parameters that are zero throughout, and of the others' entries that are zero.
ZERO_SHARE = 0.15
#: The share of the constant matrices that are sparse, and of a sparse matrix's entries that are
#: zero.
SPARSE_SHARE = 0.35


@dataclass(frozen=True)
class Node:
    text: str  # The expression in CVXPY, as Python source.
    twin: Callable[[Point], np.ndarray]  # The same expression in NumPy.
    value: np.ndarray  # The twin's value at the anchor.
    curvature: int = AFFINE
    nonneg: bool = False  # Whether CVXPY's rules of signs are sure to show that it is not negative.
    # The arguments within it that must not be negative, such as that of a logarithm.
    domain: tuple["Node", ...] = ()

    @property
    def shape(self) -> Shape:
        return self.value.shape

    @property
    def ndim(self) -> int:
        return self.value.ndim

    @property
    def size(self) -> int:
        return self.value.size


def apply(
    template: str,
    function: Callable[..., Any],
    *arguments: Node,
    curvature: int | None = None,
    nonneg: bool = False,
) -> Node:
    """A function of some nodes, whose texts fill the template's braces. By default it keeps their
    curvature.
    """
    twins = [each.twin for each in arguments]
    if curvature is None:
        curvature = next((each.curvature for each in arguments if each.curvature), AFFINE)
    return Node(
        text=template.format(*(each.text for each in arguments)),
        twin=lambda point: np.asarray(function(*(twin(point) for twin in twins))),
        value=np.asarray(function(*(each.value for each in arguments))),
        curvature=curvature,
        nonneg=nonneg,
        domain=tuple(part for each in arguments for part in each.domain),
    )


def negated(x: Node) -> Node:
    return apply("(-{})", np.negative, x, curvature=-x.curvature)


def with_curvature(x: Node, curvature: int) -> Node:
    """The node or its negative, whichever may stand where that curvature is needed."""
    return negated(x) if x.curvature * curvature < 0 else x


def literal(values: Any) -> str:
    values = np.asarray(values)
    return f"np.array({values.tolist()})" if values.ndim else repr(values.item())


def fixed(text: str, values: Any) -> Node:
    """A node that depends on no variable."""
    values = np.asarray(values, dtype=float)
    return Node(text, lambda point: values, values)


class Leaves:
    """The random numbers of one seed, and the variables, data and parameters that it has declared
    so far.
    """

    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)
        # The Python source of each name, in the order of declaration.
        self.sources: dict[str, str] = {}
        self.parameters: dict[str, np.ndarray] = {}
        self.variables: list[Node] = []
        self.named: list[Node] = []  # Expressions that may be used in more than one place.

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)

    def pick(self, options: Sequence[Any]) -> Any:
        return options[self.random.integers(len(options))]

    def integer(self, least: int, most: int) -> int:
        return int(self.random.integers(least, most + 1))

    def uniform(self, low: float, high: float, shape: Shape = ()) -> np.ndarray:
        return np.asarray(self.random.uniform(low, high, shape).round(DECIMALS))

    def declare(self, prefix: str, source: str) -> str:
        name = f"{prefix}{len(self.sources)}"
        self.sources[name] = source
        return name

    def dense(self, values: np.ndarray) -> Node:
        return fixed(
            self.declare("c", literal(values)) if values.ndim else f"({literal(values)})", values
        )

    def sparse(self, values: np.ndarray) -> Node:
        kind = self.pick(["csr_array", "csc_array", "coo_array", "csr_matrix"])
        return fixed(self.declare("S", f"cp.Constant(sp.{kind}({literal(values)}))"), values)

    def parameter(self, values: np.ndarray, nonneg: bool = False) -> Node:
        sign = ", nonneg=True" if nonneg else ""
        name = self.declare("p", f"cp.Parameter({values.shape}{sign}, value={literal(values)})")
        self.parameters[name] = values
        return fixed(name, values)

    def given(self, values: np.ndarray) -> Node:
        """Exactly these values, as an array or as a parameter."""
        values = np.asarray(values)
        return self.parameter(values) if self.chance(PARAMETER_SHARE) else self.dense(values)

    def constant(self, shape: Shape, nonneg: bool = False) -> Node:
        """Random data: an array, a sparse matrix, a mask, a parameter or a function of parameters."""
        values = self.uniform(0.2 if nonneg else -1.5, 1.5, shape)
        if len(shape) == 2 and self.chance(SPARSE_SHARE):
            kept = self.random.random(shape) > SPARSE_SHARE
            is_mask = self.chance(0.4)
            return self.sparse(np.where(kept, 1.0 if is_mask else values, 0.0))
        if not self.chance(PARAMETER_SHARE):
            return self.dense(values)
        zero = self.chance(ZERO_SHARE) | (self.random.random(shape) < ZERO_SHARE)
        parameter = self.parameter(np.where(zero, 0.0, values), nonneg)
        if self.chance(0.75):
            return parameter
        # A product with either of the next two breaks the rules of disciplined parametrised
        # programming (DPP).
        if self.chance(0.5):
            return apply("cp.square({})", np.square, parameter)
        return apply(
            "({} * {})", np.multiply, self.parameter(self.uniform(0.5, 1.5), nonneg=True), parameter
        )
