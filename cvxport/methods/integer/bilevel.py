"""The bilevel cutting-plane method of Kobayashi, Takano and Nakata.

The upper level chooses assets, and knows their best objective f(z) only through cuts. The lower
level finds f(z) for one choice by cutting planes on the risk, and its multipliers give the next
upper-level cut.
"""

from dataclasses import dataclass
from functools import cache

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from cvxport.conic.program import Cones, Program, Solution
from cvxport.data.checks import Array
from cvxport.errors import SolverError, UnsupportedProblemError
from cvxport.measures.measure import has_scenario_rows
from cvxport.measures.models import Complete, LowerModel
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.integer.lazy import CUT_ERROR, solve_lazily
from cvxport.methods.integer.selection.problem import Selection, count_limit, selection_in
from cvxport.methods.integer.selection.tree import first_selection, suits_newton
from cvxport.methods.master import Master
from cvxport.methods.method import Method
from cvxport.methods.relaxation import block_ray
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged, mended, solve_program
from cvxport.proof.bounds import Lagrangian

#: SCIP's tolerances are absolute, so θ is measured in a unit near the objective's size, but of at
#: least this.
LEAST_UNIT = 1e-2
#: In scaled units, a lower level is solved until its limits on risk hold to this.
LIMIT_ERROR = 1e-8


@dataclass(frozen=True)
class Bilevel(Method):
    """The bilevel cutting-plane method, for a limit on the number of holdings.

    The upper level chooses the assets in one SCIP tree, and knows the best objective of each choice
    only through cuts. The lower level solves for one choice by cutting planes on the risk, and its
    multipliers give the next cut. The problem must have one constraint
    ``cardinality(w, bounds) <= k``, without groups, and no other integers. The bound of SCIP's tree
    is taken on trust. The method's name is ``"bilevel"``.

    Parameters
    ----------
    lifted : bool
        True gives the lower level a row per scenario instead of cuts, which is the paper's
        single-level comparator, CPA. The default is the paper's own method.

    References
    ----------
    Kobayashi, K., Takano, Y. and Nakata, K. (2021). Bilevel cutting-plane algorithm for
    cardinality-constrained mean-CVaR portfolio optimization. *Journal of Global Optimization*,
    81(2).

    Examples
    --------
    >>> returns = pd.DataFrame({"A": [-0.04, 0.02, 0.03], "B": [0.01, -0.03, 0.02], "C": [-0.02, -0.01, 0.06]})
    >>> w = cx.Weights(returns.columns)
    >>> limits = [cp.sum(w) == 1, cx.cardinality(w, bounds=(0, 1)) <= 2]
    >>> result = cx.solve(cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.75)), limits), cx.Bilevel())
    >>> result[w].round(3).to_dict(), round(result.value, 4)
    ({'A': 0.4, 'B': 0.6, 'C': 0.0}, 0.01)
    """

    name = "bilevel"
    lifted: bool = False

    def _obstacle(self, problem: cp.Problem) -> str | None:
        limit = count_limit(problem)
        return limit if isinstance(limit, str) else None

    def _run(self, problem: cp.Problem, search: Search) -> None:
        """Algorithm 3, in one search tree (section 3.4). The upper level's variables are z, then θ."""
        selection = selection_in(problem, search)
        if isinstance(selection, str):
            raise UnsupportedProblemError(
                f"bilevel does not fit this problem: {selection}. branch-and-bound does"
            )
        selection.strengthen()
        floor = _without_the_limit(selection)  # Step 0: a first lower bound on θ.
        unit = max(abs(floor), LEAST_UNIT)

        @cache
        def cut_for(choice: bytes) -> tuple[Array, float]:
            held = np.frombuffer(choice, dtype=bool)
            program, solution = self._lower_level(selection, held)  # Step 2: f(z), by Algorithm 1.
            if solution.is_infeasible:
                return _feasibility_cut(selection, held)
            # Step 3: its true risk, by Algorithm 2.
            selection.offer(search.require_point(solution).y, held)
            search.step()
            # Step 4: cut (44).
            constant, gains = _optimality_cut(selection, program, solution, floor)
            return np.append(-gains / unit, -1.0), -constant / unit

        def separate(point: Array) -> list[tuple[Array, float]]:
            row, limit = cut_for((point[:-1] > 0.5).tobytes())
            return [(row, limit)] if row @ point > limit + CUT_ERROR * max(1, abs(limit)) else []

        start = None
        # Not in the paper.
        if suits_newton(selection) and (held := first_selection(selection)) is not None:
            row, limit = cut_for(held.tobytes())
            start = np.append(held, max(row[:-1] @ held - limit, floor / unit))
        # Step 1: choose z, under the cuts so far.
        upper_level = _upper_level(selection, floor / unit)
        solution, error = solve_lazily(
            upper_level, separate, search.deadline, search.tolerance / 4, start
        )
        search.counts |= solution.counts
        search.raise_bound(selection.in_user_units(judged(upper_level, solution).bound * unit))
        if error is not None:
            raise error
        search.require_point(solution)
        search.step()

    def _lower_level(self, selection: Selection, held: Array) -> tuple[Program, Solution]:
        """Algorithm 1: cutting planes on the held assets. Returns the last program and its
        solution.
        """
        master, restricted = selection.master, selection.restricted(held)
        models: list[LowerModel] = [
            (
                Complete(term.measure.complete_model())
                if self.lifted and has_scenario_rows(term.measure)
                else term.cuts()
            )
            for term in master.terms
        ]
        while True:
            master.search.check_time()
            assembly = master.assemble([model.rows() for model in models], restricted)
            solution = assembly.completed(
                solve_program(assembly.program, master.search.seconds_left)
            )
            # The true problem is bounded, so the cuts are too few.
            if solution.status == "unbounded":
                if block_ray(master, models):
                    continue
                solution = solve_program(
                    assembly.program.feasibility_problem(), master.search.seconds_left
                )
                if not solution.is_infeasible:
                    raise SolverError(
                        "the numerical solver found a lower level unbounded, but in no direction"
                    )
            if (
                not solution.has_point
                or _are_exact(master, solution.y)
                or not master.refine(models, solution.y)
            ):
                return assembly.program, solution


def _are_exact(master: Master, y: Array) -> bool:
    """Whether the cuts are as high as the measures at y, to the paper's δ."""
    for term in master.terms:
        allowed = CUT_ERROR * max(abs(y[term.column]), LEAST_UNIT) if term.price else LIMIT_ERROR
        if term.value(y) - y[term.column] > allowed:
            return False
    return True


def _without_the_limit(selection: Selection) -> float:
    floor = selection.search.require_point(solve_convex(selection.master, selection.program)).bound
    if floor == -np.inf:
        raise SolverError("bilevel found no bound for the problem without its limit on cardinality")
    selection.search.raise_bound(selection.in_user_units(floor))
    return floor


def _feasibility_cut(selection: Selection, held: Array) -> tuple[Array, float]:
    """Some other asset must come in, or one with a minimum holding must go. The printed cut (43)
    removes nothing.
    """
    has_minimum = held & (selection.least > 0)
    return np.append(1.0 * has_minimum - ~held, 0.0), has_minimum.sum() - 1.0


def _optimality_cut(
    selection: Selection, program: Program, solution: Solution, floor: float
) -> tuple[float, Array]:
    """Cut (44) as θ ≥ constant − gains @ z. The subgradient is −gain, where (26) and (35) omit the
    square.

    The cut must hold for every choice, so the other variables are charged over ranges that do not
    depend on this one.
    """
    low, high = (
        np.append(shared, own[len(shared) :]) for shared, own in zip(selection.box, program.box)
    )
    y, _, (value, slope, corrections) = mended(Lagrangian(program, (low, high)), solution)
    columns, first = np.unique(selection.column, return_index=True)
    corrections[columns] = 0.0
    # Move each asset's quadratic from y to zero, where the gains are measured from.
    away = y[selection.column] - selection.zero
    at_zero = slope[selection.column] - selection.curvature * away
    fall = away * (at_zero + selection.curvature * away / 2)
    constant, gains = (
        value - corrections.sum() - fall[first].sum(),
        selection.gains(selection.sign * at_zero),
    )
    if not np.isfinite(constant):
        raise SolverError("the multipliers of a lower level prove no cut")
    # No gain can usefully exceed the distance to the floor, and capping them keeps the cut well
    # scaled.
    return constant, np.minimum(gains, max(constant - floor - gains.clip(max=0).sum(), 0))


def _upper_level(selection: Selection, floor: float) -> Program:
    """Problem (41): minimise θ ≥ floor over choices of at most k pieces, one side of an asset at
    most.
    """
    pieces = len(selection.entry)
    sides = sp.csr_array((np.ones(pieces), (selection.entry, np.arange(pieces))))
    A = sp.vstack([sides, np.ones((1, pieces))], format="csr")
    b = np.r_[np.ones(sides.shape[0]), selection.count]
    choices = Program(
        sp.csr_array((pieces, pieces)),
        np.zeros(pieces),
        0.0,
        A,
        b,
        (Cones("nonnegative", len(b)),),
        np.arange(pieces),
    )
    low, high = np.r_[1.0 * selection.forced, floor], np.r_[1.0 * selection.possible, np.inf]
    return choices.widened(np.ones(1)).boxed(np.arange(pieces + 1), low, high)
