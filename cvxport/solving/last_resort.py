"""The last resort: plain CVXPY on the user's problem. It gives a verified point, but no bound."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality

from cvxport.atoms.readable import describe, describe_constraint
from cvxport.compat.caches import fresh_matrix_forms
from cvxport.compat.variables import holding
from cvxport.conic.compile.matrices import Point
from cvxport.conic.solvers.any_solver import with_time_limit
from cvxport.errors import SolverError
from cvxport.methods.search import Search
from cvxport.proof.points import worst_breach
from cvxport.proof.terms import Terms, dense

#: The name that ``result.method`` gives to this route.
NAME = "cvxpy"
#: What CVXPY raises when it cannot compile or solve a problem.
_CVXPY_FAILURES = (
    cp.SolverError,
    ValueError,
    TypeError,
    IndexError,
    AssertionError,
    NotImplementedError,
)


def try_plain_cvxpy(search: Search) -> None:
    """Offer the search the point of CVXPY's default solver, and if that fails, Clarabel's.

    Raises SolverError, with the reasons, if neither gives a feasible point.
    """
    reasons = []
    for solver in (None, cp.CLARABEL):
        search.check_time()
        try:
            point = _point_by_cvxpy(search.problem, solver, search.seconds_left)
        except SolverError as error:
            reasons.append(str(error))
            continue
        search.offer_with_repair(point)
        if search.point is not None:
            search.method = NAME
            search.step()
            return
        reasons.append(_what_is_wrong(search.problem, point))
    raise SolverError("; with Clarabel, ".join(dict.fromkeys(reasons)))


def _point_by_cvxpy(problem: cp.Problem, solver: str | None, seconds: float) -> Point:
    """The point that ``problem.solve`` would find, without assigning it to the variables."""
    plain = cp.Problem(problem.objective, problem.constraints)
    try:
        with warnings.catch_warnings(action="ignore"):
            with holding(plain.variables(), {}), fresh_matrix_forms(plain):
                data, chain, inverse = plain.get_problem_data(solver, solver_opts={})
            options: dict[str, Any] = with_time_limit(chain.solver.name(), {}, seconds)
            raw_solution = chain.solve_via_data(plain, data, False, False, options)
            solution = chain.invert(raw_solution, inverse)
    except Exception as error:
        # Clarabel raises a plain Exception. An unexpected subclass may come from the user's signal
        # handler, and must propagate.
        if type(error) is not Exception and not isinstance(error, _CVXPY_FAILURES):
            raise
        raise SolverError(f"plain CVXPY fails too: {error}") from None
    if solution.status not in cp.settings.SOLUTION_PRESENT:
        raise SolverError(
            f"plain CVXPY ends with the status {solution.status}, which could not be proven"
        )
    return {key: dense(value) for key, value in solution.primal_vars.items()}


def _what_is_wrong(problem: cp.Problem, point: Point) -> str:
    """A message that names the point's worst violation."""
    broken, violation = worst_breach(problem, point)
    if broken is None:
        return f"plain CVXPY's point is outside the domain of {describe(problem.objective.expr)}"
    if isinstance(broken, cp.Variable):
        return (
            f"plain CVXPY's point breaks the attributes of {broken.name()} by {violation:.2g}"
            " of its size"
        )
    size = f"{violation:.2g} of its scale"
    if isinstance(broken, Equality | Inequality):
        left, right = (dense(Terms(point)(side)[0]) for side in broken.args)
        excess = np.abs(left - right) if isinstance(broken, Equality) else left - right
        size = f"{excess.max():.3g}, which is {size}"
    return (
        f"plain CVXPY's point breaks {describe_constraint(broken)} by {size}, and could not be"
        " repaired"
    )
