"""A relaxation without the two things that spoil a solver's accuracy: loose limits and huge
penalties.

Being a relaxation, its bounds hold. If the limits do not bind and the penalties are exact, so does
its solution.
"""

from dataclasses import replace

import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths

#: A limit is left out if it is this many times what its terms are expected to reach.
LOOSE = 1e4
#: A cost is a penalty if it is this many times all the smaller costs together. It is lowered to CAP
#: times those.
PENALTY, CAP = 1e3, 1e2
#: A penalised variable may go this far below its floor, in its own unit. The solver then leaves
#: that much room in the soft limit, and its own error does not meet the full penalty.
ROOM = 1e-11
#: A penalised variable further than this above its floor is in use, and not a solver's error.
IN_USE = 1e-6


class Eased(Reduction):
    """``program`` is the original with only the rows ``kept``, and lower costs on the ``penalised``
    columns.
    """

    def __init__(
        self, original: Program, units: Array, limits: bool, penalties: bool, room: bool = True
    ) -> None:
        self.original, self.units, program = original, units, original
        self.kept, self.penalised = np.ones(len(original.b), dtype=bool), np.empty(0, dtype=int)
        if limits and (is_limit := original.rows("nonnegative") & (original.b > 0)).any():
            terms = np.abs(original.A.data) * units[original.A.indices]
            self.kept = ~(
                is_limit
                & (original.b > LOOSE * np.bincount(original.entry_rows, terms, len(self.kept)))
            )
            program = program if self.kept.all() else program.keeping(self.kept)
        self.program = self._capped(program, ROOM * room) if penalties else program

    @property
    def is_changed(self) -> bool:
        return self.program is not self.original

    def is_misleading(self, y: Array) -> bool:
        """Whether y breaks a limit that was left out, or pays a penalty that was lowered."""
        if not self.is_changed:
            return False
        above_floor = (y - self.original.box[0])[self.penalised] / self.units[self.penalised]
        return bool(
            (above_floor > IN_USE).any()
            or (self.original.A @ y > self.original.b)[~self.kept].any()
        )

    def undo(self, solution: Solution) -> Solution:
        """What each penalty was lowered by is added to the multiplier on its variable's floor."""
        original, z = self.original, np.zeros(len(self.kept))
        z[self.kept] = solution.z
        if self.penalised.size:
            rows, columns, entries = (
                each[original.tightest_bounds] for each in original.bound_rows
            )
            z[rows] += ((self.program.q - original.q)[columns] / entries).clip(0)
        return replace(solution, z=z)

    def _capped(self, program: Program, room: float) -> Program:
        costs, floors = np.abs(program.q) * self.units, program.box[0]
        order = (-costs).argsort()
        could_be = (program.q > 0) & np.isfinite(floors) & (row_lengths(program.P) == 0)
        could_be[program.integers] = False
        if not could_be[order[:1]].any():
            return program
        curved = float(self.units @ (abs(program.P) @ self.units)) if program.P.nnz else 0.0
        smaller = curved + np.concatenate([costs[order][::-1].cumsum()[::-1][1:], [0.0]])
        stands_out = (
            np.logical_and.accumulate(could_be[order])
            & (costs[order] > PENALTY * smaller)
            & (smaller > 0)
        )
        if not stands_out.any():
            return program
        count = np.flatnonzero(stands_out)[-1] + 1
        self.penalised = columns = order[:count]
        q, b = program.q.copy(), program.b.copy()
        q[columns] = CAP * smaller[count - 1] / self.units[columns]
        rows, bounded, coefficients = program.bound_rows
        is_floor = np.isin(bounded, columns) & (coefficients < 0)
        b[rows[is_floor]] -= coefficients[is_floor] * room / count * self.units[bounded[is_floor]]
        return replace(
            program,
            q=q,
            b=b,
            offset=program.offset + float((program.q - q)[columns] @ floors[columns]),
        )
