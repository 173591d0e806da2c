"""The search for a feasible point that beats a bound. Any source may suggest a point; only the
twins accept one.
"""

import warnings
from collections.abc import Iterator

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from scipy import optimize

from benchmarks.trees.cases import Case
from benchmarks.trees.nodes import Point

#: A rival must meet each inequality up to this share of its limit. More could beat a true bound.
ROUNDING = 1e-15
#: How far along a segment to look, from the returned point to a suggested one.
SHARES = [1.0, 0.3, 0.01]
#: How far towards the anchor to move a point that breaks an inequality, in the order tried.
REPAIRS = [0.0, *np.logspace(-9, 0, 19)]
#: The iterations of the local search. Any improvement refutes a tight bound, so a few are enough.
SEARCH_STEPS = 3


def dense(value: object) -> np.ndarray:
    return np.asarray(value.toarray() if sp.issparse(value) else value, dtype=float)


def plain_answer(case: Case) -> tuple[bool, Point | None]:
    """Whether plain CVXPY reaches a verdict on a fresh copy with constants for parameters; and its
    point, if any.
    """
    try:
        with warnings.catch_warnings(action="ignore"):
            problem, variables = case.build(with_parameters=False)
            problem.solve("CLARABEL")
    except Exception:
        return False, None
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return problem.status == cp.INFEASIBLE and not case.is_feasible, None
    return True, {name: dense(variable.value) for name, variable in variables.items()}


def value_beyond(
    case: Case, threshold: float, returned: Point, plain: Point | None
) -> float | None:
    """The objective at a feasible point where it is better than the threshold, if one is found."""

    def is_better(point: Point) -> bool:
        return case.sign * case.value(point) < case.sign * threshold

    for coordinates in _suggestions(case, returned, plain):
        for share in REPAIRS:
            point = case.space.point((1 - share) * coordinates)
            if not is_better(point):
                break
            if _meets_inequalities(case, point):
                return case.value(point)
    return None


def _meets_inequalities(case: Case, point: Point) -> bool:
    rows = (row for row in case.rows if not row.is_equality)
    return all(
        (row.node.twin(point) <= row.limit + ROUNDING * np.abs(row.limit)).all() for row in rows
    )


def _suggestions(case: Case, returned: Point, plain: Point | None) -> Iterator[np.ndarray]:
    start = case.space.coordinates(returned)
    yield start
    if case.space.dimension == 0:
        return
    ends = [
        case.space.coordinates(point)
        for point in (plain, case.anchor, case.edge)
        if point is not None
    ]
    ends.append(_local_search(case, start))
    for end in ends:
        for share in SHARES:
            yield start + share * (end - start)


def _local_search(case: Case, start: np.ndarray) -> np.ndarray:
    """A few steps of sequential quadratic programming on the twins. It finds what both compilers
    would miss.
    """
    rows = [row for row in case.rows if not row.is_equality]

    def objective(coordinates: np.ndarray) -> float:
        return case.sign * case.value(case.space.point(coordinates))

    def slacks(coordinates: np.ndarray) -> np.ndarray:
        point = case.space.point(coordinates)
        return -np.concatenate([row.excess(point) for row in rows])

    constraints = {"type": "ineq", "fun": slacks}
    try:
        found = optimize.minimize(
            objective,
            start,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": SEARCH_STEPS},
        )
    except (ValueError, np.linalg.LinAlgError):  # A step went so far that a twin overflowed.
        return start
    return found.x if np.isfinite(found.x).all() else start
