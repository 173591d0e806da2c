"""Carrying a solution over to the same model on other scenarios, whose variables are other objects."""

from contextlib import AbstractContextManager
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from cvxport.atoms.weights import assets_of
from cvxport.compat.variables import holding
from cvxport.data.checks import Array
from cvxport.proof.result import Result, point_of
from cvxport.proof.terms import dense


class Point(NamedTuple):
    """Plain numbers and any asset names, in the order of a problem's variables."""

    values: list[Array]
    labels: list[pd.Index | None]

    @classmethod
    def of(cls, problem: cp.Problem, result: Result) -> "Point":
        values, variables = point_of(result), problem.variables()
        return cls(
            [dense(values[each.id]) for each in variables], [assets_of(each) for each in variables]
        )

    def fits(self, problem: cp.Problem) -> bool:
        variables = problem.variables()
        return [each.shape for each in variables] == [each.shape for each in self.values] and all(
            labels is None or labels.equals(assets_of(each))
            for each, labels in zip(variables, self.labels)
        )

    def held_by(self, problem: cp.Problem) -> AbstractContextManager[None]:
        return holding(
            problem.variables(),
            {each.id: value for each, value in zip(problem.variables(), self.values)},
        )

    def objective_in(self, problem: cp.Problem) -> float:
        with self.held_by(problem), np.errstate(all="ignore"):
            return float(problem.objective.value)

    def generic(self) -> "Point":
        """Always the same random point, with no entry at zero, so that every coefficient shows in a
        value there.
        """
        random = np.random.default_rng(0)
        return self._replace(
            values=[np.asarray(random.uniform(0.1, 1, x.shape) / x.size) for x in self.values]
        )
