"""Running methods on a problem until one of them settles it."""

from collections.abc import Sequence

import cvxpy as cp

from cvxport.errors import InfeasibleError, LimitError, SolverError, UnsupportedProblemError
from cvxport.measures.robust.worst_volatility import precision
from cvxport.methods.shared.method import Method
from cvxport.methods.shared.search import Search
from cvxport.solving.auto import plan


def run(search: Search, methods: Sequence[Method] | None = None) -> Search:
    """Leave a feasible point in ``search``, or raise. Without ``methods``, choose them."""
    problem, failure = search.problem, None
    for method in methods or plan(problem):
        search.method, before = method.name, len(search.history)
        try:
            search.check_time()
            with precision(search.tolerance / 4, search.deadline, hurried=True):
                method._run(problem, search)
        except LimitError as error:
            if search.point is None:
                raise LimitError(f"{error} before any feasible point was found") from None
            search.step()
            return search
        except SolverError as error:
            failure = error
        except UnsupportedProblemError as error:  # A fall-back may not fit; what came before it still stands.
            if methods:
                raise
            failure = failure or SolverError(str(error))
        except InfeasibleError:
            if search.point is None:
                raise
        if len(search.history) == before:
            search.step()
        if search.proven:
            break
    if search.point is None:
        raise failure or SolverError(
            f"{search.method} stopped at a point that breaks the constraints; try another method or solver"
        )
    return search


def within(search: Search, problem: cp.Problem) -> Search:
    """A search on a related problem, under the same deadline."""
    return Search(problem, time_limit=search.seconds_left)
