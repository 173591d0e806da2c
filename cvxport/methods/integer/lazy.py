"""Lazy constraints in SCIP: rows that are added only when an integer point violates them."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyscipopt as scip

from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.scip import run_scip, scip_model, suggest
from cvxport.data.checks import Array

#: A function from a point y to cuts (a, b), each meaning a @ y ≤ b, that the point violates. It
#: returns no cuts if the point is feasible.
Separator = Callable[[Array], Sequence[tuple[Array, float]]]
#: The least relative violation for which a cut is added. It is a little above SCIP's feasibility
#: tolerance, because SCIP would still accept a point that violates the cut by less than that.
MIN_CUT_VIOLATION = 1e-6
#: The priority of our constraint handler in SCIP. It is very low, so that SCIP first checks
#: integrality and the existing rows, and calls ours only on points that pass.
HANDLER_PRIORITY = -9_000_000


class _Handler(scip.Conshdlr):
    """A SCIP constraint handler that gets its cuts from a ``Separator``."""

    def __init__(self, variables: list[Any], separate: Separator) -> None:
        self.variables = variables
        self.separate = separate
        self.cuts = 0
        self.error: BaseException | None = None

    def _violated_cuts(self, solution: Any) -> Sequence[tuple[Array, float]] | None:
        """The cuts that SCIP's solution violates, or None after an error in the separator."""
        if self.error is not None:
            return None
        try:
            point = np.array([self.model.getSolVal(solution, each) for each in self.variables])
            return self.separate(point)
        except BaseException as error:
            # An exception cannot pass through SCIP's C code. Keep it for the caller, and stop SCIP.
            self.error = error
            self.bound_before_error = self.model.getDualbound()
            self.model.interruptSolve()
            return None

    def conscheck(self, constraints: Any, solution: Any, *_: Any) -> dict[str, Any]:
        """SCIP calls this to ask whether a candidate solution is feasible."""
        cuts = self._violated_cuts(solution)
        if cuts is None or cuts:
            return {"result": scip.SCIP_RESULT.INFEASIBLE}
        return {"result": scip.SCIP_RESULT.FEASIBLE}

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        """SCIP calls this on a node's integer solution, to have the violated cuts added."""
        cuts = self._violated_cuts(None)
        if cuts is None:
            return {"result": scip.SCIP_RESULT.CUTOFF}
        for row, limit in cuts:
            terms = (row[column] * self.variables[column] for column in np.flatnonzero(row))
            self.model.addCons(scip.quicksum(terms) <= limit)
        self.cuts += len(cuts)
        return {"result": scip.SCIP_RESULT.CONSADDED if cuts else scip.SCIP_RESULT.FEASIBLE}

    consenfops = consenfolp

    def conslock(self, constraint: Any, kind: Any, positive: int, negative: int) -> None:
        """Tell SCIP that a change in any variable, up or down, may violate a cut not yet added.

        Otherwise presolve would take the variables as unconstrained, and fix them wrongly.
        """
        for variable in self.variables:
            self.model.addVarLocksType(variable, kind, positive + negative, positive + negative)


def solve_lazily(
    program: Program, separate: Separator, deadline: float, gap: float, start: Array | None
) -> tuple[Solution, BaseException | None]:
    """Solve in one SCIP tree, adding the cuts that ``separate`` finds at each integer point.

    An exception in ``separate`` ends the search, and is returned beside the bound reached so far.
    """
    model, variables = scip_model(program, deadline)
    handler = _Handler(variables, separate)
    model.includeConshdlr(
        handler,
        "lazy",
        "cuts at integer points",
        enfopriority=HANDLER_PRIORITY,
        chckpriority=HANDLER_PRIORITY,
    )
    model.addPyCons(model.createCons(handler, "lazy"))
    suggest(model, variables, start)
    # SCIP detects symmetry and independent subproblems from the rows that it has. Cuts that are
    # added later would make those conclusions false, so both are turned off.
    options = {
        "limits/gap": gap,
        "misc/usesymmetry": 0,
        "constraints/components/maxprerounds": 0,
        "constraints/components/propfreq": -1,
        "presolving/maxrestarts": 0,
    }
    solution = run_scip(model, variables, deadline, options)
    if handler.error is not None:
        bound = handler.bound_before_error
        solution = Solution("limit", bound=-np.inf if model.isInfinity(abs(bound)) else bound)
    solution.counts.update(nodes=model.getNTotalNodes(), cuts=handler.cuts)
    return solution, handler.error
