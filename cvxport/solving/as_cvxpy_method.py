"""What ``problem.solve(method="cvxport")`` calls."""

from typing import Any

import cvxpy as cp

from cvxport import errors
from cvxport.compat.variables import set_values
from cvxport.data.checks import listing
from cvxport.errors import InfeasibleError, InputError, UnboundedError
from cvxport.methods.method import Method
from cvxport.solving.solve import solve


# CVXPY moves on to the next entry of a ``solver_path`` only after a cvxpy.SolverError. So each of
# these errors inherits from that as well as from ours.
class SolverError(errors.SolverError, cp.SolverError):
    """A numerical solver is missing or failed, and no feasible point is known."""


class LimitError(errors.LimitError, cp.SolverError):
    """Time or iterations ran out before a feasible point was found."""


class UnsupportedProblemError(errors.UnsupportedProblemError, cp.SolverError):
    """The problem is not convex, or the method does not apply to it."""


def solve_for_cvxpy(
    problem: cp.Problem,
    solver: str | Method | None = None,
    verbose: bool | None = None,
    warm_start: bool = True,
    **limits: Any,
) -> float:
    """Solve and return the value, which as in CVXPY is infinite if there is no optimum.

    ``warm_start`` is accepted and ignored, since a warm-started answer is proven like any other.
    """
    unknown = set(limits) - {"tolerance", "time_limit", "progress"}
    if unknown:
        raise InputError(
            "the method cvxport takes tolerance, time_limit and progress, and not"
            f" {listing(sorted(unknown))}"
        )
    progress = None if verbose is None else bool(verbose)
    try:
        solve(problem, "auto" if solver is None else solver, **{"progress": progress, **limits})
    except (InfeasibleError, UnboundedError):  # The status and the infinite value have been set.
        set_values(problem.variables(), {})
    except errors.SolverError as error:
        raise SolverError(*error.args) from None
    except errors.LimitError as error:
        raise LimitError(*error.args) from None
    except errors.UnsupportedProblemError as error:
        raise UnsupportedProblemError(*error.args) from None
    return problem.value
