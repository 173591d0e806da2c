"""Nodes as small dense quadratic programs, for a quadratic objective under linear constraints."""

from contextlib import suppress

import numpy as np

from cvxport.conic.solvers.daqp import DenseProgram
from cvxport.data.checks import Array
from cvxport.methods.integer.formulation.diagonal import separable_part
from cvxport.methods.integer.model import IntegerModel
from cvxport.methods.integer.nodes.afresh import BRIEF, GLANCE, Nodes, Relaxation
from cvxport.proof.integer.boxes import BoxJudge

#: Past this many variables, or this many rows, dense matrices cost too much.
WIDEST, TALLEST = 600, 600
#: DAQP needs curvature in every direction. Where there is none, this share of the typical one pulls
#: towards the last solution. What that costs the bound is paid for like any other residual, and
#: shrinks with each further step.
DAMPING, MOST_STEPS = 1e-6, 4
#: The steps stop once they cost the bound less than this share of it.
STEP_ERROR = 1e-6


def suits_quadratic(model: IntegerModel) -> bool:
    program = model.linked
    is_small = len(np.union1d(program.A.indices, program.P.indices)) <= WIDEST
    is_small &= len(program.b) - len(program.bound_rows[0]) <= TALLEST
    return bool(is_small and program.P.nnz and program.is_polyhedral and not model.master.terms)


class QuadraticNodes(Nodes):
    is_quick = True

    def __init__(self, model: IntegerModel) -> None:
        super().__init__(model)
        program = self.program = model.linked
        is_general = np.ones(len(program.b), dtype=bool)
        is_general[program.bound_rows[0]] = False
        rows = program.A[is_general], program.b[is_general], program.rows("zero")[is_general]
        self.judge = BoxJudge(
            program, separable_part(program.P, program.integers, model.search.seconds_left)
        )
        self.judge.use_rows(*rows)
        self.A, self.b, self.equal, self.P = (
            rows[0].toarray(),
            rows[1],
            rows[2],
            program.P.toarray(),
        )

        self.is_used = program.q != 0
        self.is_used[np.concatenate([program.A.indices, program.P.indices, program.integers])] = (
            True
        )
        is_flat = self.P.diagonal() == 0
        typical = DAMPING * np.median(self.P.diagonal()[~is_flat])
        self.damping = np.where(is_flat, typical, DAMPING * self.P.diagonal())
        # Curvature that is strong enough by itself needs no help.
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky((self.P - np.diag(self.damping))[np.ix_(~is_flat, ~is_flat)])
            self.damping *= is_flat
        self.hessian, self.last = self.P + np.diag(self.damping), np.zeros(program.width)
        self.is_accurate = not self.damping[self.is_used].any()

    def lower_ceiling(self, ceiling: float) -> None:
        self.judge.lower_ceiling(ceiling)

    def solve(self, low: Array, high: Array, effort: int = BRIEF) -> Relaxation:
        self.model.search.check_time()
        self.solves += 1
        program, (floors, ceilings) = self.program, (side.copy() for side in self.program.box)
        floors[program.integers], ceilings[program.integers] = low, high
        for _ in range(MOST_STEPS):
            if (step := self._step(floors, ceilings)) is None:
                return Relaxation(-np.inf, np.inf) if effort == GLANCE else self.afresh(low, high)
            y, z = step
            self.last, value = y, float(y @ (self.P @ y) / 2 + program.q @ y + program.offset)
            if effort == GLANCE:
                return Relaxation(-np.inf, value, y)
            margins = self.judge.bound(y, z, low, high)
            if self.is_accurate or margins.bound >= min(
                self.model.cutoff, value - STEP_ERROR * abs(value)
            ):
                break
        return Relaxation(margins.bound, max(value, margins.bound), y, margins)

    def _step(self, floors: Array, ceilings: Array) -> tuple[Array, Array] | None:
        """The point and the rows' multipliers, found as a move of the free variables from the last
        solution.
        """
        y = np.clip(self.last, floors, ceilings)
        free = np.flatnonzero((floors < ceilings) & self.is_used)
        slack = self.b - self.A @ y
        move = DenseProgram(
            self.hessian.take(free, axis=0).take(free, axis=1),
            costs=(self.P @ y + self.program.q)[free],
            rows=self.A.take(free, axis=1),
            lower=np.where(self.equal, slack, -np.inf),
            upper=slack,
            low=(floors - y)[free],
            high=(ceilings - y)[free],
        ).solve()
        if move is None:
            return None
        y[free] += move.x
        return y, move.row_multipliers
