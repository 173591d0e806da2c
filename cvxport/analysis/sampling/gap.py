"""A confidence bound on the true optimality gap, by multiple replications (Mak, Morton and Wood,
1999).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cvxport.analysis.sampling.model import Model
from cvxport.analysis.sampling.points import Point
from cvxport.atoms.readable import describe_constraint
from cvxport.data.checks import Array
from cvxport.data.labels import positions
from cvxport.data.scenarios import Scenarios, as_scenarios, rows_of, table_of
from cvxport.errors import InputError, SolverError, UnboundedError, UnsupportedProblemError
from cvxport.proof.points import direction_of
from cvxport.proof.result import Result
from cvxport.proof.terms import dense

#: The same constraint, built twice, gives the same numbers to within this share.
ROUNDING = 1e-9


class Candidate(NamedTuple):
    """The answer on trial, and what it was found on."""

    point: Point
    limits: list[tuple[str, Array]]
    rows: int
    assets: pd.Index


class Batch(NamedTuple):
    gap: float
    # The objective at a random point. It differs between batches, unless the scenarios play no
    # part.
    probe: float


def candidate_of(problem: cp.Problem, result: Result, scenarios: Scenarios) -> Candidate:
    point = Point.of(problem, result)
    return Candidate(point, _limits(problem, point), len(scenarios), scenarios.assets)


def batch(model: Model, draw: Callable[..., Any], candidate: Candidate, seed: int) -> Batch:
    """By how much the candidate misses the optimum on fresh scenarios.

    The proven bound stands for that optimum, so a solve that stops short can only widen the gap.
    """
    scenarios = _drawn(draw, candidate, seed)
    problem, _ = model.posed(scenarios)
    _check_same_choices(problem, candidate)
    achieved, probe = (
        candidate.point.objective_in(problem),
        candidate.point.generic().objective_in(problem),
    )
    try:
        bound = model.solve(problem).bound
    except UnboundedError:
        return Batch(np.inf, probe)
    if bound is None:
        raise SolverError(
            "no bound was proven on a fresh batch of scenarios, so there is none on the true gap"
        )
    gap = direction_of(problem) * (achieved - bound)
    # Outside its domain, it has no value.
    return Batch(max(gap, 0.0) if np.isfinite(gap) else np.inf, probe)


def upper_bound(batches: list[Batch], confidence: float) -> float:
    """The mean gap, plus Student's one-sided quantile times its standard error."""
    gaps, probes = np.array(batches).T
    if len(set(gaps)) == 1 and np.isfinite(gaps[0]) and len(np.unique(probes)) == 1:
        raise InputError(
            "every batch gave the same objective; draw must use its seed, and the model the"
            " scenarios that it is given"
        )
    if np.isinf(gaps).any():
        return np.inf
    return float(
        gaps.mean() + stdtrit(len(gaps) - 1, confidence) * gaps.std(ddof=1) / np.sqrt(len(gaps))
    )


def _drawn(draw: Callable[..., Any], candidate: Candidate, seed: int) -> Scenarios:
    scenarios = as_scenarios(draw(candidate.rows, seed=seed))
    if len(scenarios) != candidate.rows:
        raise InputError(
            f"draw was asked for {candidate.rows:,} scenarios, and gave {len(scenarios):,}"
        )
    order = positions(scenarios.assets, candidate.assets, "what draw gave", "the returns")
    if scenarios.assets.equals(candidate.assets):
        return scenarios
    values = table_of(scenarios).rows(slice(None))
    ordered = pd.DataFrame(
        values if order is None else values[:, order], rows_of(scenarios), candidate.assets
    )
    return Scenarios(ordered, scenarios.probabilities)


def _check_same_choices(problem: cp.Problem, candidate: Candidate) -> None:
    """The bound compares two points of one feasible set, so that set must not move with the
    scenarios.
    """
    if not candidate.point.fits(problem):
        raise _refusal("the variables")
    limits = _limits(problem, candidate.point)
    if len(limits) != len(candidate.limits):
        raise _refusal("the constraints")
    for (_, fresh), (name, first) in zip(limits, candidate.limits):
        if fresh.shape != first.shape or not np.allclose(
            fresh, first, rtol=ROUNDING, atol=0, equal_nan=True
        ):
            raise _refusal(name)


def _refusal(what: str) -> UnsupportedProblemError:
    return UnsupportedProblemError(
        f"the gap bound needs the same feasible set for all scenarios, but they change {what}; "
        "move what depends on them into the objective, or leave out draw="
    )


def _limits(problem: cp.Problem, point: Point) -> list[tuple[str, Array]]:
    """Each bound, and both sides of each constraint: at the point, and at a random one."""
    variables = problem.variables()
    limits = [
        (f"the bounds of {variable.name()}", _numbers(variable.bounds))
        for variable in variables
        if variable.bounds
    ]
    for trial in (point, point.generic()):
        with trial.held_by(problem), np.errstate(all="ignore"):
            limits += [
                (f"the constraint {describe_constraint(each)}", _numbers(each.args))
                for each in problem.constraints
            ]
    return limits


def _numbers(parts: Any) -> Array:
    values = [each.value if isinstance(each, cp.Expression) else each for each in parts]
    return np.concatenate([np.ravel(dense(each)) for each in values])
