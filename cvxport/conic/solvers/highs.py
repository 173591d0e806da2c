"""HiGHS: the simplex method, on a linear program or its dual, and branch and cut."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from cvxport.conic.program import Program, Solution, Status
from cvxport.conic.solvers.interrupt import interruptibly, solves_instantly
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.errors import InputError, SolverError

#: HiGHS's statuses as ours. Any other is "failed".
_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "limit",
}
#: Options for every solve. HiGHS's default tolerances are too loose for a proof.
_SETTINGS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "mip_abs_gap": 1e-10,
}
#: Options to try in turn on the dual, until HiGHS reaches a verdict. The first skips presolving and
#: scaling, since the program is already reduced and scaled.
_DUAL_SETTINGS: list[dict[str, Any]] = [
    {"presolve": "off", "simplex_scale_strategy": 0},
    {"solver": "ipm"},
    {},
]

# HiGHS's worker threads do not survive a fork, and the child would hang waiting for them. So stop
# them before a fork; HiGHS starts new ones when it next runs.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))

#: The ``passModel`` code of each format of sparse matrix.
_MATRIX_FORMATS = {"csc": 1, "csr": 2}
#: The ``passModel`` code for minimising the objective.
_MINIMISE = 1

#: HiGHS keeps a scheduler, with its workers, for each thread that has run it. On Windows a thread
#: that ends while it still has one can deadlock, which is why highspy resets it at the end of its
#: own solver thread.
MAY_DEADLOCK = sys.platform == "win32"


def run_highs(highs: Any) -> None:
    """Run HiGHS, then free this thread's scheduler if it could deadlock when the thread ends."""
    try:
        highs.run()
    finally:
        if MAY_DEADLOCK and threading.current_thread() is not threading.main_thread():
            # Despite its name, this resets only the calling thread's scheduler.
            highspy.Highs.resetGlobalScheduler(False)


@contextmanager
def own_scheduler() -> Iterator[None]:
    """A fresh HiGHS scheduler, for a solve that sets the option ``threads``.

    A scheduler keeps the number of threads that it started with, and HiGHS refuses any other.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def solve_highs(
    program: Program,
    seconds: float,
    options: Mapping[str, Any] | None = None,
    gap: float = 1e-5,
    start: Array | None = None,
) -> Solution:
    """Solve a linear program itself, not its dual. A tree search stops at this relative gap."""
    free = np.full(program.width, np.inf)
    row_limits = np.where(program.rows("zero"), program.b, -np.inf), program.b
    settings = {"mip_rel_gap": gap, **(options or {})}
    status, highs = _run(
        program.q,
        program.offset,
        program.A,
        row_limits,
        (-free, free),
        program.integers,
        seconds,
        settings,
        start,
    )
    # A tree search gives no certificate, so its verdict and its bound are passed on unproven.
    if status == "infeasible" and program.integers.size:
        return Solution(status, bound=np.inf)
    if status in ("infeasible", "unbounded"):
        return Solution(status)
    answer = highs.getSolution()
    detail = f"HiGHS: {highs.getModelStatus().name}"
    y = np.array(answer.col_value if answer.value_valid else [])
    if program.integers.size:
        info = highs.getInfo()
        counts = {"nodes": info.mip_node_count}
        return Solution(status, y, bound=info.mip_dual_bound, detail=detail, counts=counts)
    if not (answer.value_valid and answer.dual_valid):
        return Solution(status, y, detail=detail)
    return Solution(status, y, -np.array(answer.row_dual), detail=detail)


class Dual:
    """The dual of a linear program, for the simplex method.

    It is: minimise bᵀz subject to Aᵀz + q = 0, with z ≥ 0 on inequalities.

    A variable y ≥ 0 turns its equation into an inequality. If the variable is in only one other
    row, as a scenario's excess loss is, that inequality is an upper bound on the row's multiplier.
    So the dual has a row for each asset and none for a scenario. The simplex method handles bounds
    at no cost, and is far quicker on this form.
    """

    def __init__(self, program: Program) -> None:
        self.program = program

        # Drop one row y ≥ 0 for each variable that has one. The other rows are ``kept``.
        rows, columns, coefficients = program.bound_rows
        signs = np.flatnonzero((coefficients < 0) & (program.b[rows] == 0))
        signed, first = np.unique(columns[signs], return_index=True)
        self.kept = np.ones(len(program.b), dtype=bool)
        self.kept[rows[signs[first]]] = False
        self.A, self.b = program.A[self.kept], program.b[self.kept]
        self.inequalities = program.rows("nonnegative")[self.kept]
        nonnegative = np.zeros(program.width, dtype=bool)
        nonnegative[signed] = True

        # An ``excess`` variable is nonnegative, and relaxes a single row at a cost. That row is
        # ``capped``: its multiplier is at most the cost divided by the variable's coefficient.
        is_in_one_row = np.bincount(self.A.indices, minlength=program.width) == 1
        may_be_excess = nonnegative & is_in_one_row & (program.q >= 0)
        entries = np.flatnonzero(may_be_excess[self.A.indices] & (self.A.data < 0))
        self.capped, first = np.unique(row_numbers(self.A)[entries], return_index=True)
        self.excess = self.A.indices[entries[first]]
        self.excess_coefficients = -self.A.data[entries[first]]

        # Every other variable is in the ``core``, and gives the dual one row.
        self.core = np.ones(program.width, dtype=bool)
        self.core[self.excess] = False
        self.nonnegative = nonnegative[self.core]

    @property
    def height(self) -> int:
        """The number of rows of the dual."""
        return int(self.core.sum())

    def solve(self, seconds: float) -> Solution:
        """Solve the dual, and return the solution of the original program."""
        q = self.program.q
        matrix = self.A[:, np.flatnonzero(self.core)].T
        caps = np.full(len(self.b), np.inf)
        caps[self.capped] = q[self.excess] / self.excess_coefficients
        row_limits = -q[self.core], np.where(self.nonnegative, np.inf, -q[self.core])
        column_limits = np.where(self.inequalities, 0.0, -np.inf), caps
        no_integers = np.empty(0, dtype=int)
        for settings in _DUAL_SETTINGS:
            status, highs = _run(
                self.b, 0.0, matrix, row_limits, column_limits, no_integers, seconds, settings
            )
            seconds = max(seconds - highs.getRunTime(), 0)
            if status != "failed":
                break
        if status != "optimal":
            return self._without_optimum(status, highs)

        answer = highs.getSolution()
        z = np.zeros(len(self.kept))
        z[self.kept] = answer.col_value
        y = np.zeros(self.program.width)
        y[self.core] = answer.row_dual
        violations = np.maximum((self.A @ y - self.b)[self.capped], 0)
        y[self.excess] = violations / self.excess_coefficients
        return Solution("optimal", y, z)

    def _without_optimum(self, status: Status, highs: Any) -> Solution:
        """What follows for the original program from a dual that ended with this ``status``."""
        name = highs.getModelStatus().name
        if name == "kUnboundedOrInfeasible" and self.program.q.any():
            # In both cases the program has no optimum, which is all that its "unbounded" claims.
            status = "infeasible"
        z = np.zeros(len(self.kept))
        if status == "unbounded":
            # The dual's ray is the certificate that the program is infeasible.
            z[self.kept] = highs.getPrimalRay()[-1]
        of_program: dict[Status, Status] = {"infeasible": "unbounded", "unbounded": "infeasible"}
        return Solution(of_program.get(status, status), z=z, detail=f"HiGHS: {name}")


def _run(
    costs: Array,
    offset: float,
    matrix: Any,
    row_limits: tuple[Array, Array],
    column_limits: tuple[Array, Array],
    integers: Array,
    seconds: float,
    settings: Mapping[str, Any],
    start: Array | None = None,
) -> tuple[Status, Any]:
    """Minimise costs @ x + offset within the limits. Return the status and the HiGHS instance."""
    has_nan = any(np.isnan(each).any() for each in (costs, *row_limits, *column_limits))
    if has_nan or not np.isfinite(matrix.data).all():
        # On such data HiGHS would never return.
        raise SolverError("the linear program has a number that is not finite")
    # A new instance each time, because HiGHS's clock keeps running from one solve to the next.
    highs = highspy.Highs()
    for name, value in {**_SETTINGS, "time_limit": float(seconds), **settings}.items():
        try:
            is_taken = highs.setOptionValue(name, value) == highspy.HighsStatus.kOk
        except TypeError:
            is_taken = False
        if not is_taken:
            raise InputError(f"HiGHS does not take the option {name}={value!r}")
    kinds = np.zeros(len(costs), dtype=np.int32)
    kinds[integers.astype(int)] = 1
    layout = _MATRIX_FORMATS[matrix.format]
    sizes = len(costs), matrix.shape[0], matrix.nnz
    entries = matrix.indptr, matrix.indices, matrix.data
    limits = *column_limits, *row_limits
    highs.passModel(*sizes, layout, _MINIMISE, offset, costs, *limits, *entries, kinds)
    if start is not None and not np.isnan(start).all():
        known = np.flatnonzero(~np.isnan(start))
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    if solves_instantly(matrix) and not integers.size:
        run_highs(highs)
    else:
        stopped = threading.Event()
        for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            event.subscribe(lambda call: call.interrupt(stopped.is_set()))
        interruptibly(lambda: run_highs(highs), stopped.set)
    return _STATUSES.get(highs.getModelStatus().name, "failed"), highs
