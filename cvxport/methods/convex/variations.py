"""The one way to solve a convex master, or a variation on it, from a warm start: which method, and by what route."""

from collections.abc import Sequence

import numpy as np

from cvxport.conic.compile.compiled import Guess
from cvxport.conic.least_squares import LeastSquares
from cvxport.conic.program import Program, Solution
from cvxport.conic.solvers.dense import DENSE_ENTRIES
from cvxport.data.checks import Array
from cvxport.errors import InfeasibleError, SolverError
from cvxport.measures.measure import Measure, hints_of
from cvxport.methods.convex.active_set import ActiveSet
from cvxport.methods.convex.brief import SCREENED_ASSETS, SCREENED_LINEAR_ROWS, with_cuts
from cvxport.methods.convex.cutting_planes import CuttingPlanes
from cvxport.methods.convex.dense_qp import DenseQP
from cvxport.methods.convex.dual_lp import DualLP
from cvxport.methods.convex.interior_point import InteriorPoint
from cvxport.methods.convex.newton import Newton
from cvxport.methods.convex.screening import can_screen
from cvxport.methods.master import Master
from cvxport.methods.method import MasterMethod, WarmStart, solve_master
from cvxport.methods.relaxation import EndlessDescent, require_optimum
from cvxport.methods.search import Search
from cvxport.methods.subproblem import solve_program
from cvxport.proof.ledger import Ledger
from cvxport.proof.points import Verdict

#: With no more pieces than this, giving each a row is quicker than finding out which need one.
FEW_PIECES = 300
#: The dual of a linear program has a row per asset, so it stays quicker up to this many pieces, or this many per asset.
LINEAR_PIECES, LINEAR_PIECES_PER_ASSET = 1000, 15
#: It takes a step for each asset that is held, so a long/short book may have only this many, or twice the rows.
FEW_ASSETS = 40
#: An interior-point method on all the scenarios is quickest up to this many, or this many per asset; twice as
#: many in a long/short book, which holds every asset and so leaves less to screen.
INTERIOR_ROWS, INTERIOR_ROWS_PER_ASSET = 1500, 15
#: On few assets, screening is quickest from this many scenarios for each, and from this many in all.
SCREENED_ROWS_PER_ASSET, SCREENED_ROWS = 10, 200
#: A subproblem is solved this much more closely than the problem, and at least to SUBPROBLEM_GAP.
FINER, SUBPROBLEM_GAP = 100, 1e-7
#: In scaled units, a subproblem's gap is measured against at least this. It only decides when to stop.
SUBPROBLEM_FLOOR = 1e-2


def quickest_method(
    measures: Sequence[Measure],
    assets: int,
    is_linear: bool,
    is_long_only: bool = True,
    interior: bool = False,
    screens: bool = False,
) -> MasterMethod | None:
    """The method that these measures make quickest; None if that is to give every piece a row of one program.

    Without ``interior`` the interior-point method, which cannot start warm, is chosen only where nothing else suits.
    ``screens`` says that the active-set method can take its screened way. docs/methods.md has the crossovers.
    """
    hints = [hints_of(measure) for measure in measures]
    rows = sum(each.pieces or each.scenarios for each in hints)
    is_complete = all(each.in_memory and (each.pieces or each.scenarios) for each in hints)
    are_pieces, is_small = all(each.pieces and not each.smooth for each in hints), rows * assets < DENSE_ENTRIES
    least = max(SCREENED_ROWS_PER_ASSET * assets, SCREENED_LINEAR_ROWS if is_linear else SCREENED_ROWS)
    if screens and assets <= SCREENED_ASSETS and rows >= least:
        return ActiveSet()
    if is_complete and hints and not any(each.conic_cost == "slow" and each.pieces > INTERIOR_ROWS for each in hints):
        if not all(each.pieces or each.smooth for each in hints):  # A drawdown.
            return InteriorPoint()
        suits_simplex = (
            are_pieces and is_linear and (is_long_only or min(assets, rows / 2) <= FEW_ASSETS or not interior)
        )
        if suits_simplex and rows <= max(LINEAR_PIECES, LINEAR_PIECES_PER_ASSET * assets):
            return DualLP()
        if (
            interior
            and not is_small
            and rows <= max(INTERIOR_ROWS, INTERIOR_ROWS_PER_ASSET * assets * (1 if is_long_only else 2))
        ):
            return InteriorPoint()
    if any(each.smooth for each in hints):
        return Newton()
    if not are_pieces:
        return CuttingPlanes()
    return None if is_complete and rows <= FEW_PIECES else ActiveSet()


def solve_warm(master: Master, start: WarmStart, rough: bool = False, interior: bool = False) -> Solution:
    """Solve the master as it now stands, and return the last subproblem's solution. ``start`` is kept up to date."""
    measures, search, program = [term.measure for term in master.terms], master.search, master.program
    assets = max((len(term.argument.offset) for term in master.terms), default=0)
    is_long_only = not interior or bool((program.box[0][master.argument_columns] >= 0).all())
    screens = interior and can_screen(master)
    method = quickest_method(measures, assets, program.is_linear, is_long_only, interior, screens)
    if interior and not measures and (squares := LeastSquares.of(program)) and squares.is_alone:
        method = DenseQP()
    if method is not None:
        if interior:
            method = with_cuts(method, measures, assets, program.is_linear and is_long_only)
        search.method = method.name
        return solve_master(method, master, start)
    return solve_whole(master, rough)


def solve_whole(master: Master, rough: bool = False) -> Solution:
    """Solve the master as one program, with a row for every piece of its measures."""
    search, assembly = master.search, master.complete()
    search.method = "monolithic"
    solution = solve_program(assembly.program, search.seconds_left, rough=rough)
    solution = assembly.completed(require_optimum(search, master.compiled, assembly.program, solution))
    master.record(solution)
    return solution


class _Subsearch(Search):
    """A search in the master's own variables and units, which may stop once its bound passes a cutoff."""

    def __init__(self, parent: Search, cutoff: float) -> None:
        Ledger.__init__(self, min(parent.tolerance / FINER, SUBPROBLEM_GAP))
        self.started, self.deadline, self.enough = parent.started, parent.deadline, cutoff
        self.y, self.compiled = np.empty(0), None
        self.guess = Guess()  # It has one attempt, so that is no first guess.

    @property
    def bound(self) -> float:
        """Its points are judged in guessed units, so they cannot overrule a bound."""
        return self.highest_bound

    @property
    def done(self) -> bool:
        return self.bound >= self.enough or super().done

    def step(self) -> None:
        """The parent counts the subproblem as a whole."""


class Submaster(Master):
    """The same terms over another program. Its points go to no judge: only its bounds leave it as claims."""

    search: _Subsearch

    def __init__(self, parent: Master, program: Program, cutoff: float = np.inf) -> None:
        self.terms, self.compiled, self.program = parent.terms, parent.compiled, program.relaxed()
        self.search = _Subsearch(parent.search, cutoff)

    @property
    def cutoff(self) -> float:
        return min(self.search.cutoff, self.search.enough)

    def offer(self, y: Array) -> bool:
        y = y[: self.program.width]
        excess = np.array([term.value(y) - y[term.column] for term in self.terms])
        prices = np.array([term.price for term in self.terms])
        # A limit has no price, and outside its measure's domain an infinite excess.
        objective = self.program.objective(y) + float(prices @ np.where(prices == 0, 0, excess))
        violation = float(np.max(excess[prices == 0], initial=0))
        self.search.consider({0: y}, Verdict(objective, SUBPROBLEM_FLOOR, violation, SUBPROBLEM_FLOOR))
        self.search.y = y if self.search.point is None else self.search.point[0]
        return True

    def prove(self, solution: Solution) -> None:
        self.search.raise_bound(solution.bound)


def solve_convex(
    master: Master, program: Program, cutoff: float = np.inf, rough: bool = False, start: WarmStart | None = None
) -> Solution:
    """Solve ``program``, a variation on the master's with its integers relaxed, with the true measures in it."""
    master.search.check_time()
    inner, detail = Submaster(master, program, cutoff), ""
    try:
        solve_warm(inner, start or WarmStart(), rough)
    except InfeasibleError:
        return Solution("infeasible", bound=np.inf)
    except EndlessDescent:
        raise
    except SolverError as error:  # What was found until then still stands.
        detail = str(error)
    y, bound = inner.search.y, inner.search.bound
    return Solution("optimal" if y.size else "failed", y, bound=bound, detail=detail)
