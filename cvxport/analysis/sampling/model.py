"""The user's function from scenarios to a problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.per_asset import axis_for
from cvxport.atoms.weights import Weights, as_vector
from cvxport.data.scenarios import Scenarios
from cvxport.errors import InputError
from cvxport.proof.result import Result
from cvxport.solving.solve import solve


@dataclass(frozen=True)
class Model:
    build: Callable[[Scenarios], Any]
    time_limit: float | None

    def posed(self, scenarios: Scenarios) -> tuple[cp.Problem, cp.Expression]:
        """The problem, and its weights."""
        built = self.build(scenarios)
        problem, w = built if isinstance(built, tuple) and len(built) == 2 else (built, None)
        if not isinstance(problem, cp.Problem) or not isinstance(w, cp.Expression | None):
            raise InputError(
                "the model must return a cp.Problem, or (problem, weights), not"
                f" {type(built).__name__}"
            )
        if w is None:
            found = [
                each for each in problem.variables() if isinstance(each, Weights)
            ] or problem.variables()
            if len(found) != 1:
                raise InputError(
                    "the model has several variables, so it must return (problem, weights)"
                )
            (w,) = found
        return problem, as_vector(w)

    def solve(self, problem: cp.Problem) -> Result:
        return solve(problem, time_limit=self.time_limit, progress=False)


def weights_of(result: Result, w: cp.Expression) -> pd.Series:
    return pd.Series(np.asarray(result[w]), axis_for(w))
