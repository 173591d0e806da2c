"""The problem of choosing at most k assets, as the problem without that limit and a list of pieces."""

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
from cvxport.methods.integer.model import WHOLE
from cvxport.methods.integer.posed import Posed
from cvxport.methods.method import integer_part
from cvxport.methods.search import Search
from cvxport.proof.integer.choices import gains_of


def count_limit(problem: cp.Problem) -> cp.Constraint | str:
    """The constraint ``cardinality(w) <= k`` if it is the problem's only use of integers; otherwise
    why not.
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
    rest = cp.Problem(
        problem.objective, [each for each in problem.constraints if each is not limits[0]]
    )
    if others := on_off_atoms(rest):
        return (
            "it takes one limit on cardinality and nothing else that is on or off, but found"
            f" {describe(others[0])}"
        )
    if atoms[0].switches.members is not None:
        return f"it counts assets, and {describe(atoms[0])} counts groups"
    return integer_part(rest) or limits[0]


def selection_in(problem: cp.Problem, search: Search) -> "Selection | str":
    limit = count_limit(problem)
    if isinstance(limit, str):
        return limit
    selection = Selection(problem, limit, search)
    return (
        selection
        if selection.is_plain
        else f"each entry of {describe(limit.args[0])} must be one variable"
    )


class Selection(Posed):
    """The problem without its limit, and *pieces*: y[column] = zero + sign · v, with v = 0 or least
    ≤ v ≤ most.

    An asset that may be long or short has a piece for each side.
    """

    def __init__(self, problem: cp.Problem, limit: cp.Constraint, search: Search) -> None:
        self.atom = limit.args[0]
        x, switches = self.atom.args[0], self.atom.switches
        self.count = math.floor(float(np.ravel(limit.args[1].value)[0]) + WHOLE)
        constraints = [each for each in problem.constraints if each is not limit]
        relaxed = cp.Problem(
            problem.objective, [*constraints, x >= switches.low, x <= switches.high]
        )
        super().__init__(relaxed, search, [x], quadratic=True)
        self.program, ((matrix, offset),) = self.master.program, self.master.watched
        self.is_plain = (np.diff(matrix.indptr) == 1).all() and len(
            np.unique(matrix.indices)
        ) == x.size
        if not self.is_plain:
            return

        longs, shorts = np.flatnonzero(switches.end > 0), np.flatnonzero(switches.start < 0)
        self.entry, self.switch = (
            switches.entry[np.r_[longs, shorts]],
            switches.switch[np.r_[longs, shorts]],
        )
        self.column, factor = matrix.indices[self.entry], matrix.data[self.entry]
        self.sign = np.r_[np.ones(len(longs)), -np.ones(len(shorts))] * np.sign(factor)
        self.zero = -offset[self.entry] / factor
        self.box = implied_box(self.program)
        ends = np.sort(self.sign * (np.array(self.box)[:, self.column] - self.zero), axis=0)
        self.least = np.r_[switches.start[longs], -switches.end[shorts]].clip(0) / np.abs(factor)
        self.most = np.minimum(
            np.r_[switches.end[longs], -switches.start[shorts]] / np.abs(factor), ends[1]
        )
        self.possible = (self.most > 0) & (self.most >= self.least * (1 - WHOLE))
        floors = np.min(
            self.sign * (np.array(self.program.box)[:, self.column] - self.zero), axis=0
        )
        self.least = np.maximum(self.least, floors)
        self.most = np.maximum(self.most, self.least)
        # Assets whose bounds exclude zero must be held, whatever they gain.
        self.forced = ends[0] > WHOLE
        self.curvature = separable_part(self.program.P, self.column, seconds=0.0)

    def strengthen(self) -> None:
        """Take the largest diagonal for the assets that are still ``possible``. The fewer, the
        larger it is.
        """
        is_kept = np.ones(self.program.width, dtype=bool)
        is_kept[np.setdiff1d(self.column, self.column[self.possible])] = False
        P, is_alive = self.program.P[is_kept][:, is_kept], is_kept[self.column]
        columns, self.curvature = (
            (np.cumsum(is_kept) - 1)[self.column[is_alive]],
            np.zeros(len(self.column)),
        )
        self.curvature[is_alive] = separable_part(P, columns, self.search.seconds_left)

    def gains(self, slopes: Array) -> Array:
        return gains_of(slopes, self.curvature, self.least, self.most)

    def restricted(self, held: Array) -> Program:
        """The program in which exactly these pieces are on."""
        low, high = np.zeros((2, self.program.width))
        low[self.column] = high[self.column] = self.zero
        ends = np.sort(self.zero + self.sign * np.array([self.least, self.most]), axis=0)
        low[self.column[held]], high[self.column[held]] = ends[:, held]
        columns = np.unique(self.column)
        return self.program.boxed(columns, low[columns], high[columns])

    def solve_exactly(self, held: Array) -> float:
        """Offer the best point that holds these pieces, and return the bound for them."""
        solution = solve_convex(self.master, self.restricted(held))
        if solution.has_point:
            self.offer(solution.y, held)
        return np.inf if solution.is_infeasible else solution.bound

    def offer(self, y: Array, held: Array) -> bool:
        compiled, (x, z) = self.master.compiled, self.atom.args
        unheld = np.setdiff1d(np.arange(x.size), self.entry[held])
        point = compiled.point(y, zeros=(self.master.watched_numbers[0], unheld))
        point[z.id] = np.zeros(z.size)
        point[z.id][self.switch[held]] = 1.0
        return self.search.offer(point)
