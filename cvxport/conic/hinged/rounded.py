"""Newton steps on hinges whose corners are rounded over a *ramp*, as in Huber's function."""

from typing import NamedTuple

import daqp
import numpy as np

from cvxport.conic.hinged.program import Hinges, Point, Polyhedron, length_of
from cvxport.conic.solvers.daqp import SOLVED, most_steps
from cvxport.data.checks import Array

#: This many hinges of the ramp for each variable give the Hessian well enough.
HESSIAN_ROWS = 12
#: A variable that no hinge curves is given this share of the average curvature, which keeps its step finite.
LEAST_CURVATURE = 1e-6
#: A step that does not lower the objective is halved up to this many times. One shorter than SAFE ramps is not checked.
MOST_HALVINGS, SAFE = 6, 0.35


class QuadraticModel(NamedTuple):
    """A model of the hinges: their slope and their Hessian at the point y."""

    y: Array
    slope: Array
    hessian: Array


class Rounded:
    """Each step is a quadratic program in DAQP, which starts from the rows that bound in the last."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.P, self.A, self.sides = polyhedron.P, polyhedron.A, polyhedron.sides
        self.binding: Array | None = None

    def minimum(self, model: QuadraticModel) -> Point | None:
        """Where the model, with the polyhedron's own quadratic term, is least; None if DAQP fails."""
        y, slope, hessian = model
        slope, hessian = slope - hessian @ y, hessian if self.P is None else hessian + self.P
        steps = most_steps(len(y) + len(self.A))
        target, _, flag, info = daqp.solve(
            hessian, slope, self.A, *self.sides, dual_start=self.binding, iter_limit=steps
        )
        if flag != SOLVED:
            return None
        self.binding = info["lam"]
        return Point(target, info["lam"][len(y) :], info["lam"][: len(y)])

    def step(self, hinges: Hinges, y: Array, excess: Array, width: float) -> tuple[Point, Array, Array] | None:
        """The next point, its excesses and the Hessian, for a ramp from −width to width; None if DAQP fails.

        The ramp must hold a hinge. The first step is taken whole, since y may break the constraints.
        """
        ramp = np.flatnonzero(np.abs(excess) <= width)
        sample = ramp[:: 1 + len(ramp) // (HESSIAN_ROWS * len(y) + 100)]
        roots = hinges.rows.take(sample, axis=0)
        roots *= np.sqrt(hinges.prices[sample] * (len(ramp) / len(sample) / (2 * width)))[:, None]
        hessian = roots.T @ roots
        # Too few hinges on the ramp leave directions with no curvature at all. Lend them a little.
        diagonal = hessian.ravel()[:: len(y) + 1]
        diagonal += diagonal / len(sample) + LEAST_CURVATURE * diagonal.mean()

        slope, is_first = hinges.costs + (hinges.prices * _shares(excess, width)) @ hinges.rows, self.binding is None
        if (point := self.minimum(QuadraticModel(y, slope, hessian))) is None:
            return None
        target, reached = point.y, hinges.excess(point.y)
        if not is_first and length_of(reached - excess) > SAFE * width:
            before = self._objective(hinges, y, excess, width)
            for _ in range(MOST_HALVINGS):
                if self._objective(hinges, target, reached, width) <= before:
                    break
                target, reached = (y + target) / 2, (excess + reached) / 2
        return point._replace(y=target), reached, hessian

    def _objective(self, hinges: Hinges, y: Array, excess: Array, width: float) -> float:
        shares = _shares(excess, width)
        linear = hinges.costs if self.P is None else hinges.costs + self.P @ y / 2
        return float(linear @ y + hinges.prices @ (shares * (excess + width * (1 - shares))))


def _shares(excess: Array, width: float) -> Array:
    """The slope of each rounded hinge, which runs from 0 to 1 along the ramp."""
    return np.minimum(np.maximum(excess / (2 * width) + 0.5, 0.0), 1.0)
