"""A linear program in HiGHS, re-solved from its last basis as its bounds and rows change."""

from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.highs import run_highs
from cvxport.data.checks import Array
from cvxport.errors import SolverError

#: HiGHS's options. The program is already scaled, and presolving would lose the basis.
_SETTINGS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # Devex pricing, whose weights cost nothing to restart after a change.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
#: The simplex method pauses after this many iterations, to check the time limit and Ctrl-C.
ITERATIONS_PER_RUN = 500
#: A solve fails if it is unfinished after this many runs of ``ITERATIONS_PER_RUN`` iterations.
MAX_RUNS = 100
#: At an optimum, a multiplier below this fraction of the largest is rounding error, and set to 0.
ZERO_MULTIPLIER = 1e-13
#: In a certificate of infeasibility, an entry below this fraction of the largest is set to 0.
ZERO_RAY_ENTRY = 1e-10
_STATUS = highspy.HighsModelStatus


class WarmSimplex:
    """The linear relaxation of an integer program, kept in HiGHS from one node to the next.

    It starts with the program's objective and bounds, and no rows. The rows added so far are
    ``A`` y ≤ ``b``, with equality where the mask ``equal`` is set.
    """

    def __init__(self, program: Program, check_time: Callable[[], None]) -> None:
        self.highs = highspy.Highs()
        self.check_time = check_time
        for name, value in {**_SETTINGS, "simplex_iteration_limit": ITERATIONS_PER_RUN}.items():
            self.highs.setOptionValue(name, value)
        none = np.empty(0, dtype=np.int32)
        self.highs.addCols(program.width, program.q, *program.box, 0, none, none, np.empty(0))
        self.A = sp.csr_array((0, program.width))
        self.b = np.empty(0)
        self.equal = np.empty(0, dtype=bool)
        self._integers = program.integers.astype(np.int32)
        self._low, self._high = (side[program.integers] for side in program.box)

    def add_rows(self, matrix: Any, limits: Array, equal: Array | None = None) -> None:
        """Add the rows matrix @ y ≤ limits, as equations where the mask ``equal`` is set."""
        equal = np.zeros(len(limits), dtype=bool) if equal is None else equal
        if not (np.isfinite(matrix.data).all() and np.isfinite(limits).all()):
            # On such data HiGHS would never return.
            raise SolverError("the linear program has a number that is not finite")
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        status = self.highs.addRows(len(limits), np.where(equal, limits, -np.inf), limits, *entries)
        if status == highspy.HighsStatus.kError:
            raise SolverError("the linear program has a number that is too large for HiGHS")
        self.b = np.concatenate([self.b, limits])
        self.equal = np.concatenate([self.equal, equal])
        self.A = sp.vstack([self.A, matrix], format="csr")

    def keep_rows(self, kept: Array) -> None:
        dropped = np.flatnonzero(~kept).astype(np.int32)
        self.highs.deleteRows(len(dropped), dropped)
        self.A, self.b, self.equal = self.A[kept], self.b[kept], self.equal[kept]

    def solve(self, low: Array, high: Array) -> Solution:
        """Solve with these bounds on the integer variables. If infeasible, z is a certificate."""
        changed = np.flatnonzero((low != self._low) | (high != self._high))
        if changed.size:
            columns = self._integers[changed]
            self.highs.changeColsBounds(len(changed), columns, low[changed], high[changed])
            self._low, self._high = low.copy(), high.copy()
        status = self._run()
        if status == _STATUS.kUnknown:  # Rounding error has built up, so restart without the basis.
            self.highs.clearSolver()
            status = self._run()
        if status == _STATUS.kOptimal:
            answer = self.highs.getSolution()
            z = _multipliers(answer.row_dual, ZERO_MULTIPLIER)
            return Solution("optimal", np.array(answer.col_value), z)
        if status == _STATUS.kInfeasible:
            ray = self.highs.getDualRay()[2]
            return Solution("infeasible", z=_multipliers(ray, ZERO_RAY_ENTRY))
        self.highs.clearSolver()  # Discard the basis, which may have caused the failure.
        return Solution("failed", detail=f"HiGHS: {status.name}")

    def _run(self) -> Any:
        for _ in range(MAX_RUNS):
            self.check_time()
            run_highs(self.highs)
            status = self.highs.getModelStatus()
            if status != _STATUS.kIterationLimit:
                break
        return status


def _multipliers(duals: Any, zero_fraction: float) -> Array:
    """HiGHS's duals in our sign, with those below this fraction of the largest set to zero."""
    z = -np.array(duals)
    z[np.abs(z) < zero_fraction * np.abs(z).max(initial=0)] = 0.0
    return z
