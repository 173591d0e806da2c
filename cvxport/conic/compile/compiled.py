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
from cvxport.conic.compile.scaling.units import EXTREME, estimate_units
from cvxport.conic.program import Affine, Program, Solution
from cvxport.conic.reductions.condensed import Condense, Condensed, condensed
from cvxport.conic.reductions.easing import Eased
from cvxport.conic.reductions.reduction import Reduction
from cvxport.data.checks import Array
from cvxport.data.sparse import rescaled

#: In scaled units, a solver's point this near a bound or zero is taken to be on it.
SNAP = 1e-11
#: A rough solution can shrink a unit by this factor at most. Less than that may be the solver's
#: noise.
MOST_SHRINKAGE = 1e-7
#: A guess is worth another solve if the rough solution shows it to be off by this factor.
FAR_OFF = 100.0


class Guess(NamedTuple):
    """How to scale a program. It is the methods' affair: nothing that the judge says depends on it."""

    #: Whether to leave out loose limits and lower huge penalties.
    ease: bool = False
    #: Units from the data, from how far the limits reach, or as the user wrote them.
    source: Literal["data", "limits", "given"] = "data"
    #: Units from an earlier solution of the same program, which take the place of those.
    units: Array | None = None
    #: How much to magnify the objective.
    zoom: float = 1.0
    #: Whether a lowered penalty's variable may go a hair below its floor.
    room: bool = True


class Compiled:
    """A problem as a scaled ``Program`` that is always minimised.

    Each of ``links`` is (i, j, magnitude): ``maps[i]`` is a variable of size magnitude(sizes of
    ``maps[j]``). ``condense`` writes the quadratic objective in the user's variables, even if that
    makes it dense. ``parametric`` keeps every row, and how it depends on the parameters, for
    ``Multipliers``.
    """

    def __init__(
        self,
        matrices: Matrices,
        guess: Guess,
        links: Sequence[tuple[int, int, Callable[[Array], float]]] = (),
        condense: Condense = False,
        parametric: bool = False,
    ) -> None:
        self.matrices, self.guess, self._raw = matrices, guess, matrices.program
        maps, self._links, self._condense = matrices.maps, links, condense
        if guess.units is not None and len(guess.units) == self._raw.width:
            self.sizes = guess.units
        elif guess.source == "given":
            self.sizes = np.ones(self._raw.width)
        else:
            hints = [
                Link(maps[i].matrix.indices[0], maps[j], magnitude) for i, j, magnitude in links
            ]
            layout = Layout(matrices.owners, matrices.blocks, matrices.booleans, hints)
            self.sizes = estimate_units(self._raw, layout, reach_limits=guess.source == "limits")
        self._condensed = Reduction(self._raw)
        if self._raw.P.nnz and not parametric:
            keep = np.concatenate([np.empty(0, dtype=int), *(each.matrix.indices for each in maps)])
            self._condensed = condensed(self._raw, keep, condense)
        self._raw = self._condensed.program

        self.eased = Eased(
            self._raw,
            self.sizes,
            limits=guess.ease,
            penalties=guess.ease and not parametric,
            room=guess.room,
        )
        units = self.sizes.copy()
        units[self._raw.integers] = 1.0
        self.scaling = Scaling(self.eased.program, units, self.eased.penalised, guess.zoom)
        self.program = self.scaling.program
        self.maps = [Affine(rescaled(matrix, None, units), offset) for matrix, offset in maps]

    def differs_only_in_costs(self, matrices: Matrices) -> bool:
        """Whether the program of these matrices is this one with another linear objective."""
        return matrices.program.A is self.matrices.program.A and not self.eased.penalised.size

    def again(self, matrices: Matrices) -> "Compiled":
        """In the same units, for the matrices of the parameters' present values."""
        if not self.differs_only_in_costs(matrices):
            return Compiled(
                matrices, self.guess._replace(units=self.sizes), self._links, self._condense
            )
        twin, q, offset = copy.copy(self), matrices.program.q, matrices.program.offset
        if isinstance(self._condensed, Condensed):
            q, offset = self._condensed.costs(matrices.program)
        twin.matrices, scale = matrices, self.scaling.objective
        twin.program = self.program.with_costs(q * self.scaling.units / scale, offset / scale)
        return twin

    def is_far_off(self, y: Array) -> bool:
        """Whether a rough solution y shows the units to be wrong. All zeros show nothing."""
        largest = self._relative_sizes(y).max()
        return bool(largest > FAR_OFF or 0 < largest < 1 / FAR_OFF)

    def better_guess(self, y: Array) -> Guess:
        """The guess that a rough solution y suggests."""
        found = self._relative_sizes(y)
        # A variable that is zero follows the largest.
        fallback = min(max(found.max(), MOST_SHRINKAGE), 1.0)
        factors = np.where(found > MOST_SHRINKAGE * fallback, found, fallback)[self.matrices.blocks]
        factors[self.matrices.booleans] = 1.0
        return self.guess._replace(units=np.clip(self.sizes * factors, 1 / EXTREME, EXTREME))

    def _relative_sizes(self, y: Array) -> Array:
        """The average entry of each variable over its guessed size."""
        blocks, ratios = self.matrices.blocks, self.scaling.units / self.sizes
        return np.bincount(
            blocks, np.abs(y[: len(blocks)]).clip(max=EXTREME) * ratios
        ) / np.bincount(blocks)

    # A failed solver may return anything, and the judge will turn it down.
    @np.errstate(all="ignore")
    def point(self, y: Array, zeros: tuple[int, Array] | None = None, snap: float = SNAP) -> Point:
        """The value of each CVXPY variable, by id. Entries within ``snap`` of zero or a bound are
        moved onto it.

        ``zeros`` names a watched expression and those of its entries, each one variable, that must
        be exactly 0.
        """
        y, (low, high), near = self.unscaled(y), self._raw.box, snap * self.sizes
        y[np.abs(y) <= near] = 0.0
        y = np.where(y <= low + near, low, np.where(y >= high - near, high, y))
        # Given the integers, a row such as w ≤ high · z is a simple bound too.
        if self._raw.integers.size:
            whole = y[self._raw.integers] = np.round(y[self._raw.integers])
            continuous, on_integers = self._without_integers
            y = np.clip(y, *replace(continuous, b=continuous.b - on_integers @ whole).box)
        if zeros is not None:
            (matrix, offset), entries = self.matrices.maps[zeros[0]], zeros[1]
            y[matrix.indices[entries]] = -offset[entries] / matrix.data[entries]
        if isinstance(self._condensed, Condensed):
            y = self._condensed.map.at(y)
        return self.matrices.unpack(y + 0.0)

    def unscaled(self, y: Array) -> Array:
        return y[: self._raw.width] * self.scaling.units

    def unscaled_dual(self, z: Array) -> Array:
        """The multiplier of every row that CVXPY made. The program must be ``parametric``."""
        multipliers = np.zeros(len(self.matrices.kept))
        multipliers[self.matrices.kept] = self.in_matrices(np.zeros(self._raw.width), z)[1]
        return multipliers

    def dual_values(self, y: Array, z: Array) -> dict[int, Any]:
        """The multipliers of each CVXPY constraint, by id. The program must have no integers."""
        return self.matrices.dual_values(*self.in_matrices(y, z))

    def in_matrices(self, y: Array, z: Array) -> tuple[Array, Array]:
        """A point and multipliers of the scaled program, as those of the matrices that it was made
        from.
        """
        solution = Solution("optimal", y, z)
        for reduction in (self.scaling, self.eased, self._condensed):
            solution = reduction.undo(solution)
        return solution.y, solution.z

    @cached_property
    def _without_integers(self) -> tuple[Program, Any]:
        others = np.ones(self._raw.width)
        others[self._raw.integers] = 0.0
        A = rescaled(self._raw.A, None, others).copy()
        A.eliminate_zeros()
        return replace(self._raw, A=A), self._raw.A[:, self._raw.integers]
