"""From a CVXPY problem to matrices, once, and from a point of the matrices back to the variables."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solution import Solution as CvxpySolution
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

from cvxport.conic.presolve import condensed
from cvxport.conic.program import Affine, Cones, Program, rescaled, selector
from cvxport.conic.scaling import Scaling
from cvxport.conic.units import Link, estimate_units
from cvxport.data.checks import Array
from cvxport.errors import InputError

Point = dict[int, Array]


class _Matrices(CLARABEL):
    """A CVXPY solver that solves nothing. It asks for Clarabel's format, and allows integers."""

    MIP_CAPABLE = True
    MI_SUPPORTED_CONSTRAINTS: ClassVar = CLARABEL.SUPPORTED_CONSTRAINTS

    def name(self) -> str:
        return "CVXPORT"

    def invert(self, y: Array, inverse_data: Any) -> CvxpySolution:
        return CvxpySolution(cp.OPTIMAL, 0.0, {inverse_data[self.VAR_ID]: y}, {}, {})


class Compiled:
    """A problem as a scaled ``Program`` that is always minimised.

    ``watched`` are affine expressions, which come back in ``maps`` as functions of the program's variables.
    Each of ``links`` is (i, j, magnitude): watched[i] is a variable of size magnitude(sizes of watched[j]).
    ``condense`` writes the quadratic objective in the user's variables, even if that makes it dense.
    ``parametric`` keeps every row, and how it depends on the parameters, for a ``Certificate``.
    """

    def __init__(
        self,
        objective: Any,
        constraints: Sequence[cp.Constraint],
        watched: Sequence[cp.Expression] = (),
        links: Sequence[tuple[int, int, Callable[[Array], float]]] = (),
        condense: bool = False,
        parametric: bool = False,
    ) -> None:
        # A watched expression is compiled as one more constraint, whose rows are then taken out again.
        markers = [cp.NonNeg(expression) for expression in watched or [cp.Variable()]]
        problem = cp.Problem(objective, [*constraints, *markers])
        try:
            data, self._chain, self._inverse = problem.get_problem_data(
                _Matrices(), ignore_dpp=not parametric, solver_opts={}
            )
        except ValueError as error:
            raise InputError(f"CVXPY cannot compile the problem: {error}") from error
        self.stuffed = data["param_prob"] if parametric else None
        self._raw, self._raw_maps, owners, self._kept = _split(data, float(self._inverse[-1]["offset"]), markers)

        starts = np.sort(list(data["param_prob"].var_id_to_col.values()))
        self._blocks = np.searchsorted(starts, np.arange(self._raw.width), side="right") - 1
        hints = [Link(self._raw_maps[i].matrix.indices[0], self._raw_maps[j], size) for i, j, size in links]
        units, self._lift = estimate_units(self._raw, owners, self._blocks, hints), None
        if self._raw.P.nnz and not parametric:
            keep = np.concatenate([each.matrix.indices for each in self._raw_maps])
            self._raw, self._lift = condensed(self._raw, keep, condense)
        self._scale(units)

    def rescale_to(self, y: Array) -> None:
        """Take the units from a rough solution, where it has anything to say, and not from the data."""
        sizes = np.bincount(self._blocks, np.abs(y[: self._raw.width])) / np.bincount(self._blocks)
        self._scale(self.scaling.units * np.where(sizes > 1e-7, sizes, 1.0)[self._blocks])

    def point(self, y: Array, zeros: tuple[int, Array] | None = None) -> Point:
        """The value of each CVXPY variable, by id. Rounding error past a simple bound is removed.

        ``zeros`` names a watched expression and those of its entries, each one variable, that must be exactly 0.
        """
        y = np.clip(self.unscaled(y), *self._raw.box)
        if self._raw.integers.size:  # Given the integers, a row such as w ≤ high · z is a simple bound too.
            whole = y[self._raw.integers] = np.round(y[self._raw.integers])
            continuous, on_integers = self._without_integers
            y = np.clip(y, *replace(continuous, b=continuous.b - on_integers @ whole).box)
        if zeros is not None:
            (matrix, offset), entries = self._raw_maps[zeros[0]], zeros[1]
            y[matrix.indices[entries]] = -offset[entries] / matrix.data[entries]
        return self._unpack((y if self._lift is None else self._lift.at(y)) + 0.0)

    @cached_property
    def _without_integers(self) -> tuple[Program, Any]:
        others = np.ones(self._raw.width)
        others[self._raw.integers] = 0.0
        A = rescaled(self._raw.A, None, others).copy()
        A.eliminate_zeros()
        return replace(self._raw, A=A), self._raw.A[:, self._raw.integers]

    def units(self) -> dict[int, float]:
        """The typical size of an entry of each CVXPY variable, by id."""
        unpacked = self._unpack(self.scaling.units)
        return {key: float(abs(unit).max()) if np.size(unit) else 0.0 for key, unit in unpacked.items()}

    def unscaled(self, y: Array) -> Array:
        return y[: self._raw.width] * self.scaling.units

    def unscaled_dual(self, z: Array) -> Array:
        """The multiplier of every row that CVXPY made."""
        multipliers = np.zeros(len(self._kept))
        multipliers[self._kept] = self.scaling.original_dual(z[: len(self._raw.b)])
        return multipliers

    def _unpack(self, y: Array) -> Point:
        return self._chain.invert(y, self._inverse).primal_vars

    def _scale(self, units: Array) -> None:
        units[self._raw.integers] = 1.0
        self.scaling = Scaling(self._raw, units)
        self.program = self.scaling.program
        self.maps = [Affine(rescaled(matrix, None, units), offset) for matrix, offset in self._raw_maps]


def _split(data: Any, offset: float, markers: list[Any]) -> tuple[Program, list[Affine], Array, Array]:
    """The program without the markers, the markers' maps, the constraint of each row, and which rows were kept."""
    stuffed, dims = data["param_prob"], data["dims"]
    A, b, q = sp.csr_array(data["A"]), np.asarray(data["b"], dtype=float), np.asarray(data["c"], dtype=float)
    A.eliminate_zeros()
    P = sp.csr_array(data["P"]) if "P" in data else sp.csr_array((len(q), len(q)))
    P.eliminate_zeros()
    linear = np.arange(len(b)) < dims.zero + dims.nonneg
    vacuous = linear & (np.arange(len(b)) >= dims.zero) & (b == np.inf)
    if not all(np.isfinite(part).all() for part in (A.data, P.data, q, b[~vacuous], offset)):
        raise InputError("the problem has a constant or parameter that is NaN or infinite")

    sizes = [constraint.size for constraint in stuffed.constraints]
    owners = np.repeat(np.arange(len(sizes)), sizes)
    ends = dict(zip((constraint.id for constraint in stuffed.constraints), np.cumsum(sizes)))
    kept, maps = ~vacuous, []
    for marker in markers:
        rows = slice(ends[marker.id] - marker.size, ends[marker.id])
        maps.append(Affine(-A[rows], b[rows]))
        kept[rows] = False

    cones = [Cones("zero", dims.zero), Cones("nonnegative", int(kept[linear].sum()) - dims.zero)]
    cones += [Cones("second-order", size, len(list(run))) for size, run in groupby(dims.soc)]
    cones += [Cones("semidefinite", order * (order + 1) // 2) for order in dims.psd]
    cones += [Cones("exponential", 3, dims.exp)]
    cones += [Cones("power", 3, len(list(run)), (alpha, 1 - alpha)) for alpha, run in groupby(dims.p3d)]
    cones += [Cones("power", len(alphas) + 1, 1, tuple(alphas)) for alphas in dims.pnd]

    booleans = np.array([index[0] for index in stuffed.x.boolean_idx], dtype=int)
    integers = np.r_[booleans, [index[0] for index in stuffed.x.integer_idx]].astype(int)
    present = tuple(cone for cone in cones if cone.size * cone.count)
    program = Program((P + P.T).tocsr() / 2 if P.nnz else P, q, offset, A[kept], b[kept], present, integers)
    owners = owners[kept]
    if booleans.size:
        unit_box = [selector(booleans, len(q), sign) for sign in (1.0, -1.0)]
        program = program.restricted(unit_box, [np.ones(len(booleans)), np.zeros(len(booleans))])
        owners = np.r_[owners, np.full(2 * len(booleans), len(sizes))]
    return program, maps, owners, kept
