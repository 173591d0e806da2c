"""Guessing the size of each variable from the data, in a way that follows any change of units.

A constraint such as ``sum(w) == 1e9`` says how large w is. Once w has a size, ``excess >= -R @ w``
says how large ``excess`` is, and so on outwards. Equilibration, which solvers do for themselves,
looks at the matrix alone: it cannot tell a wealth of 1 from one of 1e9.
"""

import numpy as np

from cvxport.conic.compile.scaling.layout import Layout
from cvxport.conic.compile.scaling.shapes import entry_shapes
from cvxport.conic.compile.scaling.summary import Summary, summarise
from cvxport.conic.program import Program
from cvxport.data.checks import Array

#: A limit this many times what the variables can be expected to reach says nothing of their size.
LOOSE = 1e3
#: A constant below this is taken for a tolerance or for rounding residue, if there is other
#: evidence.
SLIGHT = 1e-5
#: So is one that gives a variable this share of the size that its nearest limit allows.
RESIDUE = 1e-9
#: Units are kept within this factor of 1, so that their squares are finite.
EXTREME = 1e60

Found = dict[int, float]


def estimate_units(program: Program, layout: Layout, reach_limits: bool = False) -> Array:
    """A size for each column. With ``reach_limits`` the variables are taken to go as far as their
    limits allow.
    """
    shapes = entry_shapes(program, layout)
    estimate = _Estimate(summarise(program, layout, shapes), int(layout.blocks.max()) + 1)
    estimate.units[layout.blocks[layout.switches]] = 1.0
    waiting = list(layout.links)
    while not estimate.units.all():
        estimate.take_stock()
        found = (
            ({} if reach_limits else estimate.from_forced(alone=True))
            or estimate.from_neighbours()
            or estimate.from_geometric_means()
            or ({} if reach_limits else estimate.from_forced(alone=False))
            or estimate.from_limits(_curvature_limits(program, layout.blocks, shapes))
            or estimate.from_forced(alone=False)
            or {int(np.argmin(estimate.units)): 1.0}
        )
        for block, size in found.items():
            estimate.units[block] = min(max(size, 1 / EXTREME), EXTREME)
        if not waiting:
            continue
        sizes = estimate.units[layout.blocks] * shapes
        for link in [link for link in waiting if sizes[link.argument.matrix.indices].all()]:
            waiting = [other for other in waiting if other is not link]
            size = link.magnitude(abs(link.argument.matrix) @ sizes + np.abs(link.argument.offset))
            if 1 / EXTREME < size < EXTREME:  # The measure knows its own size best.
                estimate.units[layout.blocks[link.column]] = size
    return estimate.units[layout.blocks] * shapes


class _Estimate:
    """The unit of each variable, 0 until it is known, and the kinds of evidence for the rest."""

    def __init__(self, summary: Summary, count: int) -> None:
        self.summary, self.units = summary, np.zeros(count)
        self.members = np.bincount(summary.group, minlength=len(summary.constant))
        self.limits = np.where(summary.forced == 0, summary.constant, 0.0)
        for groups, _ in summary.means:
            self.limits[groups] = 0.0

    def take_stock(self) -> None:
        group, block, weight = self.summary[:3]
        self.is_unknown = self.units[block] == 0
        self.unknowns = np.bincount(group, self.is_unknown, len(self.members))
        self.known = np.bincount(group, weight * self.units[block], len(self.members))

    def from_forced(self, alone: bool) -> Found:
        """A constant that the variables must match; if ``alone``, in a constraint on a single
        variable.
        """
        forced, is_vector = self.summary.forced, self.summary.is_vector
        found = self._matching(forced * (self.members == 1) if alone else forced, np.fmax)
        if not found:
            return found
        # Trades that must add up to a little, or to 1e-16, are still of the size of the holdings.
        offsets = self._matching(forced * is_vector, np.fmax, anywhere=True)
        nearest = self._matching(self.limits * (self.limits > SLIGHT), np.fmin, anywhere=True)
        sizes = {block: max(size, offsets.get(block, 0.0)) for block, size in found.items()}
        return {
            block: size
            for block, size in sizes.items()
            if size > min(RESIDUE * nearest.get(block, 0.0), SLIGHT)
        }

    def from_neighbours(self) -> Found:
        """The other terms of a constraint, where some are known."""
        constant = np.where(
            self.summary.constant < LOOSE * self.known, self.summary.constant, self.summary.forced
        )
        return self._matching(
            np.where(self.known > 0, np.maximum(self.known, constant), 0.0), np.fmin
        )

    def from_geometric_means(self) -> Found:
        """Cones such as u·v ≥ z², which are linear equations in the logarithms of the sizes."""
        group, block, weight = (part[self.is_unknown] for part in self.summary[:3])
        sizes = np.where(self.unknowns > 0, 0.0, np.maximum(self.known, self.summary.constant))
        means = [
            (g, exponents)
            for g, exponents in self.summary.means
            if (self.unknowns[g] + sizes[g]).all()
        ]
        means = [(g, exponents) for g, exponents in means if self.unknowns[g].any()]
        anchors = [size for g, _ in means for size in self.known[g] if size > 0]
        if not anchors:
            return {}
        # The unknowns are the logarithms of the units, less that of a typical anchor, which keeps
        # open ones near it.
        centre, equations, constants = np.log(anchors).mean(), [], []
        delegate = np.zeros(len(sizes), dtype=int)
        # One entry stands for each group that has unknown variables.
        delegate[group] = np.arange(len(group))
        for groups, exponents in means:
            is_open, entries = self.unknowns[groups] > 0, delegate[groups]
            equations.append(
                np.bincount(block[entries[is_open]], exponents[is_open], len(self.units))
            )
            constants.append(
                exponents
                @ np.log(np.where(is_open, weight[entries] * np.exp(centre), sizes[groups]))
            )
        is_anchored = [bool(self.known[groups].any()) for groups, _ in means]
        is_pair = (self.unknowns == 2) & (self.members == 2) & (self.summary.constant == 0)
        is_pair[np.concatenate([groups for groups, _ in self.summary.means])] = False
        # A row such as sum(r) <= t ties two of them.
        for pair in np.flatnonzero(is_pair[group]).reshape(-1, 2):
            equations.append(np.bincount(block[pair], [1.0, -1.0], len(self.units)))
            constants.append(np.log(weight[pair[0]] / weight[pair[1]]))
            is_anchored.append(False)
        reached = _connected(np.array(equations) != 0, np.array(is_anchored))
        logarithms = (
            centre + np.linalg.lstsq(np.array(equations)[:, reached], -np.array(constants))[0]
        )
        return dict(
            zip(reached.tolist(), np.exp(np.clip(logarithms, -np.log(EXTREME), np.log(EXTREME))))
        )

    def from_limits(self, by_curvature: Found) -> Found:
        """With nothing to push them from the origin, variables go as far as the tightest limit or
        their curvature.
        """
        found = self._matching(self.limits * (self.limits > SLIGHT), np.fmin, anywhere=True)
        found = found or self._matching(self.limits, np.fmin, anywhere=True)
        for block, size in by_curvature.items():
            if not self.units[block]:
                found[block] = min(found.get(block, np.inf), size)
        least = min(found.values(), default=0.0)
        return {block: size for block, size in found.items() if size < 10 * least}

    def _matching(self, sizes: Array, pick: np.ufunc, anywhere: bool = False) -> Found:
        """The units at which unknown variables match the sizes of their groups.

        Unless ``anywhere``, only the least ambiguous groups count: those with the fewest unknown
        variables.
        """
        group, block, weight = self.summary[:3]
        usable = (self.is_unknown & (sizes[group] > 0)).nonzero()[0]
        if not usable.size:
            return {}
        if not anywhere and usable.size > 1:
            unknowns = self.unknowns[group[usable]]
            usable = usable[unknowns == unknowns.min()]
        found = np.full(len(self.units), np.nan)
        pick.at(found, block[usable], sizes[group[usable]] / weight[usable])
        return {number: found[number] for number in (found > 0).nonzero()[0].tolist()}


def _connected(incidence: Array, start: Array) -> Array:
    """The columns that can be reached from the rows in the mask ``start``, by way of shared
    columns.
    """
    while True:
        columns = incidence[start].any(axis=0)
        further = start | incidence[:, columns].any(axis=1)
        if (further == start).all():
            return np.flatnonzero(columns)
        start = further


def _curvature_limits(program: Program, blocks: Array, shapes: Array) -> Found:
    """How far each variable goes before the objective's curvature outweighs its slope."""
    if not program.P.nnz:
        return {}
    slope = np.bincount(blocks, np.abs(program.q) * shapes)
    curvature = np.bincount(blocks, shapes * (abs(program.P) @ shapes))
    return {
        int(block): slope[block] / curvature[block]
        for block in np.flatnonzero((slope > 0) & (curvature > 0))
    }
