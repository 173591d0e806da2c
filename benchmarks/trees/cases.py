"""A drawn problem: a script that builds it in CVXPY, and the twins that say what it means."""

import re
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy import linalg

from benchmarks.trees.nodes import Leaves, Node, Point, literal

IMPORTS = "import cvxpy as cp, numpy as np, scipy.sparse as sp, cvxport as cx"


@dataclass(frozen=True)
class Row:
    """The constraint ``node <= limit``, or ``node == limit``, entry by entry."""

    text: str
    node: Node
    limit: np.ndarray | float = 0.0
    is_equality: bool = False
    is_written: bool = True  # False if it is implied by a variable's attribute or an atom's domain.

    def excess(self, point: Point) -> np.ndarray:
        return np.ravel(self.node.twin(point) - self.limit)


class Space:
    """The points that meet the equalities. Each is the anchor plus a combination of orthonormal
    directions.
    """

    def __init__(self, anchor: Point, rows: list[Row]) -> None:
        self.anchor = anchor
        self.origin = self._flat(anchor)
        steps = [self._shaped(self.origin + step) for step in np.eye(self.origin.size)]
        slopes = [
            np.column_stack([row.excess(step) for step in steps]) for row in rows if row.is_equality
        ]
        self.directions = np.eye(self.origin.size)
        if slopes:
            matrix = np.vstack(slopes)
            # Otherwise rounding would make a constraint of the row 0 == 0.
            matrix[np.abs(matrix) < 1e-12] = 0
            self.directions = linalg.null_space(matrix, rcond=1e-13)

    @property
    def dimension(self) -> int:
        return self.directions.shape[1]

    def point(self, coordinates: np.ndarray) -> Point:
        return self._shaped(self.origin + self.directions @ coordinates)

    def coordinates(self, point: Point) -> np.ndarray:
        """Those of the nearest point of the space."""
        return self.directions.T @ (self._flat(point) - self.origin)

    def _flat(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point[name]) for name in self.anchor])

    def _shaped(self, flat: np.ndarray) -> Point:
        point, start = {}, 0
        for name, value in self.anchor.items():
            point[name] = flat[start : start + value.size].reshape(value.shape)
            start += value.size
        return point


@dataclass(frozen=True)
class Case:
    seed: int
    leaves: Leaves
    sign: int  # 1 to minimise and -1 to maximise.
    terms: list[Node]  # The objective is their sum.
    rows: list[Row]
    # If the problem is feasible, this point is. It is well inside the inequalities, in most cases.
    anchor: Point
    edge: Point  # So is this one, at which some of the inequalities bind.
    is_feasible: bool

    @cached_property
    def space(self) -> Space:
        return Space(self.anchor, self.rows)

    def value(self, point: Point) -> float:
        return float(sum(term.twin(point) for term in self.terms))

    def size(self, point: Point) -> float:
        """The size of the objective's terms, against which its errors are measured."""
        return float(sum(max(abs(term.twin(point)), abs(term.value)) for term in self.terms))

    def script(self, with_parameters: bool = True) -> str:
        """Python source that assigns the problem to the name ``problem``."""
        sense = "Minimize" if self.sign == 1 else "Maximize"
        lines = [
            f"objective = cp.{sense}(" + "\n    + ".join(term.text for term in self.terms) + ")"
        ]
        lines += [
            "constraints = [",
            *(f"    {row.text}," for row in self.rows if row.is_written),
            "]",
        ]
        lines.append("problem = cp.Problem(objective, constraints)")
        used = set(re.findall(r"\w+", "\n".join(lines)))
        for name, source in reversed(self.leaves.sources.items()):
            if name in used:  # Others belong to operations that were drawn and did not fit.
                if name in self.leaves.parameters and not with_parameters:
                    source = f"cp.Constant({literal(self.leaves.parameters[name])})"
                lines.insert(0, f"{name} = {source}")
                used.update(re.findall(r"\w+", source))
        return "\n".join([IMPORTS, *lines])

    def build(self, with_parameters: bool = True) -> tuple[cp.Problem, dict[str, cp.Variable]]:
        """A fresh problem, and its variables by name."""
        names = {}
        exec(self.script(with_parameters), names)
        return names["problem"], {name: names[name] for name in self.anchor}

    def __str__(self) -> str:
        return (
            f"# Tree {self.seed}, which is"
            f" {'feasible' if self.is_feasible else 'infeasible'}.\n{self.script()}"
        )
