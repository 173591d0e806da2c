"""CVXPY's own compilation, which turns a problem into matrices."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from cvxport.conic.program import Affine, Cones, Program
from cvxport.conic.variables import holding
from cvxport.data.checks import Array
from cvxport.errors import InputError, UnsupportedProblemError

Point = dict[int, Array]


class _NoSolver(CLARABEL):
    """A CVXPY solver that solves nothing. It asks for Clarabel's format, and allows integers."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS: ClassVar = CLARABEL.SUPPORTED_CONSTRAINTS

    _name = "CVXPORT"

    def name(self) -> str:
        return self._name

    def can_solve(self, *_: Any) -> bool:
        """CVXPY wants a name of our own until it has asked this. Afterwards ``perspective`` looks the name up."""
        self._name = cp.CLARABEL
        return True

    def invert(self, y: Array, inverse_data: Any) -> CvxpySolution:
        return CvxpySolution(cp.OPTIMAL, 0.0, {inverse_data[self.VAR_ID]: y}, {}, {})


class Matrices:
    """A problem as a ``Program`` that is always minimised, in the user's own units.

    ``watched`` are affine expressions, which come back in ``maps`` as functions of the program's variables.
    ``parametric`` keeps how the data depend on the parameters.
    """

    def __init__(
        self, objective: Any, constraints: Sequence[cp.Constraint], watched: Sequence[cp.Expression], parametric: bool
    ) -> None:
        # A watched expression is compiled as one more constraint, whose rows are then taken out again.
        markers = [cp.NonNeg(expression) for expression in watched or [cp.Variable()]]
        data, self._chain, self._inverse = _problem_data(cp.Problem(objective, [*constraints, *markers]), parametric)
        self.stuffed = stuffed = data["param_prob"]
        whole = _program(data, float(self._inverse[-1]["offset"]))

        sizes = [constraint.size for constraint in stuffed.constraints]
        ends = dict(zip((constraint.id for constraint in stuffed.constraints), np.cumsum(sizes)))
        self.kept, self.maps = np.isfinite(whole.b), []  # Which of CVXPY's rows are in the program.
        for marker in markers:
            rows = slice(ends[marker.id] - marker.size, ends[marker.id])
            self.maps.append(Affine(-whole.A[rows], whole.b[rows]))
            self.kept[rows] = False
        self.program, self.owners = whole.keeping(self.kept), np.repeat(np.arange(len(sizes)), sizes)[self.kept]
        starts = np.sort(list(stuffed.var_id_to_col.values()))
        self.blocks = np.searchsorted(starts, np.arange(whole.width), side="right") - 1

        self.booleans = np.array([index[0] for index in stuffed.x.boolean_idx], dtype=int)
        # Multipliers on rows that CVXPY does not know would be missing from the sensitivities.
        columns, floors = (
            (self.booleans[:0], np.empty(0)) if parametric else _floors_of_pairs(self.program, self.owners)
        )
        low, high = np.append(np.zeros(len(self.booleans)), floors), np.full(len(self.booleans) + len(floors), np.inf)
        high[: len(self.booleans)] = 1.0
        if low.size:
            self.program = self.program.boxed(np.append(self.booleans, columns), low, high)
            self.owners = np.append(self.owners, np.full(len(self.program.b) - len(self.owners), len(sizes)))

    def unpack(self, y: Array) -> Point:
        """The value of each CVXPY variable, by id."""
        values = self._chain.invert(y, self._inverse).primal_vars
        return {key: value.toarray() if sp.issparse(value) else value for key, value in values.items()}


def _problem_data(problem: cp.Problem, parametric: bool) -> Any:
    def compile_it() -> Any:
        return problem.get_problem_data(_NoSolver(), ignore_dpp=not parametric, solver_opts={})

    try:
        try:
            return compile_it()
        except ValueError:  # Some atoms, such as sum_largest, trip over the values that an earlier solve left.
            with holding(problem.variables(), {}):
                return compile_it()
    except (NotImplementedError, cp.SolverError) as error:
        raise UnsupportedProblemError(f"CVXPY has no conic form for the problem: {error}") from error
    except ValueError as error:
        raise InputError(f"CVXPY cannot compile the problem: {error}") from error


def _program(data: Any, offset: float) -> Program:
    """All of CVXPY's rows. A limit of +inf is among them, and any other number that is not finite is refused."""
    stuffed, dims = data["param_prob"], data["dims"]
    A, b, q = sp.csr_array(data["A"]), np.asarray(data["b"], dtype=float), np.asarray(data["c"], dtype=float)
    A.eliminate_zeros()
    P = sp.csr_array(data["P"]) if "P" in data else sp.csr_array((len(q), len(q)))
    P.eliminate_zeros()
    vacuous = b == np.inf
    vacuous[: dims.zero] = vacuous[dims.zero + dims.nonneg :] = False
    if not all(np.isfinite(part).all() for part in (A.data, P.data, q, b[~vacuous], offset)):
        raise InputError("the problem has a constant or parameter that is NaN or infinite")

    cones = [Cones("zero", dims.zero), Cones("nonnegative", dims.nonneg)]
    cones += [Cones("second-order", size, len(list(run))) for size, run in groupby(dims.soc)]
    cones += [Cones("semidefinite", order * (order + 1) // 2) for order in dims.psd]
    cones += [Cones("exponential", 3, dims.exp)]
    cones += [Cones("power", 3, len(list(run)), (alpha, 1 - alpha)) for alpha, run in groupby(dims.p3d)]
    cones += [Cones("power", len(alphas) + 1, 1, tuple(alphas)) for alphas in dims.pnd]

    integers = np.array([index[0] for index in (*stuffed.x.boolean_idx, *stuffed.x.integer_idx)], dtype=int)
    present = tuple(cone for cone in cones if cone.size * cone.count)
    if sum(cone.size * cone.count for cone in present) != len(b):
        raise UnsupportedProblemError("CVXPY has no conic form for one of the constraints")
    return Program((P + P.T).tocsr() / 2 if P.nnz else P, q, offset, A, b, present, integers)


def _floors_of_pairs(program: Program, owners: Array) -> tuple[Array, Array]:
    """The columns t, and their floors, that neighbouring constraints imply by adding up to a bound on t alone.

    CVXPY writes t ≥ |x| as t ≥ x and t ≥ −x. That t ≥ 0 is then in no single row.
    """
    A, inequalities = program.A, np.flatnonzero(program.rows("nonnegative"))
    starts = inequalities[np.flatnonzero(np.diff(owners[inequalities], prepend=-1))]
    edges = np.append(starts, inequalities[-1:] + 1)
    columns, floors = [np.empty(0, dtype=int)], [np.empty(0)]
    for first, second, end in zip(edges, edges[1:], edges[2:]):
        one, other = slice(A.indptr[first], A.indptr[second]), slice(A.indptr[second], A.indptr[end])
        lengths = np.diff(A.indptr[first : second + 1])
        if np.array_equal(lengths, np.diff(A.indptr[second : end + 1])) and np.array_equal(
            A.indices[one], A.indices[other]
        ):
            sums, rows = A.data[one] + A.data[other], np.repeat(np.arange(len(lengths)), lengths)
            alone = (sums < 0) & (np.bincount(rows, sums != 0, len(lengths)) == 1)[rows] & (lengths > 1)[rows]
            columns.append(A.indices[one][alone])
            floors.append((program.b[first:second] + program.b[second:end])[rows[alone]] / sums[alone])
    return np.concatenate(columns), np.concatenate(floors)
