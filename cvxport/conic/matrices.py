"""Turning a problem into matrices: directly where its parts are familiar, and otherwise by CVXPY's compilation."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.eval_params import EvalParams
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from cvxport.conic.program import Affine, Cones, Program
from cvxport.conic.stuffing.affine import Unfamiliar
from cvxport.conic.stuffing.stuffed import Stuffed
from cvxport.conic.variables import holding
from cvxport.data.checks import Array
from cvxport.data.sparse import row_lengths, run_starts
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

    def invert(self, pair: tuple[Array, Array | None], inverse_data: Any) -> CvxpySolution:
        answer = SimpleNamespace(status="Solved", x=pair[0], z=pair[1], obj_val=0.0, solve_time=0.0, iterations=0)
        return super().invert(answer, inverse_data)


class Matrices:
    """A problem as a ``Program`` that is always minimised, in the user's own units.

    ``watched`` are affine expressions, which come back in ``maps`` as functions of the program's variables.
    ``parametric`` keeps how the data depend on the parameters.
    """

    def __init__(
        self, objective: Any, constraints: Sequence[cp.Constraint], watched: Sequence[cp.Expression], parametric: bool
    ) -> None:
        source: Stuffed | _ByCvxpy | None = None
        if not parametric:
            with suppress(Unfamiliar):
                source = Stuffed(objective, constraints, watched)
        self._take(source or _ByCvxpy(objective, constraints, watched, parametric), parametric)

    def again(self) -> "Matrices":
        """For the parameters' present values. Raises Unfamiliar if CVXPY compiled it."""
        if not isinstance(self.source, Stuffed):
            raise Unfamiliar
        twin, source = copy.copy(self), self.source.again()
        if source.program.A is self.source.program.A:
            twin.source, costs = source, (source.program.q, source.program.offset)
            twin.program = self.program.with_costs(*costs)
            _require_finite(costs)
        else:
            twin._take(source, False)
        return twin

    def _take(self, source: "Stuffed | _ByCvxpy", parametric: bool) -> None:
        self.source = source
        whole, self.maps, self.unpack = _checked(source.program, source.maps), source.maps, source.unpack
        self.kept = np.isfinite(whole.b)  # Which of the source's rows are in the program.
        self.booleans = np.empty(0, dtype=int)
        if isinstance(source, _ByCvxpy):
            self.kept, self.booleans, self.stuffed = self.kept & ~source.is_marker, source.booleans, source.stuffed
        self.program, self.owners = whole if self.kept.all() else whole.keeping(self.kept), source.owners[self.kept]
        self.blocks = source.starts.searchsorted(np.arange(whole.width), side="right") - 1

        # Multipliers on rows that CVXPY does not know would be missing from the sensitivities.
        self._floors = _floors_of_pairs(self.program, self.owners) if not parametric else _Floors.none()
        columns, floors = self._floors[:2]
        if self.booleans.size or columns.size:
            low = np.concatenate([np.zeros(len(self.booleans)), floors])
            high = np.array([1.0, np.inf]).repeat([len(self.booleans), len(floors)])
            self.program = self.program.boxed(np.append(self.booleans, columns), low, high)
            added = np.full(len(self.program.b) - len(self.owners), source.owners.max(initial=-1) + 1)
            self.owners = np.append(self.owners, added)

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each constraint, by id, from those of the program's rows. It must have no integers."""
        count, floors = np.count_nonzero(self.kept), self._floors
        own, on_floors = z[:count], z[count:]
        if floors.columns.size:  # A floor is the sum of two rows, and hands its share back.
            for rows in (floors.first, floors.second):
                np.add.at(own, rows, on_floors * floors.factors)
        every = np.zeros(len(self.kept))
        every[self.kept] = own
        return self.source.dual_values(y, every)


class _ByCvxpy:
    """What ``Stuffed`` is, for any problem. A watched expression is one more constraint, whose rows are marked."""

    def __init__(
        self, objective: Any, constraints: Sequence[cp.Constraint], watched: Sequence[cp.Expression], parametric: bool
    ) -> None:
        markers = [cp.NonNeg(expression) for expression in watched or [cp.Variable()]]
        data, self._chain, self._inverse = _problem_data(cp.Problem(objective, [*constraints, *markers]), parametric)
        self.stuffed = stuffed = data["param_prob"]
        self.program = whole = _program(data, float(self._inverse[-1]["offset"]))
        sizes = [constraint.size for constraint in stuffed.constraints]
        ends = dict(zip((constraint.id for constraint in stuffed.constraints), np.cumsum(sizes)))
        self.is_marker, self.maps = np.zeros(len(whole.b), dtype=bool), list[Affine]()
        for marker in markers:
            rows = slice(ends[marker.id] - marker.size, ends[marker.id])
            self.maps.append(Affine(-whole.A[rows], whole.b[rows]))
            self.is_marker[rows] = True
        self.owners, self.starts = np.repeat(np.arange(len(sizes)), sizes), np.sort([*stuffed.var_id_to_col.values()])
        self.booleans = np.array([index[0] for index in stuffed.x.boolean_idx], dtype=int)

    def unpack(self, y: Array) -> Point:
        """The value of each CVXPY variable, by id."""
        values = self._chain.invert((y, None), self._inverse).primal_vars
        return {key: value.toarray() if sp.issparse(value) else value for key, value in values.items()}

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        return self._chain.invert((y, z), self._inverse).dual_vars


def _problem_data(problem: cp.Problem, parametric: bool) -> Any:
    if not parametric and problem.parameters():  # Left to ignore them, CVXPY trips over a partial_optimize.
        problem = EvalParams().apply(problem)[0]

    def compile_it() -> Any:
        return problem.get_problem_data(_NoSolver(), ignore_dpp=not parametric, solver_opts={})

    try:
        try:
            return compile_it()
        except (ValueError, TypeError):  # Atoms such as sum_largest trip over the values that an earlier solve left.
            with holding(problem.variables(), {}):
                return compile_it()
    except (NotImplementedError, cp.SolverError) as error:
        raise UnsupportedProblemError(f"CVXPY has no conic form for the problem: {error}") from error
    except ValueError as error:
        raise InputError(f"CVXPY cannot compile the problem: {error}") from error


def _checked(program: Program, maps: Sequence[Affine]) -> Program:
    """A limit may be +inf. Any other number that is not finite is refused."""
    limits = program.b[~(program.rows("nonnegative") & (program.b == np.inf))]
    parts = [program.A.data, program.P.data, program.q, limits, program.offset]
    _require_finite([*parts, *(part for matrix, offset in maps for part in (matrix.data, offset))])
    return program


def _require_finite(parts: Sequence[Any]) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise InputError("the problem has a constant or parameter that is NaN or infinite")


def _program(data: Any, offset: float) -> Program:
    stuffed, dims = data["param_prob"], data["dims"]
    A, b, q = sp.csr_array(data["A"]), np.asarray(data["b"], dtype=float), np.asarray(data["c"], dtype=float)
    A.eliminate_zeros()
    P = sp.csr_array(data["P"]) if "P" in data else sp.csr_array((len(q), len(q)))
    P.eliminate_zeros()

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


class _Floors(NamedTuple):
    """Each of the ``columns`` has a floor, whose row is a factor times the sum of a first and a second row."""

    columns: Array
    floors: Array
    factors: Array
    first: Array
    second: Array

    @classmethod
    def none(cls) -> "_Floors":
        return cls(*[np.empty(0, dtype=int)] * 5)


def _floors_of_pairs(program: Program, owners: Array) -> _Floors:
    """The floors that neighbouring constraints imply by adding up to a bound on one variable.

    CVXPY writes t ≥ |x| as t ≥ x and t ≥ −x. That t ≥ 0 is then in no single row.
    """
    A, inequalities = program.A, program.rows("nonnegative").nonzero()[0]
    edges = [*inequalities[run_starts(owners[inequalities])].tolist(), *(inequalities[-1:] + 1).tolist()]
    found, every_length = [_Floors.none()], row_lengths(A)
    for first, second, end in zip(edges, edges[1:], edges[2:]):
        one, other = slice(A.indptr[first], A.indptr[second]), slice(A.indptr[second], A.indptr[end])
        lengths = every_length[first:second]
        if np.array_equal(A.indices[one], A.indices[other]) and np.array_equal(lengths, every_length[second:end]):
            sums, rows = A.data[one] + A.data[other], np.arange(len(lengths)).repeat(lengths)
            alone = (sums < 0) & (np.bincount(rows, sums != 0, len(lengths)) == 1)[rows] & (lengths > 1)[rows]
            pairs = first + rows[alone], second + rows[alone]
            floors = (program.b[pairs[0]] + program.b[pairs[1]]) / sums[alone]
            found.append(_Floors(A.indices[one][alone], floors, -1 / sums[alone], *pairs))
    return _Floors(*map(np.concatenate, zip(*found))) if len(found) > 1 else found[0]
