"""Newton steps on hinges whose corners are rounded over a *ramp*, as in Huber's function."""

import daqp
import numpy as np

from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.solvers.daqp import EQUALITY, INFINITY, SOLVED, most_steps
from cvxport.data.checks import Array

#: This many hinges of the ramp for each variable give the Hessian well enough.
HESSIAN_ROWS = 12
#: A variable that no hinge curves is given this share of the average curvature, which keeps its step finite.
LEAST_CURVATURE = 1e-6
#: A step that does not lower the objective is halved up to this many times.
MOST_HALVINGS = 6


class Rounded:
    """Each step is a quadratic program in DAQP, which starts from the rows that bound in the last."""

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.P, self.A, self.binding = polyhedron.P, polyhedron.A, None
        width, is_equation = len(polyhedron.low), np.arange(len(polyhedron.b)) < polyhedron.equations
        self.upper = np.minimum(np.concatenate([polyhedron.high, polyhedron.b]), INFINITY)
        self.lower = np.maximum(
            np.concatenate([polyhedron.low, np.where(is_equation, polyhedron.b, -np.inf)]), -INFINITY
        )
        self.kinds = np.concatenate([np.zeros(width), EQUALITY * is_equation]).astype(np.int32)

    def step(self, hinges: Hinges, y: Array, excess: Array, width: float) -> tuple[Point, Array] | None:
        """The next point and its excesses, for a ramp from −width to width; None if DAQP fails.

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
        shares = _shares(excess, width)
        slope = hinges.costs + (hinges.prices * shares) @ hinges.rows - hessian @ y
        if self.P is not None:
            hessian += self.P

        is_first = self.binding is None
        target, _, flag, info = daqp.solve(
            hessian,
            slope,
            self.A,
            self.upper,
            self.lower,
            self.kinds,
            dual_start=self.binding,
            iter_limit=most_steps(len(self.kinds)),
        )
        if flag != SOLVED:
            return None
        self.binding, reached = info["lam"], hinges.excess(target)
        if not is_first:
            before = self._objective(hinges, y, excess, width)
            for _ in range(MOST_HALVINGS):
                if self._objective(hinges, target, reached, width) <= before:
                    break
                target, reached = (y + target) / 2, (excess + reached) / 2
        return Point(target, info["lam"][len(y) :], info["lam"][: len(y)]), reached

    def _objective(self, hinges: Hinges, y: Array, excess: Array, width: float) -> float:
        shares = _shares(excess, width)
        linear = hinges.costs if self.P is None else hinges.costs + self.P @ y / 2
        return float(linear @ y + hinges.prices @ (shares * (excess + width * (1 - shares))))


def _shares(excess: Array, width: float) -> Array:
    """The slope of each rounded hinge, which runs from 0 to 1 along the ramp."""
    return np.minimum(np.maximum(excess / (2 * width) + 0.5, 0.0), 1.0)
