"""Newton steps on hinges whose corners are rounded over a *ramp*, as in Huber's function."""

from typing import NamedTuple

import daqp
import numpy as np

from cvxport.conic.hinged.program import Hinges, Point, Polyhedron
from cvxport.conic.solvers.daqp import SOLVED, most_steps
from cvxport.data.checks import Array

#: This many hinges of the ramp for each variable give the Hessian well enough.
HESSIAN_ROWS = 12
#: A variable that no hinge curves is given this share of the average curvature, which keeps its
#: step finite.
LEAST_CURVATURE = 1e-6
#: A step that ends uphill is cut back, up to this many times, to where a secant of the slopes is
#: level.
MOST_SECANTS = 6


class QuadraticModel(NamedTuple):
    """A model of the hinges: their slope and their Hessian at the point y."""

    y: Array
    slope: Array
    hessian: Array


class Rounded:
    """Each step is a quadratic program in DAQP, which starts from the rows that bound in the last.

    Factoring the Hessian is most of a step's cost, so the last factors are kept for steps that use
    the same one. The polyhedron may be swapped for one with other limits.
    """

    def __init__(self, polyhedron: Polyhedron) -> None:
        self.polyhedron = polyhedron
        self.binding: Array | None = None
        self._factored: tuple[Array, daqp.Model] | None = None

    def minimum(self, model: QuadraticModel) -> Point | None:
        """Where the model, with the polyhedron's own quadratic term, is least; None if DAQP fails."""
        (y, slope, hessian), polyhedron = model, self.polyhedron
        costs, (upper, lower, kinds) = slope - hessian @ y, polyhedron.sides
        if self._factored is not None and self._factored[0] is hessian:
            solver = self._factored[1]
            flag = solver.update(f=costs, bupper=upper, blower=lower)
        else:
            solver, whole = (
                daqp.Model(),
                hessian if polyhedron.P is None else hessian + polyhedron.P,
            )
            solver.settings = {"iter_limit": most_steps(len(upper))}
            flag = solver.setup(
                whole, costs, polyhedron.A, upper, lower, kinds, dual_start=self.binding
            )[0]
        self._factored = None
        if flag < 0:
            return None
        target, _, flag, info = solver.solve()
        if flag != SOLVED:
            return None
        self.binding, self._factored = info["lam"], (hessian, solver)
        return Point(target, info["lam"][len(y) :], info["lam"][: len(y)])

    def step(
        self, hinges: Hinges, y: Array, excess: Array, width: float, hessian: Array
    ) -> tuple[Point, Array] | None:
        """The next point and its excesses, for a ramp from −width to width; None if DAQP fails.

        The first step is taken whole, since y may break the constraints.
        """
        slope, is_first = (
            hinges.costs + (hinges.prices * _shares(excess, width)) @ hinges.rows,
            self.binding is None,
        )
        if (point := self.minimum(QuadraticModel(y, slope, hessian))) is None:
            return None
        way, change = point.y - y, hinges.excess(point.y) - excess
        fall, pulls, share = -self.polyhedron.slope(slope, y) @ way, hinges.prices * change, 1.0
        for _ in range(0 if is_first or not fall > 0 else MOST_SECANTS):
            smooth = self.polyhedron.slope(hinges.costs, y + share * way) @ way
            if (rise := smooth + pulls @ _shares(excess + share * change, width)) > 0:
                share *= fall / (fall + rise)
            if rise <= fall:
                break
        return point._replace(y=y + share * way), excess + share * change


def hessian_on_ramp(hinges: Hinges, excess: Array, width: float) -> Array:
    """The ramp must hold a hinge."""
    ramp, count = np.flatnonzero(np.abs(excess) <= width), len(hinges.costs)
    sample = ramp[:: 1 + len(ramp) // (HESSIAN_ROWS * count + 100)]
    roots = hinges.rows.take(sample, axis=0)
    roots *= np.sqrt(hinges.prices[sample] * (len(ramp) / len(sample) / (2 * width)))[:, None]
    hessian = roots.T @ roots
    # Too few hinges on the ramp leave directions with no curvature at all. Lend them a little.
    diagonal = hessian.ravel()[:: count + 1]
    diagonal += diagonal / len(sample) + LEAST_CURVATURE * diagonal.mean()
    return hessian


def _shares(excess: Array, width: float) -> Array:
    """The slope of each rounded hinge, which runs from 0 to 1 along the ramp."""
    return np.minimum(np.maximum(excess / (2 * width) + 0.5, 0.0), 1.0)
