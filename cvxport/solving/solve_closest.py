"""The front door for the optimal portfolio that is closest to a benchmark."""

from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.per_asset import axis_for, per_asset
from cvxport.atoms.weights import as_vector
from cvxport.data.checks import finite_array, number, one_of
from cvxport.data.labels import positions
from cvxport.errors import InputError, UnsupportedProblemError
from cvxport.methods.closest.central_path import CentralPath
from cvxport.methods.closest.goal import ClosestMethod, Goal, obstacle_to_goal, pursue
from cvxport.methods.shared.search import Search
from cvxport.proof.result import Result, assign
from cvxport.solving.driver import with_retries
from cvxport.solving.solve import check_limits, check_problem, explained
from cvxport.solving.two_stage import TwoStage

_METHODS = {"auto": TwoStage, "two-stage": TwoStage, "central-path": CentralPath}


@dataclass(frozen=True, eq=False)
class ClosestResult(Result):
    """``value``, ``bound`` and ``gap`` are those of the problem's own objective, so a slack shows as a gap.

    For ``central-path``, ``path`` holds the weights along the way, indexed by the barrier parameter ρ.
    """

    distance: float
    path: pd.DataFrame | None = field(repr=False)

    def __str__(self) -> str:
        return f"{super().__str__()}, at distance {self.distance:.6g}"


def solve_closest(
    problem: cp.Problem,
    w: cp.Expression,
    benchmark: Any,
    method: str | ClosestMethod = "auto",
    *,
    slack: float = 0.0,
    metric: Any = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
) -> ClosestResult:
    """Among all optimal ``w``, find the one nearest ``benchmark``. A benchmark of 0 gives the least-norm solution.

    ``slack=0.01`` admits every point within 1% of the optimal value. With a matrix ``metric``, the paper's B,
    the distance is ‖B (w − benchmark)‖.
    """
    check_problem(problem)
    check_limits(tolerance, time_limit)
    w, known = as_vector(w, "w"), {variable.id for variable in problem.variables()}
    if not w.is_affine() or not w.variables() or any(variable.id not in known for variable in w.variables()):
        raise InputError("w must be an affine expression of the problem's variables")
    benchmark = benchmark.value if isinstance(benchmark, cp.Parameter) else benchmark
    difference = w - per_asset(benchmark, w, "benchmark", nonnegative=False)
    if metric is not None:
        matrix = finite_array(metric, "metric", ndim=2)
        columns = metric.columns if isinstance(metric, pd.DataFrame) else pd.RangeIndex(matrix.shape[1])
        order = positions(columns, axis_for(w), "each row of metric", "w")
        difference = (matrix if order is None else matrix[:, order]) @ difference
    goal = Goal(w, difference, number(slack, "slack", 0, 1))
    chosen = method if isinstance(method, ClosestMethod) else _METHODS[one_of(method, "method", _METHODS)]()
    if obstacle := obstacle_to_goal(chosen, problem, goal):
        raise UnsupportedProblemError(
            f"{chosen.name} does not fit this problem: {obstacle}. Methods that fit: two-stage"
        )

    search = Search(problem, tolerance, time_limit)
    search.method = chosen.name
    with explained(search):
        search.check_time()
        with_retries(search, lambda: pursue(chosen, goal, search), lambda: search.point is not None)
    search.step()
    result = search.result()
    assign(result)
    path = pd.DataFrame(list(goal.path.values()), pd.Index(goal.path, name="rho"), axis_for(w)) if goal.path else None
    return ClosestResult(**vars(result), distance=float(np.linalg.norm(result[difference])), path=path)
