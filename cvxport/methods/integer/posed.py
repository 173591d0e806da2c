"""A master for a tree search, whose objective may be the square of the user's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, multiply
from cvxpy.atoms.affine.hstack import Hstack
from cvxpy.atoms.affine.unary_operators import NegExpression

from cvxport.conic.program import Solution
from cvxport.methods.master import Master
from cvxport.methods.search import Search


class Posed:
    """With ``quadratic``, a norm is squared, and a quadratic objective is written in the user's
    variables.

    The same portfolio is best, and a square has a separable part where a norm has none.
    """

    def __init__(
        self, problem: cp.Problem, search: Search, watched: Sequence[cp.Expression], quadratic: bool
    ) -> None:
        square = (
            _square_of(problem.objective.expr)
            if quadratic and isinstance(problem.objective, cp.Minimize)
            else None
        )
        self.search, self.squared = search, square is not None
        posed = problem if square is None else cp.Problem(cp.Minimize(square), problem.constraints)
        self.master = Master(posed, search, watched, condense=quadratic)

    def in_user_units(self, bound: float) -> float:
        bound *= self.master.compiled.scaling.objective
        return math.sqrt(max(bound, 0)) if self.squared else bound

    @property
    def cutoff(self) -> float:
        """``search.cutoff`` in the program's units."""
        cutoff = self.search.cutoff
        if self.squared:  # A norm that is zero but for noise cannot be improved on.
            cutoff = cutoff**2 if cutoff > 0 else -np.inf
        return cutoff / self.master.compiled.scaling.objective

    def prove(self, solution: Solution) -> None:
        """Take the bound of a relaxation of the whole problem."""
        bound = self.in_user_units(solution.bound) / self.master.compiled.scaling.objective
        self.master.prove(replace(solution, bound=bound))


def _square_of(expression: cp.Expression) -> cp.Expression | None:
    """The square of a positive multiple of a Euclidean norm; None for anything else."""
    if isinstance(expression, cp.Pnorm) and expression.p == 2 and expression.args[0].is_affine():
        vector = expression.args[0]
        first, *rest = map(cp.sum_squares, vector.args if isinstance(vector, Hstack) else [vector])
        return sum(rest, first)
    factor, inner = _scaled_part(expression)
    square = _square_of(inner) if factor > 0 and inner is not expression else None
    return None if square is None else factor**2 * square


def _scaled_part(expression: cp.Expression) -> tuple[float, cp.Expression]:
    """A scalar expression as a number times another. That is itself, if it is no such product."""
    if isinstance(expression, NegExpression):
        return -1.0, expression.args[0]
    if isinstance(expression, multiply | DivExpression) and expression.size == 1:
        first, second = expression.args
        if second.is_constant() and (number := float(np.ravel(second.value)[0])):
            return (number if isinstance(expression, multiply) else 1 / number), first
        if first.is_constant() and isinstance(expression, multiply):
            return float(np.ravel(first.value)[0]), second
    return 1.0, expression
