"""What ``problem.solve(method="cvxport")`` calls."""

from typing import Any

import cvxpy as cp

from cvxport import errors
from cvxport.compat.variables import set_values
from cvxport.data.checks import listing
from cvxport.errors import InfeasibleError, InputError, UnboundedError
from cvxport.methods.method import Method
from cvxport.solving.solve import solve


# CVXPY goes on to the next entry of a ``solver_path`` only after its own SolverError. These inherit
# from both.
class SolverError(errors.SolverError, cp.SolverError):
    pass


class LimitError(errors.LimitError, cp.SolverError):
    pass


class UnsupportedProblemError(errors.UnsupportedProblemError, cp.SolverError):
    pass


def solve_for_cvxpy(
    problem: cp.Problem,
    solver: str | Method | None = None,
    verbose: bool | None = None,
    warm_start: bool = True,
    **limits: Any,
) -> float:
    """As in CVXPY, a problem with no optimum has an infinite value.

    ``warm_start`` is allowed and changes nothing, since a warm answer is proven like any other.
    """
    if unknown := set(limits) - {"tolerance", "time_limit", "progress"}:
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
