"""From a CVXPY problem to a well-scaled program, and from a point of that back to the variables."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from cvxport.conic.compile.matrices import Matrices, Point
from cvxport.conic.compile.scaling.layout import Layout, Link
from cvxport.conic.compile.scaling.rescale import Scaling
from cvxport.conic.compile.scaling.units import MAX_UNIT, estimate_units
from cvxport.conic.program import Affine, Program, Solution
from cvxport.conic.reductions.condensed import Condense, Condensed, condensed
from cvxport.conic.reductions.reduction import Reduction
from cvxport.conic.reductions.relaxed_limits import RelaxedLimits
from cvxport.data.checks import Array
from cvxport.data.sparse import rescaled

#: An entry of a scaled point within this distance of zero or of a bound is moved exactly onto it.
SNAP = 1e-11
#: When units are revised from an approximate solution, a scaled variable below this fraction of the
#: largest counts as zero, since it may be only the solver's error.
NEGLIGIBLE_FRACTION = 1e-7
#: The units count as wrong if a solution's largest variable differs from its expected size by more
#: than this factor, in either direction.
MAX_UNIT_ERROR = 100.0


class Guess(NamedTuple):
    """The settings for scaling a program. They affect speed and accuracy, but no proof's validity.

    A variable's *unit* is its expected size at the optimum. The scaled variable is divided by it.
    """

    #: Whether to drop very loose limits and lower huge penalties; see ``RelaxedLimits``.
    ease: bool = False
    #: Where the units come from. "data": the constants that the variables must match. "limits": the
    #: largest values that the inequalities allow. "given": all are 1, as the user wrote them.
    source: Literal["data", "limits", "given"] = "data"
    #: Units taken from an earlier solution of the same program. If set, ``source`` is ignored.
    units: Array | None = None
    #: The largest coefficient of the scaled objective. Raising it resolves an optimum near zero.
    zoom: float = 1.0
    #: Whether the lower bound of a variable whose penalty was lowered is relaxed very slightly.
    room: bool = True


class Compiled:
    """A problem as a scaled ``Program`` to be minimised, with the way back to the user's variables.

    Three reductions are applied to the matrices in turn: ``Condensed``, ``RelaxedLimits`` and
    ``Scaling``. Each of ``links`` is a triple (i, j, magnitude), which says that ``maps[i]`` is the
    epigraph variable of a measure of ``maps[j]``; see ``Link``. ``condense`` writes the quadratic
    objective in the user's variables, even if that makes it dense. ``parametric`` leaves the
    objective as CVXPY wrote it, so that the multipliers give sensitivities to the parameters.
    """

    def __init__(
        self,
        matrices: Matrices,
        guess: Guess,
        links: Sequence[tuple[int, int, Callable[[Array], float]]] = (),
        condense: Condense = False,
        parametric: bool = False,
    ) -> None:
        self.matrices = matrices
        self.guess = guess
        self._links = links
        self._condense = condense
        self.sizes = self._expected_sizes()

        # Eliminate the auxiliary variables of a quadratic objective.
        self._condensed = Reduction(matrices.program)
        if matrices.program.P.nnz and not parametric:
            watched_columns = [each.matrix.indices for each in matrices.maps]
            keep = np.concatenate([np.empty(0, dtype=int), *watched_columns])
            self._condensed = condensed(matrices.program, keep, condense)
        self._unscaled = self._condensed.program

        # Drop loose limits and lower huge penalties.
        self.relaxed_limits = RelaxedLimits(
            self._unscaled,
            self.sizes,
            limits=guess.ease,
            penalties=guess.ease and not parametric,
            relax_bounds=guess.room,
        )

        # Scale. Integer variables are left as they are, so that they stay whole numbers.
        units = self.sizes.copy()
        units[self._unscaled.integers] = 1.0
        self.scaling = Scaling(
            self.relaxed_limits.program, units, self.relaxed_limits.penalised, guess.zoom
        )
        self.program = self.scaling.program
        self.maps = [
            Affine(rescaled(each.matrix, None, units), each.offset) for each in matrices.maps
        ]

    def _expected_sizes(self) -> Array:
        """The expected size of each variable, from the source that the guess names."""
        matrices, guess = self.matrices, self.guess
        if guess.units is not None and len(guess.units) == matrices.program.width:
            return guess.units
        if guess.source == "given":
            return np.ones(matrices.program.width)
        links = [
            Link(matrices.maps[i].matrix.indices[0], matrices.maps[j], magnitude)
            for i, j, magnitude in self._links
        ]
        layout = Layout(
            matrices.constraint_of_row, matrices.variable_of_column, matrices.booleans, links
        )
        return estimate_units(matrices.program, layout, reach_limits=guess.source == "limits")

    def differs_only_in_costs(self, matrices: Matrices) -> bool:
        """Whether these matrices give this scaled program with only q and the offset changed."""
        return (
            matrices.program.A is self.matrices.program.A and not self.relaxed_limits.penalised.size
        )

    def again(self, matrices: Matrices) -> "Compiled":
        """The same problem in the same units, given its matrices for new parameter values."""
        if not self.differs_only_in_costs(matrices):
            same_units = self.guess._replace(units=self.sizes)
            return Compiled(matrices, same_units, self._links, self._condense)
        q, offset = matrices.program.q, matrices.program.offset
        if isinstance(self._condensed, Condensed):
            q, offset = self._condensed.costs(matrices.program)
        scale = self.scaling.objective
        updated = copy.copy(self)
        updated.matrices = matrices
        updated.program = self.program.with_costs(q * self.scaling.units / scale, offset / scale)
        return updated

    def is_far_off(self, y: Array) -> bool:
        """Whether the approximate solution y shows the units to be wrong. False if y is zero."""
        largest = self._relative_sizes(y).max()
        return bool(largest > MAX_UNIT_ERROR or 0 < largest < 1 / MAX_UNIT_ERROR)

    def better_guess(self, y: Array) -> Guess:
        """The guess whose units are the sizes of the variables in the approximate solution y."""
        sizes = self._relative_sizes(y)
        # A variable that is zero in y has its unit shrunk as the largest variable's is, if at all.
        default = min(max(sizes.max(), NEGLIGIBLE_FRACTION), 1.0)
        by_variable = np.where(sizes > NEGLIGIBLE_FRACTION * default, sizes, default)
        factors = by_variable[self.matrices.variable_of_column]
        factors[self.matrices.booleans] = 1.0
        return self.guess._replace(units=np.clip(self.sizes * factors, 1 / MAX_UNIT, MAX_UNIT))

    def _relative_sizes(self, y: Array) -> Array:
        """For each CVXPY variable, the mean over its entries of |value| / expected size."""
        variables = self.matrices.variable_of_column
        scaled = np.abs(y[: len(variables)]).clip(max=MAX_UNIT)
        relative = scaled * (self.scaling.units / self.sizes)
        return np.bincount(variables, relative) / np.bincount(variables)

    # The point of a failed solver may overflow. No warning is needed, as ``proof`` will reject it.
    @np.errstate(all="ignore")
    def point(self, y: Array, zeros: tuple[int, Array] | None = None, snap: float = SNAP) -> Point:
        """The value of each CVXPY variable at the scaled point y, by id.

        Entries of y within ``snap`` of zero or of a bound are moved onto it. ``zeros`` is a pair
        (i, entries): those entries of ``maps[i]``, each a function of one variable, are made 0.
        """
        y = self.unscaled(y)
        low, high = self._unscaled.box
        near = snap * self.sizes
        y[np.abs(y) <= near] = 0.0
        y = np.where(y <= low + near, low, np.where(y >= high - near, high, y))
        # Once the integers z are rounded, a row such as w ≤ high · z is a simple bound. Clip to it.
        integers = self._unscaled.integers
        if integers.size:
            rounded = y[integers] = np.round(y[integers])
            continuous, integer_columns = self._without_integers
            y = np.clip(y, *replace(continuous, b=continuous.b - integer_columns @ rounded).box)
        if zeros is not None:
            number, entries = zeros
            matrix, offset = self.matrices.maps[number]
            y[matrix.indices[entries]] = -offset[entries] / matrix.data[entries]
        if isinstance(self._condensed, Condensed):
            y = self._condensed.map.at(y)
        return self.matrices.unpack(y + 0.0)  # Adding zero turns −0.0 into 0.0.

    def unscaled(self, y: Array) -> Array:
        return y[: self._unscaled.width] * self.scaling.units

    def unscaled_dual(self, z: Array) -> Array:
        """The multiplier of every row that CVXPY made. The program must be ``parametric``."""
        multipliers = np.zeros(len(self.matrices.kept))
        multipliers[self.matrices.kept] = self.in_matrices(np.zeros(self._unscaled.width), z)[1]
        return multipliers

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each CVXPY constraint, by id. The program must have no integers."""
        return self.matrices.dual_values(*self.in_matrices(y, z))

    def in_matrices(self, y: Array, z: Array) -> tuple[Array, Array]:
        """Map a point and multipliers of the scaled program to those of ``matrices.program``."""
        solution = Solution("optimal", y, z)
        for reduction in (self.scaling, self.relaxed_limits, self._condensed):
            solution = reduction.undo(solution)
        return solution.y, solution.z

    @cached_property
    def _without_integers(self) -> tuple[Program, Any]:
        """The unscaled program without the integers' columns of A, and those columns."""
        others = np.ones(self._unscaled.width)
        others[self._unscaled.integers] = 0.0
        A = rescaled(self._unscaled.A, None, others).copy()
        A.eliminate_zeros()
        return replace(self._unscaled, A=A), self._unscaled.A[:, self._unscaled.integers]
