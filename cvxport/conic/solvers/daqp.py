"""DAQP: an active-set solver for small dense quadratic programs, such as Newton steps."""

from typing import Any

import daqp
import numpy as np

from cvxport.conic.program import Program, Solution
from cvxport.data.checks import Array

INFINITY = 1e30
EQUALITY = 5  # DAQP's code for a row that is an equation.
#: In scaled units, rows and proximal steps are solved to this, which leaves the judge's tolerance far behind.
ACCURACY = 1e-10


def solve_daqp(program: Program, hessian: Array) -> Solution:
    """Solve a polyhedral program with ``hessian`` in place of its P."""
    return Daqp(program, hessian).solve(program.q)


class Daqp:
    """The rows and the Hessian of a program, factored once. Each solve starts from the last one's active set."""

    def __init__(self, program: Program, hessian: Array, binding: Array | None = None) -> None:
        """The first solve starts from the multipliers ``binding``, which are those of an earlier one."""
        is_used = (np.bincount(program.A.indices, minlength=program.width) > 0) | (hessian.diagonal() != 0)
        # A variable that appears nowhere would make the Hessian singular, and DAQP's steps slower and less exact.
        self.program, self.used, self.binding = program, np.flatnonzero(is_used | (program.q != 0)), binding
        self.general = np.ones(len(program.b), dtype=bool)
        self.general[program.bound_rows[0]] = False
        equal, limits = program.rows("zero")[self.general], program.b[self.general]
        low, high = np.clip(program.box, -INFINITY, INFINITY)[:, self.used]
        self.data = (
            hessian if is_used.all() else hessian.take(self.used, 0).take(self.used, 1),
            program.A.toarray()[self.general].take(self.used, 1),
            np.concatenate([high, limits]),
            np.concatenate([low, np.where(equal, limits, -INFINITY)]),
            np.concatenate([np.zeros(len(self.used)), EQUALITY * equal]).astype(np.int32),
        )
        self._model: Any = None

    def solve(self, q: Array) -> Solution:
        if np.count_nonzero(q) > np.count_nonzero(costs := q[self.used]) or not costs.size:
            return Solution("failed", detail="DAQP: a variable has nothing but a cost")
        if self._model is None:
            self._model = daqp.Model()
            self._model.settings = {"primal_tol": ACCURACY, "eta_prox": ACCURACY, "iter_limit": 1000 + 10 * len(q)}
            start = self.binding if self.binding is not None and len(self.binding) == len(self.data[2]) else None
            flag = self._model.setup(self.data[0], costs, *self.data[1:], dual_start=start)[0]
        else:
            flag = self._model.update(f=costs)
        self._costs = costs  # DAQP does not copy them.
        if flag >= 0:
            x, _, flag, info = self._model.solve()
        if flag != 1:
            self._model = None
            return Solution("failed", detail=f"DAQP: exit flag {flag}")
        y, z, self.binding = np.zeros(len(q)), np.zeros(len(self.general)), np.array(info["lam"])
        y[self.used], z[self.general] = x, self.binding[len(self.used) :]
        return Solution("optimal", y, z)
