"""Unboundedness: a feasible point, and a direction from it in which the objective falls for ever."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from cvxport.proof.points import direction_of, worst_violation
from cvxport.proof.terms import Terms

#: A method shows its direction as a step this many times its units. No limit that is meant to be finite is so far out.
FAR = 1e40
#: The objective must fall by this share of its terms, which is a thousand times the error allowed in a constraint.
DISTINCT = 1e-6


def proves_unbounded(problem: cp.Problem, start: Mapping[int, Any], step: Mapping[int, Any], tolerance: float) -> bool:
    """Whether start and start + step are feasible, and the objective falls in proportion to the step.

    By convexity every point between them is feasible. So far out, the constants of the problem are lost in
    rounding, and only its behaviour at infinity is left. It is all judged by the user's own expressions.
    """
    far = {key: start.get(key, 0.0) + each for key, each in step.items()}
    here = {key: start.get(key, 0.0) + 0.0 * each for key, each in step.items()}
    with np.errstate(all="ignore"):
        if max(_violation_at(problem, point) for point in (here, far)) > tolerance:
            return False
        before = Terms(here)(problem.objective.expr)[1].item()
        value, size = (np.real(each).item() for each in Terms(far, tidy=True)(problem.objective.expr))
    return bool(-np.inf < direction_of(problem) * value < -max(DISTINCT * size, FAR**0.5 * before))


def _violation_at(problem: cp.Problem, point: Mapping[int, Any]) -> float:
    terms = Terms(point)
    terms(problem.objective.expr)  # For the conditions of its domain.
    return worst_violation(problem, terms, {})
