"""Unboundedness: a feasible point, and a direction from it in which the objective falls for ever."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.atom import Atom
from cvxpy.constraints import PSD, Equality, Inequality

from cvxport.atoms.expressions import POLYHEDRAL_ATOMS
from cvxport.compat.trees import nodes
from cvxport.data.checks import Array
from cvxport.measures.atom import MeasureAtom
from cvxport.proof.comparisons import balance_of
from cvxport.proof.points import direction_of, worst_violation
from cvxport.proof.terms import Terms, dense
from cvxport.proof.tolerances import NEGLIGIBLE

#: A direction is tested by a step of this many times the variables' sizes, which is beyond any
#: finite limit.
FAR = 1e40
#: A quantity *grows* along such a step if it changes by more than this, as a constant or a
#: logarithm does not.
GROWTH = FAR**0.5
#: The objective must fall by this fraction of its terms.
DISTINCT = 1e-6
#: A curved constraint must hold with this fraction of its growth to spare, which is ten times the
#: violation allowed.
MARGIN = 1e-5
#: A polyhedral constraint needs no margin, but may grow by only this fraction of its terms.
POLYHEDRAL_ERROR = 1e-13


def proves_unbounded(
    problem: cp.Problem, start: Mapping[int, Any], step: Mapping[int, Any], tolerance: float
) -> bool:
    """Whether start and start + step are feasible within ``tolerance``, and the objective falls in
    proportion.

    By convexity every point between them is feasible, but for integers; a direction in floating
    point is rational, so some multiple of it keeps those whole. So far out, the constants of the
    problem are lost in rounding, and only its behaviour at infinity is left. It is all judged by
    the user's own expressions.

    Whatever is curved and grows along the step must keep a margin. An error of ε in a curved
    constraint allows a move of √ε: ‖(x, z)‖ ≤ x says that z = 0, yet z = x / 10⁸ meets it to the
    last digit.
    """
    far = {key: start.get(key, 0.0) + each for key, each in step.items()}
    here = {key: start.get(key, 0.0) + 0.0 * each for key, each in step.items()}
    with np.errstate(all="ignore"):
        at_start = Terms(here)
        is_feasible = (
            _violation(problem, at_start) <= tolerance
            and _violation(problem, _Inflated(far, at_start)) <= tolerance
            and _meets_polyhedral_limits(problem, far)
            and _is_inside_cones(problem, at_start, far, tolerance)
        )
        if not is_feasible:
            return False
        size_at_start = at_start(problem.objective.expr)[1].item()
        without_residue = Terms(far, drop_negligible=True)
        value, size = (np.real(each).item() for each in without_residue(problem.objective.expr))
    least_fall = max(DISTINCT * size, GROWTH * size_at_start)
    return bool(-np.inf < direction_of(problem) * value < -least_fall)


def _meets_polyhedral_limits(problem: cp.Problem, far: Mapping[int, Any]) -> bool:
    """Whether the far point meets the piecewise linear constraints to within rounding error.

    The usual tolerance is too loose here: x ≤ y ≤ (1 − 1e-9) x + 1 limits x, though a solver cannot
    tell.
    """
    terms = Terms(far)
    for constraint in problem.constraints:
        is_polyhedral = not any(
            _is_curved(node) or isinstance(node, MeasureAtom) for node in nodes(constraint)
        )
        if is_polyhedral and isinstance(constraint, Equality | Inequality) and constraint.size:
            balance = balance_of(constraint, terms)
            if (
                balance.excess(constraint)
                > np.maximum(POLYHEDRAL_ERROR * balance.inexact_size, GROWTH)
            ).any():
                return False
    return True


class _Inflated(Terms):
    """An evaluator that adds MARGIN · |change since the start| to each convex atom, and takes it
    off each concave one.

    Piecewise linear atoms are left as they are.
    """

    def __init__(self, point: Mapping[int, Any], at_start: Terms) -> None:
        super().__init__(point)
        self._at_start = at_start

    def _evaluate(self, node: Any) -> tuple[Any, Any]:
        value, size = super()._evaluate(node)
        if not _is_curved(node):
            return value, size
        moved = self._moved(node, value)
        if not node.is_convex():
            return value - MARGIN * moved, size
        if not isinstance(node, MeasureAtom):
            # z² / x can be tiny beside x and still grow. So once it grows, its arguments' moves set
            # the margin.
            has_grown = moved > np.maximum(GROWTH, NEGLIGIBLE * size)
            farthest = max(self._moved(each, self(each)[0]).max(initial=0) for each in node.args)
            moved = np.maximum(moved, farthest * has_grown)
        return value + MARGIN * moved, size

    def _moved(self, node: Any, value: Any) -> Array:
        return np.abs(dense(value - self._at_start(node)[0]))


def _is_curved(node: Any) -> bool:
    if isinstance(node, MeasureAtom):
        return node.measure.cone != "linear"
    return (
        isinstance(node, Atom) and not isinstance(node, POLYHEDRAL_ATOMS) and not node.is_constant()
    )


def _violation(problem: cp.Problem, terms: Terms) -> float:
    terms(problem.objective.expr)  # For the conditions of its domain.
    return worst_violation(problem, terms, {})


def _is_inside_cones(
    problem: cp.Problem, at_start: Terms, far: Mapping[int, Any], tolerance: float
) -> bool:
    """The same margin, for constraints that are written as cones, and for semidefinite variables."""
    at_end = Terms(far)
    matrices = [each for each in problem.variables() if each.attributes["PSD"]]
    matrices += [-each for each in problem.variables() if each.attributes["NSD"]]
    for cone in [*problem.constraints, *at_start.conditions]:
        if isinstance(cone, PSD):
            matrices.append(cone.args[0])
        elif isinstance(cone, cp.SOC | cp.ExpCone | cp.PowCone3D | cp.PowConeND):
            arguments = list(cone.args)
            place = 0 if isinstance(cone, cp.SOC) else -1
            moved = dense(at_end(arguments[place])[0] - at_start(arguments[place])[0])
            # Tighten the cone: shrink the t of ‖x‖ ≤ t or the z of y·exp(x / y) ≤ z, or enlarge the
            # z of |z| ≤ mean.
            arguments[place] += (
                MARGIN * moved * (-1 if isinstance(cone, cp.SOC | cp.ExpCone) else 1)
            )
            if (
                _violation(cp.Problem(cp.Minimize(0), [cone.copy(arguments)]), Terms(far))
                > tolerance
            ):
                return False
    for matrix in matrices:
        value, size = map(dense, at_end(matrix))
        moves = value - dense(at_start(matrix)[0])
        moves = np.where(np.abs(moves) > np.maximum(GROWTH, NEGLIGIBLE * size), moves, 0.0)
        if not all(map(_is_definite_where_it_moves, moves.reshape(-1, *matrix.shape[-2:]))):
            return False
    return True


def _is_definite_where_it_moves(move: Array) -> bool:
    """Whether the rows that are not zero form a matrix that is positive definite, with the margin."""
    move = np.atleast_2d(move + np.conj(move.T)) / 2
    rows = move.any(axis=1)
    return bool((np.linalg.eigvalsh(move[np.ix_(rows, rows)]) > MARGIN * np.abs(move).max()).all())
