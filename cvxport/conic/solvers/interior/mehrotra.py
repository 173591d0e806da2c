"""Mehrotra's (1992) predictor-corrector method, for a cone program whose Newton system has a small
dense core.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cvxport.conic.program import Program
from cvxport.conic.solvers.interior.cones import Entropic, Inequalities, SecondOrder, largest
from cvxport.conic.solvers.interior.newton_system import LowRank, NewtonSystem
from cvxport.data.checks import Array

#: These tiny diagonals stand in for the assumption that nothing is redundant: for the variables,
#: for equations that keep their multiplier in the Newton system, and for those that do not.
RIDGE, GIVE, LOOSE_GIVE = 1e-12, 1e-13, 1e-9
#: A step stops short of the cones' edge: by FARTHEST after a predictor that got nowhere, and
#: otherwise by the gap, kept between the other two. Without the first, a second-order cone jams.
FARTHEST, MARGIN, NEAREST = 0.1, 1e-2, 1e-4
#: In scaled units, the gap is measured against at least this.
FLOOR = 1e-2
#: Below this gap the Newton system may lose so many digits that a direction is refined, unless the
#: dual residual is still below this share of the gap.
LATE, CLEAN = 1e-5, 1e-4
#: The gap is not aimed below this share of the residuals.
LEAD = 0.03
#: Measured: multipliers that start this many times larger than Mehrotra's save a tenth of the
#: steps.
BOLD = 10.0


class Iterate(NamedTuple):
    y: Array
    z: Array
    gap: float  # Relative to the objective.
    infeasibility: float  # The largest residual, primal or dual.


class Curvature(NamedTuple):
    """The objective's Hessian: ``dense`` on some ``columns``, plus a ``diagonal`` on all."""

    columns: Array
    dense: Array
    diagonal: Array

    def times(self, y: Array) -> Array:
        product = self.diagonal * y
        product[self.columns] += self.dense.dot(y[self.columns])
        return product


class Mehrotra:
    """``curvature`` takes the place of the program's P. Each row adds −``floors`` · log(slack) to
    the objective.
    """

    def __init__(
        self, program: Program, curvature: Curvature, floors: Array | None, most: int
    ) -> None:
        self.program, self.curvature, self.floors = program, curvature, floors
        self.curved_cones = [
            (run, slice(rows[0], rows[-1] + 1)) for run, every in program.runs() for rows in every
        ]
        self.heads = np.array([rows.start for _, rows in self.curved_cones], dtype=int)
        self.equal = np.flatnonzero(equal := program.rows("zero"))
        self.system = NewtonSystem(program.A, equal, curvature.columns, self.heads, most)
        self.D = np.full(len(program.b), 1 / LOOSE_GIVE)
        self.D[self.system.coupling] = 1 / GIVE
        # Unless the dual residual depends on y, or the primal one on z, each side can take its own
        # longest step.
        self.is_tied = bool(
            curvature.columns.size or curvature.diagonal.any() or program.rows("entropic").any()
        )
        self.is_tied |= floors is not None

    def iterates(self) -> Iterator[Iterate]:
        """Ever better points. Raises LinAlgError if the Newton system breaks down."""
        y, z, cones = self._start()
        degree, s = sum(cone.degree for cone in cones) or 1, np.zeros(len(z))
        while True:
            for cone in cones:
                s[cone.rows], z[cone.rows] = cone.slack_and_multiplier()
            bend = self.curvature.times(y)
            dual = -(self.program.q + bend + self.system.combine(z))
            primal = self.program.b - self.system.times(y) - s
            gap = sum(cone.gap() for cone in cones)
            size = max(abs(float((self.program.q + bend / 2) @ y)), FLOOR)
            errors = [largest(np.abs(dual)), largest(np.abs(primal[self.equal]))]
            infeasibility = largest(
                np.array(errors + [cone.error(primal[cone.rows]) for cone in cones])
            )
            yield Iterate(y, z, gap / size, infeasibility)

            self._factor(cones)
            # The predictor aims straight at a gap of 0.
            _, _, reach = self._direction(cones, dual, primal, 0.0, 0.0, False)
            progress = min(lengths := self._lengths(reach, 0.0))
            left = sum(cone.gap(*lengths) for cone in cones)
            # The further it got, the less centring. But a gap that outran the residuals would jam
            # them.
            barrier = (
                max(min(left / (gap or 1.0), 1.0) ** 3 * gap, min(LEAD * infeasibility, gap / 10))
                / degree
            )
            is_refined = gap < LATE * size and errors[0] > CLEAN * gap
            # The corrector allows for the predictor's second-order term, in full only if that went
            # half of its way.
            dy, dz, reach = self._direction(
                cones, dual, primal, barrier, min(2 * progress, 1.0), is_refined
            )
            margin = max(min(gap / size, MARGIN), NEAREST, FARTHEST * (1 - progress))
            along_primal, along_dual = self._lengths(reach, margin)
            y, z = y + along_primal * dy, z + along_dual * dz
            for cone in cones:
                cone.move(along_primal, along_dual)

    def flattened(self, y: Array, z: Array) -> tuple[Array, Array]:
        """The point with its equations met, and its Lagrangian flat, to rounding error, as the
        judge may need.
        """
        # In a cone some multipliers are so small that what the ridge leaves would show, so it takes
        # a second step.
        for _ in range(2 if self.curved_cones else 1):
            slope = self.program.q + self.curvature.times(y) + self.system.combine(z)
            missed = (self.program.b - self.system.times(y)) * self.program.rows("zero")
            dy, dz = self.system.solve(-slope, missed)[:2]
            y, z = y + dy, z + dz
        return y, z

    def _factor(self, cones: list[Inequalities]) -> None:
        """The cones' low-rank terms go side by side in U, and along the diagonal of M."""
        terms = []
        for cone in cones:
            self.D[cone.rows], low_rank = cone.linearised()
            if low_rank is not None:
                terms.append((cone.rows, low_rank))
        rank, end = sum(len(term.M) for _, term in terms), 0
        U, M = np.zeros((len(self.D), rank)), np.zeros((rank, rank))
        for rows, term in terms:
            start, end = end, end + len(term.M)
            U[rows, start:end], M[start:end, start:end] = term
        whole = LowRank(U, M) if rank else None
        self.system.factor(self.curvature.dense, self.curvature.diagonal + RIDGE, self.D, whole)

    def _direction(
        self,
        cones: list[Inequalities],
        dual: Array,
        primal: Array,
        barrier: float,
        correction: float,
        is_refined: bool,
    ) -> tuple[Array, Array, list[float]]:
        push = np.zeros(len(primal))
        for cone in cones:
            push[cone.rows] = cone.push(barrier, correction)
        dy, dz, ds = self.system.solve(dual, primal, push)
        if is_refined:
            missed = dual - self.curvature.times(dy) - self.system.combine(dz)
            dy, dz, ds = map(np.add, (dy, dz, ds), self.system.solve(missed, np.zeros(len(primal))))
        return (
            dy,
            dz,
            list(map(max, zip(*[cone.aim(ds[cone.rows], dz[cone.rows]) for cone in cones]))),
        )

    def _lengths(self, reach: list[float], margin: float) -> tuple[float, float]:
        primal, dual = 1 / max(reach[0] / (1 - margin), 1.0), 1 / max(reach[1] / (1 - margin), 1.0)
        return (min(primal, dual),) * 2 if self.is_tied else (primal, dual)

    def _start(self) -> tuple[Array, Array, list[Inequalities]]:
        """Mehrotra's: the least-squares slacks and multipliers, shifted into the cones and then
        towards the centre.
        """
        program, inequality = self.program, ~self.program.rows("zero")
        # A distant limit should not pull.
        self.D[inequality] = 1 / (1 + program.b[inequality].clip(0) ** 2)
        self.system.factor(self.curvature.dense, self.curvature.diagonal + RIDGE, self.D)
        y, _, s = self.system.solve(np.zeros(program.width), program.b)
        z = self.system.solve(-program.q - self.curvature.times(y), np.zeros(len(s)))[1]

        norms = [rows for run, rows in self.curved_cones if run.kind == "second-order"]
        axis = inequality.copy()
        for rows in norms:
            axis[rows.start + 1 : rows.stop] = False
        for side in (s, z):
            room = side.copy()
            for rows in norms:
                room[rows.start] -= np.linalg.norm(side[rows][1:])
            side[axis] += max(-1.5 * room[axis].min(initial=0), 1e-6)
        product, totals = s[inequality] @ z[inequality], (s[axis].sum(), z[axis].sum())
        s[axis] += product / (2 * totals[1] or 1.0)
        z[axis] += product / (2 * totals[0] or 1.0)
        z[inequality] *= BOLD

        if self.floors is not None:  # The products s·z must start above their floors.
            growth = np.sqrt(max(self.floors.sum() / (s[axis] @ z[axis]), 1.0))
            s[inequality], z[inequality], has_floor = (
                growth * s[inequality],
                growth * z[inequality],
                self.floors > 0,
            )
            s[has_floor] = np.maximum(s, (self.floors + (s * z)[axis].mean()) / z)[has_floor]

        linear = np.flatnonzero(program.rows("nonnegative"))
        cones = [
            Inequalities(
                linear, s[linear], z[linear], None if self.floors is None else self.floors[linear]
            )
        ]
        for run, rows in self.curved_cones:
            start = rows, s[rows].copy(), z[rows].copy()
            cones.append(
                SecondOrder(*start)
                if run.kind == "second-order"
                else Entropic(*start, np.array(run.exponents))
            )
        return y, z, cones
