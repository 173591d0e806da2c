"""One linear program in HiGHS, solved again from its last basis after bounds change or rows come
and go.
"""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.highs import run_highs
from cvxport.data.checks import Array
from cvxport.errors import SolverError

#: The program is already scaled, and presolving would lose the basis.
_SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # Devex, whose weights cost nothing to restart after a change.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
#: The simplex method pauses after this many steps, so that the clock and Ctrl-C are heard. It has
#: MOST_PAUSES of them.
STEPS, MOST_PAUSES = 500, 100
#: Beside the largest, a multiplier this small is rounding error: in a solution, and in a
#: certificate.
NOISE, RAY_NOISE = 1e-13, 1e-10
_STATUS = highspy.HighsModelStatus


class WarmSimplex:
    """Starts with the program's objective and bounds, and no rows. ``A``, ``b`` and ``equal`` are
    those it has now.
    """

    def __init__(self, program: Program, check_time: Callable[[], None]) -> None:
        self.highs, self.check_time = highspy.Highs(), check_time
        for name, value in {**_SETTINGS, "simplex_iteration_limit": STEPS}.items():
            self.highs.setOptionValue(name, value)
        none = np.empty(0, dtype=np.int32)
        self.highs.addCols(program.width, program.q, *program.box, 0, none, none, np.empty(0))
        self.A, self.b, self.equal = (
            sp.csr_array((0, program.width)),
            np.empty(0),
            np.empty(0, dtype=bool),
        )
        self._integers = program.integers.astype(np.int32)
        self._low, self._high = (side[program.integers] for side in program.box)

    def add_rows(self, matrix: Any, limits: Array, equal: Array | None = None) -> None:
        equal = np.zeros(len(limits), dtype=bool) if equal is None else equal
        if not (np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
            # HiGHS would never return.
            raise SolverError("the linear program has a number that is not finite")
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        status = self.highs.addRows(len(limits), np.where(equal, limits, -np.inf), limits, *entries)
        if status == highspy.HighsStatus.kError:
            raise SolverError("the linear program has a number that is too large for HiGHS")
        self.b, self.equal = np.concatenate([self.b, limits]), np.concatenate([self.equal, equal])
        self.A = sp.vstack([self.A, matrix], format="csr")

    def keep_rows(self, kept: Array) -> None:
        dropped = np.flatnonzero(~kept).astype(np.int32)
        self.highs.deleteRows(len(dropped), dropped)
        self.A, self.b, self.equal = self.A[kept], self.b[kept], self.equal[kept]

    def solve(self, low: Array, high: Array) -> Solution:
        """With the integers in these ranges. If that is infeasible, z is the certificate."""
        changed = np.flatnonzero((low != self._low) | (high != self._high))
        if changed.size:
            self.highs.changeColsBounds(
                len(changed), self._integers[changed], low[changed], high[changed]
            )
            self._low, self._high = low.copy(), high.copy()
        # Rounding has built up, which a fresh start cures.
        if (status := self._run()) == _STATUS.kUnknown:
            self.highs.clearSolver()
            status = self._run()
        if status == _STATUS.kOptimal:
            answer = self.highs.getSolution()
            return Solution("optimal", np.array(answer.col_value), _cleaned(answer.row_dual, NOISE))
        if status == _STATUS.kInfeasible:
            return Solution("infeasible", z=_cleaned(self.highs.getDualRay()[2], RAY_NOISE))
        self.highs.clearSolver()  # The basis may be to blame.
        return Solution("failed", detail=f"HiGHS: {status.name}")

    def _run(self) -> Any:
        for _ in range(MOST_PAUSES):
            self.check_time()
            run_highs(self.highs)
            if (status := self.highs.getModelStatus()) != _STATUS.kIterationLimit:
                break
        return status


def _cleaned(duals: Any, noise: float) -> Array:
    z = -np.array(duals)
    z[np.abs(z) < noise * np.abs(z).max(initial=0)] = 0.0
    return z
