"""The matrices of any problem, by CVXPY's own compilation."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.compat.caches import fresh_matrix_forms
from cvxport.compat.chain import COMPARISONS, Chain
from cvxport.compat.spelling import respelled
from cvxport.compat.trees import parameter_values, with_constants
from cvxport.compat.variables import holding
from cvxport.conic.program import Affine, Cones, Program
from cvxport.conic.translation import Columns, Translation, joined, slacks_of
from cvxport.data.checks import Array
from cvxport.errors import InputError, UnsupportedProblemError


class ByCvxpy:
    """A problem's program as CVXPY compiles it, with the same attributes as ``Stuffed``.

    To obtain the matrix of a watched expression, it is compiled as an extra constraint, called a
    marker. The caller must drop the markers' rows, which are those in the mask ``is_marker``.
    """

    def __init__(
        self,
        objective: Any,
        constraints: Sequence[cp.Constraint],
        watched: Sequence[cp.Expression],
        parametric: bool,
    ) -> None:
        # CVXPY compiles nothing if a problem has no variable, so there is always one marker.
        markers = [cp.NonNeg(expression) for expression in watched or [cp.Variable()]]
        self._chain = _compiled(cp.Problem(objective, [*constraints, *markers]), parametric)
        self.stuffed = stuffed = self._chain.data["param_prob"]
        self.program = whole = _program(self._chain.data, self._chain.offset)
        sizes = [constraint.size for constraint in stuffed.constraints]
        ends = dict(zip((constraint.id for constraint in stuffed.constraints), np.cumsum(sizes)))
        self.is_marker = np.zeros(len(whole.b), dtype=bool)
        self.maps: list[Affine] = []
        for marker in markers:
            rows = slice(ends[marker.id] - marker.size, ends[marker.id])
            self.maps.append(Affine(-whole.A[rows], whole.b[rows]))
            self.is_marker[rows] = True
        self.constraint_of_row = np.repeat(np.arange(len(sizes)), sizes)
        self.first_columns = np.sort([*stuffed.var_id_to_col.values()])
        self.booleans = np.array([index[0] for index in stuffed.x.boolean_idx], dtype=int)
        self.translation = self._translation(markers)

    def _translation(self, markers: Sequence[cp.Constraint]) -> Translation:
        """The record of what each row should equal.

        For a constraint written with ==, <= or >=, that is the user's own expression. For any other
        it is the argument of the cone that CVXPY wrote.
        """
        record = self._chain.record
        stuffed = self.stuffed
        given = {each.id: each for each in record.given.constraints if type(each) in COMPARISONS}
        rows = joined([slacks_of(given.get(each.id, each)) for each in stuffed.constraints])
        places = {
            each: Columns(stuffed.var_id_to_col[each.id], each.shape) for each in stuffed.variables
        }
        # The key is id(variable) and not variable.id, since a symmetric variable and the vector of
        # its triangle have the same .id.
        columns = {(id(variable), False): place for variable, place in places.items()}
        replaced = record.replaced | columns

        def variables(y: Array) -> dict[int, Array]:
            values = {
                each.id: y[start:][: each.size].reshape(shape, order="F")
                for each, (start, shape) in places.items()
            }
            return self._chain.with_attributes(values)

        objective = record.given.objective.expr
        watched = [given[marker.id].args[0] for marker in markers]
        return Translation(objective, rows, watched, replaced, record.copies, variables)

    def unpack(self, y: Array) -> dict[int, Array]:
        """The value of each CVXPY variable, by id."""
        values = self._chain.invert((y, None)).primal_vars
        return {
            key: value.toarray() if sp.issparse(value) else value for key, value in values.items()
        }

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        return self._chain.invert((y, z)).dual_vars


def _compiled(problem: cp.Problem, parametric: bool) -> Chain:
    if not parametric and problem.parameters():
        parts = with_constants([problem.objective, *problem.constraints], parameter_values(problem))
        objective, *constraints = respelled(parts)  # A parameter's value may be sparse.
        problem = cp.Problem(objective, constraints)
    try:
        with fresh_matrix_forms(problem):
            try:
                return Chain(problem, ignore_dpp=not parametric)
            # Compiling some atoms, such as sum_largest, fails if the variables hold values from an
            # earlier solve. So try again with the values cleared.
            except (ValueError, TypeError):
                with holding(problem.variables(), {}):
                    return Chain(problem, ignore_dpp=not parametric)
    except (NotImplementedError, AssertionError, cp.SolverError) as error:
        raise UnsupportedProblemError(
            f"CVXPY has no conic form for the problem: {error}"
        ) from error
    except ValueError as error:
        raise InputError(f"CVXPY cannot compile the problem: {error}") from error


def _program(data: Any, offset: float) -> Program:
    """The program in the data that CVXPY prepares for a conic solver."""
    dims = data["dims"]
    A = sp.csr_array(data["A"])
    b = np.asarray(data["b"], dtype=float)
    q = np.asarray(data["c"], dtype=float)
    A.eliminate_zeros()
    P = sp.csr_array(data["P"]) if "P" in data else sp.csr_array((len(q), len(q)))
    P.eliminate_zeros()

    cones = [Cones("zero", dims.zero), Cones("nonnegative", dims.nonneg)]
    cones += [Cones("second-order", size, len(list(run))) for size, run in groupby(dims.soc)]
    cones += [Cones("semidefinite", order * (order + 1) // 2) for order in dims.psd]
    cones += [Cones("exponential", 3, dims.exp)]
    for alpha, run in groupby(dims.p3d):
        cones.append(Cones("power", 3, len(list(run)), (alpha, 1 - alpha)))
    cones += [Cones("power", len(alphas) + 1, 1, tuple(alphas)) for alphas in dims.pnd]

    x = data["param_prob"].x
    integers = np.array([index[0] for index in (*x.boolean_idx, *x.integer_idx)], dtype=int)
    present = tuple(cone for cone in cones if cone.size * cone.count)
    if sum(cone.size * cone.count for cone in present) != len(b):
        raise UnsupportedProblemError("CVXPY has no conic form for one of the constraints")
    return Program((P + P.T).tocsr() / 2 if P.nnz else P, q, offset, A, b, present, integers)
