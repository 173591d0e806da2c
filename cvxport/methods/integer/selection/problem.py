"""The problem of choosing at most k assets: recognising it, and compiling it without binaries."""

import math

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Inequality

from cvxport.atoms.on_off import OnOff
from cvxport.atoms.readable import describe
from cvxport.conic.program import Program
from cvxport.data.checks import Array
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.formulation.big_m import on_off_atoms
from cvxport.methods.integer.formulation.diagonal import separable_part
from cvxport.methods.integer.formulation.tighten import implied_box
from cvxport.methods.integer.model import DATA_TOLERANCE
from cvxport.methods.integer.posed import Posed
from cvxport.methods.method import integer_part
from cvxport.methods.search import Search
from cvxport.proof.integer.choices import gains_of


def count_limit(problem: cp.Problem) -> cp.Constraint | str:
    """The constraint ``cardinality(w) <= k``, if it is the problem's only use of integers.

    Otherwise the result is a message that says why the problem is not of this form.
    """
    atoms = on_off_atoms(problem)
    limits = [
        each
        for each in problem.constraints
        if isinstance(each, Inequality)
        and isinstance(each.args[0], OnOff)
        and each.args[1].is_constant()
        and each.size == 1
    ]
    if not limits or limits[0].args[0].title != "cardinality":
        return "it needs a constraint cardinality(w, bounds) <= k, and the problem has none"
    limit = limits[0]
    other_constraints = [each for each in problem.constraints if each is not limit]
    rest = cp.Problem(problem.objective, other_constraints)
    other_atoms = on_off_atoms(rest)
    if other_atoms:
        return (
            "it takes one limit on cardinality and nothing else that is on or off, but found"
            f" {describe(other_atoms[0])}"
        )
    if atoms[0].switches.members is not None:
        return f"it counts assets, and {describe(atoms[0])} counts groups"
    return integer_part(rest) or limit


def selection_in(problem: cp.Problem, search: Search) -> "Selection | str":
    """The problem as a ``Selection``, or a message that says why it is not one."""
    limit = count_limit(problem)
    if isinstance(limit, str):
        return limit
    selection = Selection(problem, limit, search)
    if not selection.entries_are_variables:
        return f"each entry of {describe(limit.args[0])} must be one variable"
    return selection


class Selection(Posed):
    """A convex ``program`` in variables y, and the pieces of which at most ``count`` may be held.

    A *piece* is the long or the short side of one asset. With v the size of the piece,
    y[column] = zero + sign · v. Either v = 0, or the piece is held and least ≤ v ≤ most.
    """

    def __init__(self, problem: cp.Problem, limit: cp.Constraint, search: Search) -> None:
        self.atom = limit.args[0]
        self.count = math.floor(float(np.ravel(limit.args[1].value)[0]) + DATA_TOLERANCE)

        # Compile the problem with the cardinality constraint replaced by its bounds on x.
        x = self.atom.args[0]
        switches = self.atom.switches
        constraints = [each for each in problem.constraints if each is not limit]
        constraints += [x >= switches.low, x <= switches.high]
        super().__init__(cp.Problem(problem.objective, constraints), search, [x], quadratic=True)
        self.program = self.master.program

        matrix, offset = self.master.watched[0]
        has_one_variable_each = (np.diff(matrix.indptr) == 1).all()
        #: Whether each entry of the cardinality's argument depends on just one variable, and no two
        #: on the same. If not, this class cannot be used.
        self.entries_are_variables = (
            has_one_variable_each and len(np.unique(matrix.indices)) == x.size
        )
        if not self.entries_are_variables:
            return

        # List the pieces, long sides first. ``entry`` indexes x, and ``column`` indexes y.
        longs = np.flatnonzero(switches.end > 0)
        shorts = np.flatnonzero(switches.start < 0)
        self.entry = switches.entry[np.r_[longs, shorts]]
        self.switch = switches.switch[np.r_[longs, shorts]]
        self.column = matrix.indices[self.entry]
        factor = matrix.data[self.entry]
        self.sign = np.r_[np.ones(len(longs)), -np.ones(len(shorts))] * np.sign(factor)
        self.zero = -offset[self.entry] / factor

        # Find the range of each piece's size, from the atom's bounds and the other constraints.
        self.box = implied_box(self.program)
        implied_low, implied_high = self._size_ranges(self.box)
        explicit_low, _ = self._size_ranges(self.program.box)
        least = np.r_[switches.start[longs], -switches.end[shorts]].clip(0) / np.abs(factor)
        most = np.r_[switches.end[longs], -switches.start[shorts]] / np.abs(factor)
        most = np.minimum(most, implied_high)
        self.least = np.maximum(least, explicit_low)
        self.most = np.maximum(most, self.least)
        #: Whether each piece may be held. The tree search rules out more pieces as it goes.
        self.possible = (most > 0) & (most >= least * (1 - DATA_TOLERANCE))
        #: Whether each piece must be held, because the constraints exclude a size of zero.
        self.forced = implied_low > DATA_TOLERANCE
        #: For each piece, the d of a separable term d·v²/2 that can be split off the objective.
        self.curvature = separable_part(self.program.P, self.column, seconds=0.0)

    def _size_ranges(self, box: tuple[Array, Array]) -> Array:
        """Bounds on the variables y, converted to lower and upper bounds on each piece's size."""
        return np.sort(self.sign * (np.array(box)[:, self.column] - self.zero), axis=0)

    def maximise_diagonal(self) -> None:
        """Set ``curvature`` to the largest diagonal of P over the assets that are still possible.

        The fewer assets remain, the larger the diagonal, and the tighter the perspective bound.
        """
        is_kept = np.ones(self.program.width, dtype=bool)
        is_kept[np.setdiff1d(self.column, self.column[self.possible])] = False
        P = self.program.P[is_kept][:, is_kept]
        is_piece_kept = is_kept[self.column]
        columns = (np.cumsum(is_kept) - 1)[self.column[is_piece_kept]]
        self.curvature = np.zeros(len(self.column))
        self.curvature[is_piece_kept] = separable_part(P, columns, self.search.seconds_left)

    def gains(self, slopes: Array) -> Array:
        """How much holding each piece can lower a Lagrangian that has these slopes at v = 0."""
        return gains_of(slopes, self.curvature, self.least, self.most)

    def restricted(self, held: Array) -> Program:
        """The program in which these pieces are held, and all the others are zero."""
        low, high = np.zeros((2, self.program.width))
        low[self.column] = high[self.column] = self.zero
        ends = np.sort(self.zero + self.sign * np.array([self.least, self.most]), axis=0)
        low[self.column[held]], high[self.column[held]] = ends[:, held]
        columns = np.unique(self.column)
        return self.program.boxed(columns, low[columns], high[columns])

    def solve_exactly(self, held: Array) -> float:
        """Solve with these pieces held and no smoothing. Offer the point, and return the bound."""
        solution = solve_convex(self.master, self.restricted(held))
        if solution.has_point:
            self.offer(solution.y, held)
        return np.inf if solution.is_infeasible else solution.bound

    def offer(self, y: Array, held: Array) -> bool:
        """Submit y, with these pieces held, as a new incumbent. Returns whether it is feasible."""
        x, z = self.atom.args
        not_held = np.setdiff1d(np.arange(x.size), self.entry[held])
        point = self.master.compiled.point(y, zeros=(self.master.watched_numbers[0], not_held))
        point[z.id] = np.zeros(z.size)
        point[z.id][self.switch[held]] = 1.0
        return self.search.offer(point)
