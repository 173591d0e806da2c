"""Estimating the size of each variable, its unit, by propagating sizes through the constraints.

A constraint such as ``sum(w) == 1e9`` says how large w is. Once w has a size, ``excess >= -R @ w``
says how large ``excess`` is, and so on. Equilibration, which solvers do for themselves,
looks only at the matrix A, and so cannot tell a wealth of 1 from a wealth of 1e9.
"""

import numpy as np

from cvxport.conic.compile.scaling.layout import Layout
from cvxport.conic.compile.scaling.shapes import entry_shapes
from cvxport.conic.compile.scaling.summary import Summary, summarise
from cvxport.conic.program import Program
from cvxport.data.checks import Array

#: A limit over this many times the size of its row's known terms is too loose to be evidence for
#: the size of the row's other variables.
LOOSE_LIMIT_RATIO = 1e3
#: A constant or size below this absolute value may be a tolerance or rounding error, so other
#: evidence for a variable's size is preferred.
TINY_CONSTANT = 1e-5
#: A tiny size for a variable is discarded as rounding error if it is also below this fraction of
#: the size that the variable's tightest limit allows.
NEGLIGIBLE_FRACTION_OF_LIMIT = 1e-9
#: When sizes are taken from limits, one round accepts those within this factor of the smallest. The
#: larger ones may come from loose limits, so they wait for better evidence.
LIMIT_SIZE_SPREAD = 10
#: Every unit is kept between 1 / MAX_UNIT and MAX_UNIT, so that products of units stay finite.
MAX_UNIT = 1e60

#: Estimated sizes, by the number of the CVXPY variable.
Sizes = dict[int, float]


def estimate_units(program: Program, layout: Layout, reach_limits: bool = False) -> Array:
    """The expected size of each column's variable at the optimum.

    With ``reach_limits``, the variables are expected to be as large as their limits allow.
    """
    variables = layout.variable_of_column
    shapes = entry_shapes(program, layout)
    estimate = _Estimate(summarise(program, layout, shapes), int(variables.max()) + 1)
    estimate.units[variables[layout.booleans]] = 1.0
    pending_links = list(layout.links)
    while not estimate.units.all():
        # Size more variables, by the most reliable kind of evidence that gives any.
        estimate.update_groups()
        found = (
            ({} if reach_limits else estimate.from_forced(alone=True))
            or estimate.from_neighbours()
            or estimate.from_geometric_means()
            or ({} if reach_limits else estimate.from_forced(alone=False))
            or estimate.from_limits(_sizes_from_curvature(program, variables, shapes))
            or estimate.from_forced(alone=False)
            or {int(np.argmin(estimate.units)): 1.0}
        )
        for variable, size in found.items():
            estimate.units[variable] = min(max(size, 1 / MAX_UNIT), MAX_UNIT)
        if not pending_links:
            continue

        # Once a measure's argument is sized, its own formula gives its epigraph variable's size.
        sizes = estimate.units[variables] * shapes
        for link in [link for link in pending_links if sizes[link.argument.matrix.indices].all()]:
            pending_links = [other for other in pending_links if other is not link]
            size = link.magnitude(abs(link.argument.matrix) @ sizes + np.abs(link.argument.offset))
            if 1 / MAX_UNIT < size < MAX_UNIT:
                estimate.units[variables[link.column]] = size
    return estimate.units[variables] * shapes


class _Estimate:
    """The unit of each CVXPY variable, which is 0 while unknown, and the rules that find more.

    Each ``from_`` method returns sizes for some unknown variables from one kind of evidence. A
    *group* is a set of rows, usually one constraint; see ``Summary``.
    """

    def __init__(self, summary: Summary, count: int) -> None:
        self.summary = summary
        self.units = np.zeros(count)
        self.variable_counts = np.bincount(summary.group, minlength=len(summary.constant))
        # For each group, its constant if that is only a limit, as in w ≤ 1, and otherwise 0.
        self.limits = np.where(summary.forced == 0, summary.constant, 0.0)
        for groups, _ in summary.means:
            self.limits[groups] = 0.0

    def update_groups(self) -> None:
        """Compute each group's number of unknown variables, and the size of its known terms."""
        group, variable, weight = self.summary[:3]
        count = len(self.variable_counts)
        self.is_unknown = self.units[variable] == 0
        self.unknown_counts = np.bincount(group, self.is_unknown, count)
        self.known_sizes = np.bincount(group, weight * self.units[variable], count)

    def from_forced(self, alone: bool) -> Sizes:
        """Sizes from constants that the variables must match, as in ``sum(w) == 1``.

        With ``alone``, only constraints on a single variable are used.
        """
        forced = self.summary.forced
        found = self._matching(forced * (self.variable_counts == 1) if alone else forced, np.fmax)
        if not found:
            return found
        # Trades may have to sum to almost zero, and yet each be as large as the holdings. So a
        # variable is at least as large as any vector of constants that it is added to.
        by_offsets = self._matching(forced * self.summary.is_vector, np.fmax, all_groups=True)
        by_limits = self._from_ordinary_limits()
        sizes = {each: max(size, by_offsets.get(each, 0.0)) for each, size in found.items()}
        return {
            each: size
            for each, size in sizes.items()
            if size > min(NEGLIGIBLE_FRACTION_OF_LIMIT * by_limits.get(each, 0.0), TINY_CONSTANT)
        }

    def from_neighbours(self) -> Sizes:
        """Sizes at which unknown variables match the known terms of the same constraint."""
        known = self.known_sizes
        is_comparable = self.summary.constant < LOOSE_LIMIT_RATIO * known
        constant = np.where(is_comparable, self.summary.constant, self.summary.forced)
        return self._matching(np.where(known > 0, np.maximum(known, constant), 0.0), np.fmin)

    def from_geometric_means(self) -> Sizes:
        """Sizes from cones such as u·v ≥ z², read as the equation log u + log v = 2 log z.

        The equations of all such cones are solved together, by least squares.
        """
        summary, known, unknown_counts = self.summary, self.known_sizes, self.unknown_counts
        group, variable, weight = (part[self.is_unknown] for part in summary[:3])
        sizes = np.where(unknown_counts > 0, 0.0, np.maximum(known, summary.constant))
        # Use the cones that have an unknown variable, and no factor that is known to be zero.
        means = [
            (groups, exponents)
            for groups, exponents in summary.means
            if (unknown_counts[groups] + sizes[groups]).all() and unknown_counts[groups].any()
        ]
        known_terms = [size for groups, _ in means for size in known[groups] if size > 0]
        if not known_terms:
            return {}

        # Solve for log(unit) − centre. The solution of least norm then leaves any unit that the
        # equations do not determine near the geometric mean of the known terms.
        centre = np.log(known_terms).mean()
        equations = []
        constants = []
        # A group that has several unknown variables is represented by the last of them.
        representative = np.zeros(len(sizes), dtype=int)
        representative[group] = np.arange(len(group))
        for groups, exponents in means:
            has_unknown = unknown_counts[groups] > 0
            entries = representative[groups]
            unknowns = variable[entries[has_unknown]]
            equations.append(np.bincount(unknowns, exponents[has_unknown], len(self.units)))
            sizes_at_centre = np.where(has_unknown, weight[entries] * np.exp(centre), sizes[groups])
            constants.append(exponents @ np.log(sizes_at_centre))
        has_known_term = [bool(known[groups].any()) for groups, _ in means]

        # A linear row in just two unknowns, such as sum(r) ≤ t, gives the ratio of their sizes.
        is_pair = (unknown_counts == 2) & (self.variable_counts == 2) & (summary.constant == 0)
        is_pair[np.concatenate([groups for groups, _ in summary.means])] = False
        for pair in np.flatnonzero(is_pair[group]).reshape(-1, 2):
            equations.append(np.bincount(variable[pair], [1.0, -1.0], len(self.units)))
            constants.append(np.log(weight[pair[0]] / weight[pair[1]]))
            has_known_term.append(False)

        # Solve only for the variables that a chain of equations ties to a known term.
        matrix = np.array(equations)
        reached = _connected(matrix != 0, np.array(has_known_term))
        logarithms = centre + np.linalg.lstsq(matrix[:, reached], -np.array(constants))[0]
        units = np.exp(np.clip(logarithms, -np.log(MAX_UNIT), np.log(MAX_UNIT)))
        return dict(zip(reached.tolist(), units))

    def from_limits(self, by_curvature: Sizes) -> Sizes:
        """Sizes at which variables reach their tightest limit, or their size ``by_curvature``."""
        found = self._from_ordinary_limits()
        found = found or self._matching(self.limits, np.fmin, all_groups=True)
        for variable, size in by_curvature.items():
            if not self.units[variable]:
                found[variable] = min(found.get(variable, np.inf), size)
        least = min(found.values(), default=0.0)
        return {each: size for each, size in found.items() if size < LIMIT_SIZE_SPREAD * least}

    def _from_ordinary_limits(self) -> Sizes:
        """Sizes at which variables reach their tightest limit, not counting tiny limits."""
        return self._matching(self.limits * (self.limits > TINY_CONSTANT), np.fmin, all_groups=True)

    def _matching(self, sizes: Array, pick: np.ufunc, all_groups: bool = False) -> Sizes:
        """The units at which the terms of unknown variables equal their groups' positive ``sizes``.

        If a variable is in several groups, ``pick`` chooses one result. Unless ``all_groups``
        is set, only the groups with the fewest unknown variables are used.
        """
        group, variable, weight = self.summary[:3]
        usable = (self.is_unknown & (sizes[group] > 0)).nonzero()[0]
        if not usable.size:
            return {}
        if not all_groups and usable.size > 1:
            unknown_counts = self.unknown_counts[group[usable]]
            usable = usable[unknown_counts == unknown_counts.min()]
        found = np.full(len(self.units), np.nan)
        pick.at(found, variable[usable], sizes[group[usable]] / weight[usable])
        return {number: found[number] for number in (found > 0).nonzero()[0].tolist()}


def _connected(incidence: Array, start: Array) -> Array:
    """The columns of a boolean matrix that a path of entries links to a row in ``start``."""
    while True:
        columns = incidence[start].any(axis=0)
        further = start | incidence[:, columns].any(axis=1)
        if (further == start).all():
            return np.flatnonzero(columns)
        start = further


def _sizes_from_curvature(program: Program, variable_of_column: Array, shapes: Array) -> Sizes:
    """For each variable, about |q| / |P|: the size at which the objective alone is least."""
    if not program.P.nnz:
        return {}
    slope = np.bincount(variable_of_column, np.abs(program.q) * shapes)
    curvature = np.bincount(variable_of_column, shapes * (abs(program.P) @ shapes))
    return {
        int(variable): slope[variable] / curvature[variable]
        for variable in np.flatnonzero((slope > 0) & (curvature > 0))
    }
