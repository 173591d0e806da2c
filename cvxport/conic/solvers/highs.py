"""HiGHS: the simplex method, on a linear program or on its dual, and branch and cut with integers."""

import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import highspy
import numpy as np

from cvxport.conic.program import Program, Solution, Status
from cvxport.conic.solvers.interrupt import interruptibly, is_brief
from cvxport.data.checks import Array
from cvxport.data.sparse import row_numbers
from cvxport.errors import InputError, SolverError

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kUnboundedOrInfeasible": "unbounded",
    "kTimeLimit": "limit",
}
_SETTINGS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "mip_feasibility_tolerance": 1e-8,
    "small_matrix_value": 1e-12,
    "mip_abs_gap": 1e-10,
}
# The program is already scaled and reduced. The other settings are for when HiGHS cannot decide
# without help.
_DUAL_SETTINGS: list[dict[str, Any]] = [
    {"presolve": "off", "simplex_scale_strategy": 0},
    {"solver": "ipm"},
    {},
]

# Its threads do not survive a fork, and it would wait for them. It makes new ones.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=lambda: highspy.Highs.resetGlobalScheduler(True))

#: HiGHS keeps a scheduler, with its workers, for each thread that has run it. On Windows a thread
#: that ends while it still has one can deadlock, which is why highspy resets it at the end of its
#: own solver thread.
MAY_DEADLOCK = sys.platform == "win32"


def run_highs(highs: Any) -> None:
    """Run HiGHS, and leave this thread able to end."""
    try:
        highs.run()
    finally:
        if MAY_DEADLOCK and threading.current_thread() is not threading.main_thread():
            # Despite its name, it resets only this thread's.
            highspy.Highs.resetGlobalScheduler(False)


@contextmanager
def own_scheduler() -> Iterator[None]:
    """For a solve that sets ``threads``: a scheduler keeps its first number of them, and HiGHS
    refuses any other.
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
    """Solve a linear program as it stands. ``gap`` is where to stop when there are integers."""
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
    # A tree search has no certificate to show, so its word is the bound.
    if status in ("infeasible", "unbounded"):
        return Solution(
            status, bound=np.inf if status == "infeasible" and program.integers.size else -np.inf
        )
    answer, detail = highs.getSolution(), f"HiGHS: {highs.getModelStatus().name}"
    y = np.array(answer.col_value if answer.value_valid else [])
    if program.integers.size:
        return Solution(
            status,
            y,
            bound=highs.getInfo().mip_dual_bound,
            detail=detail,
            counts={"nodes": highs.getInfo().mip_node_count},
        )
    if not (answer.value_valid and answer.dual_valid):
        return Solution(status, y, detail=detail)
    return Solution(status, y, -np.array(answer.row_dual), detail=detail)


class Dual:
    """The dual of a linear program: minimise bᵀz subject to Aᵀz + q = 0, with z ≥ 0 on
    inequalities.

    A variable y ≥ 0 turns its equation into an inequality. If it appears in one other row only, as
    the excess loss of a scenario does, the inequality is just a cap on that row's multiplier. So
    the dual has a row per asset and none per scenario, and the simplex method, which handles caps
    for free, is far quicker on it.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        rows, columns, coefficients = program.bound_rows
        signs = np.flatnonzero((coefficients < 0) & (program.b[rows] == 0))
        self.signed, first = np.unique(columns[signs], return_index=True)
        self.kept = np.ones(len(program.b), dtype=bool)
        self.kept[rows[signs[first]]] = False
        self.A, self.b = program.A[self.kept], program.b[self.kept]
        self.inequalities = program.rows("nonnegative")[self.kept]

        nonnegative = np.zeros(program.width, dtype=bool)
        nonnegative[self.signed] = True
        lone = (
            nonnegative
            & (np.bincount(self.A.indices, minlength=program.width) == 1)
            & (program.q >= 0)
        )
        entries = np.flatnonzero(lone[self.A.indices] & (self.A.data < 0))
        self.capped, first = np.unique(row_numbers(self.A)[entries], return_index=True)
        self.excess, self.relief = self.A.indices[entries[first]], -self.A.data[entries[first]]
        self.core = np.ones(program.width, dtype=bool)
        self.core[self.excess] = False
        self.nonnegative = nonnegative[self.core]

    @property
    def height(self) -> int:
        return int(self.core.sum())

    def solve(self, seconds: float) -> Solution:
        q, matrix = self.program.q, self.A[:, np.flatnonzero(self.core)]
        caps = np.full(len(self.b), np.inf)
        caps[self.capped] = q[self.excess] / self.relief
        row_limits = -q[self.core], np.where(self.nonnegative, np.inf, -q[self.core])
        column_limits = np.where(self.inequalities, 0.0, -np.inf), caps
        for settings in _DUAL_SETTINGS:
            status, highs = _run(
                self.b, 0.0, matrix.T, row_limits, column_limits, q[:0], seconds, settings
            )
            seconds = max(seconds - highs.getRunTime(), 0)
            if status != "failed":
                break
        if status != "optimal":
            mirrored: dict[Status, Status] = {"infeasible": "unbounded", "unbounded": "infeasible"}
            if highs.getModelStatus().name == "kUnboundedOrInfeasible" and q.any():
                # Either way the program has no optimum, which is all that "unbounded" says.
                status = "infeasible"
            z = np.zeros(len(self.kept))
            # The dual's ray is the certificate that the program is infeasible.
            if status == "unbounded":
                z[self.kept] = highs.getPrimalRay()[-1]
            return Solution(
                mirrored.get(status, status), z=z, detail=f"HiGHS: {highs.getModelStatus().name}"
            )

        answer = highs.getSolution()
        y, z = np.zeros(self.program.width), np.zeros(len(self.kept))
        y[self.core], z[self.kept] = answer.row_dual, answer.col_value
        y[self.excess] = np.maximum((self.A @ y - self.b)[self.capped], 0) / self.relief
        return Solution("optimal", y, z)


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
    if not np.isfinite(matrix.data).all() or any(
        np.isnan(each).any() for each in (costs, *row_limits, *column_limits)
    ):
        # HiGHS would never return.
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
    layout = 1 if matrix.format == "csc" else 2
    sizes = len(costs), matrix.shape[0], matrix.nnz
    entries = matrix.indptr, matrix.indices, matrix.data
    highs.passModel(*sizes, layout, 1, offset, costs, *column_limits, *row_limits, *entries, kinds)
    if start is not None and (known := np.flatnonzero(~np.isnan(start))).size:
        highs.setSolution(len(known), known.astype(np.int32), start[known])
    if is_brief(matrix) and not integers.size:
        run_highs(highs)
    else:
        stopped = threading.Event()
        for event in (highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt):
            event.subscribe(lambda call: call.interrupt(stopped.is_set()))
        interruptibly(lambda: run_highs(highs), stopped.set)
    return _STATUSES.get(highs.getModelStatus().name, "failed"), highs
