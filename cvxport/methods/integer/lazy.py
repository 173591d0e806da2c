"""Constraints that are written down only when an integer point breaks them, inside one SCIP search
tree.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyscipopt as scip

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.scip import run_scip, scip_model, suggest
from cvxport.data.checks import Array

#: Given a point, some rows (a, b) that it breaks, each meaning a @ y ≤ b; none if the point is
#: acceptable.
Separator = Callable[[Array], Sequence[tuple[Array, float]]]
#: SCIP keeps rows to about this, so a row that a point breaks by less would not cut it off.
CUT_ERROR = 1e-6


class _Handler(scip.Conshdlr):
    def __init__(self, variables: list[Any], separate: Separator) -> None:
        self.variables, self.separate, self.cuts = variables, separate, 0
        self.error: BaseException | None = None

    def _broken(self, solution: Any) -> Sequence[tuple[Array, float]] | None:
        try:
            if self.error is None:
                return self.separate(
                    np.array([self.model.getSolVal(solution, each) for each in self.variables])
                )
        # It cannot pass through SCIP, so it is raised again afterwards.
        except BaseException as error:
            self.error, self.bound = error, self.model.getDualbound()
            self.model.interruptSolve()
        return None

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        rows = self._broken(solution)
        return {
            "result": scip.SCIP_RESULT.INFEASIBLE
            if rows is None or rows
            else scip.SCIP_RESULT.FEASIBLE
        }

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        rows = self._broken(None)
        if rows is None:
            return {"result": scip.SCIP_RESULT.CUTOFF}
        for row, limit in rows:
            terms = scip.quicksum(
                row[column] * self.variables[column] for column in np.flatnonzero(row)
            )
            self.model.addCons(terms <= limit)
        self.cuts += len(rows)
        return {"result": scip.SCIP_RESULT.CONSADDED if rows else scip.SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        # Without locks, presolve takes the variables for unconstrained and fixes them wrongly.
        for variable in self.variables:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


def solve_lazily(
    program: Program, separate: Separator, deadline: float, gap: float, start: Array | None
) -> tuple[Solution, BaseException | None]:
    """Solve with SCIP. Also returns what ``separate`` raised, if anything, which ends the search
    early.
    """
    model, variables = scip_model(program, deadline)
    handler = _Handler(variables, separate)
    model.includeConshdlr(
        handler, "lazy", "cuts at integer points", enfopriority=-9_000_000, chckpriority=-9_000_000
    )
    model.addPyCons(model.createCons(handler, "lazy"))
    suggest(model, variables, start)
    # Symmetry and independent components are judged from the rows that SCIP can see, which are not
    # all.
    options = {
        "limits/gap": gap,
        "misc/usesymmetry": 0,
        "constraints/components/maxprerounds": 0,
        "constraints/components/propfreq": -1,
        "presolving/maxrestarts": 0,
    }
    solution = run_scip(model, variables, deadline, options)
    if handler.error is not None:
        solution = Solution(
            "limit", bound=-np.inf if model.isInfinity(abs(handler.bound)) else handler.bound
        )
    solution.counts.update(nodes=model.getNTotalNodes(), cuts=handler.cuts)
    return solution, handler.error
