"""What a resample's weights are worth on all the scenarios, however the model is written."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.analysis.sampling.model import Model
from cvxport.analysis.sampling.points import Point
from cvxport.atoms.per_asset import axis_for
from cvxport.atoms.readable import describe_constraint
from cvxport.data.scenarios import Scenarios
from cvxport.errors import InfeasibleError, LimitError, SolverError, UnboundedError
from cvxport.proof.points import verify
from cvxport.proof.tolerances import FEASIBILITY


class Retrial(NamedTuple):
    value: float | None
    caveat: str | None = None  # What the value leaves out, or why there is none.


def retrial(model: Model, scenarios: Scenarios, point: Point, weights: pd.Series) -> Retrial:
    """The best objective with these weights. Any other variable, such as t in cvar ≤ t, is chosen
    afresh.

    A limit on the weights alone is checked and not imposed, so that weights that break it still
    have a value.
    """
    problem, w = model.posed(scenarios)
    variables, own = problem.variables(), {each.id for each in w.variables()}
    is_determined = not w.is_affine() or sum(each.size for each in w.variables()) <= w.size
    if is_determined and point.fits(problem):
        limits = [
            each for each in problem.constraints if all(part.id in own for part in each.variables())
        ]
        caveat = _breach(problem, limits, point)
        if len(own) == len(variables):
            return Retrial(point.objective_in(problem), caveat)
        pins = [each == value for each, value in zip(variables, point.values) if each.id in own]
    elif w.is_affine() and weights.index.isin(axis_for(w)).all():
        limits, caveat, pins = (
            [],
            None,
            [w == weights.reindex(axis_for(w), fill_value=0.0).to_numpy()],
        )
    else:
        return Retrial(None, "the model has other variables there")

    checked = {each.id for each in limits}
    rest = [each for each in problem.constraints if each.id not in checked]
    try:
        return Retrial(model.solve(cp.Problem(problem.objective, [*rest, *pins])).value, caveat)
    except InfeasibleError:
        caveat = "no values of the other variables meet the constraints"
    except (UnboundedError, LimitError, SolverError) as error:
        caveat = str(error)
    return Retrial(point.objective_in(problem) if point.fits(problem) else None, caveat)


def _breach(problem: cp.Problem, limits: list[cp.Constraint], point: Point) -> str | None:
    values = {each.id: value for each, value in zip(problem.variables(), point.values)}

    def is_broken(constraints: list[cp.Constraint]) -> bool:
        verdict = verify(cp.Problem(problem.objective, constraints), values)
        return bool(np.isfinite(verdict.objective) and verdict.violation > FEASIBILITY)

    if not is_broken(limits):
        return None
    if is_broken([]):
        return "they are outside the bounds of a variable"
    broken = next((each for each in limits if is_broken([each])), None)
    return (
        "they break the constraints"
        if broken is None
        else f"they break {describe_constraint(broken)}"
    )
