"""Questions about subsets of a problem's constraints: whether they can be met, and how near a limit
they can come.
"""

import copy
import time
from collections.abc import Sequence
from dataclasses import replace

import cvxpy as cp
import numpy as np
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxport.atoms.expressions import domain_of, has_integers
from cvxport.atoms.readable import sides
from cvxport.compat.trees import nodes
from cvxport.conic.compile.compiled import Guess
from cvxport.conic.program import Program, Solution
from cvxport.data.sparse import rescaled
from cvxport.errors import CvxportError, InfeasibleError
from cvxport.methods.convex.variations import solve_convex
from cvxport.methods.master import Master
from cvxport.methods.search import Search
from cvxport.methods.subproblem import judged, solve_program
from cvxport.proof.translation.premises import reason_for_no_claim
from cvxport.solving.driver import run

Constraints = list[cp.Constraint]

#: In scaled units: a row that holds to this is met, and a value that is this near its bound is the
#: optimum.
MET, CLOSED = 1e-9, 1e-7
#: A multiplier below this share of the largest plays no part in a certificate.
IDLE = 1e-7


class Subsets:
    """Each question is a solve of its own. ``doubts`` are the errors that left one open."""

    def __init__(self, deadline: float) -> None:
        self.deadline = deadline
        self.doubts: list[CvxportError] = []
        self._known: dict[bool, list[set[cp.Constraint]]] = {True: [], False: []}
        self._extremes: dict[
            tuple[cp.Constraint, float, frozenset[cp.Constraint]], float | None
        ] = {}

    def is_feasible(self, subset: Constraints) -> bool:
        """False only if that is proven. To keep a constraint in doubt keeps a set infeasible."""
        if self._is_known_to_clash(subset):
            return False
        if subset and not any(known.issuperset(subset) for known in self._known[True]):
            try:
                self._find_point(subset)
            except InfeasibleError:
                self._known[False].append(set(subset))
                return False
            except CvxportError as error:
                self.doubts.append(error)
            self._known[True].append(set(subset))
        return True

    def extreme(self, limit: cp.Constraint, sign: float, others: Constraints) -> float | None:
        """The least (for a sign of 1) or greatest value of the limited expression under the others,
        if it is proven.
        """
        key = limit, sign, frozenset(others)
        if key not in self._extremes and not self._is_known_to_clash(others):
            try:
                self._extremes[key] = self._optimise(limit, sign, others)
            except InfeasibleError:
                self._known[False].append(set(others))
            except CvxportError:
                self._extremes[key] = None
            if self._extremes.get(key) is not None:
                self._known[True].append(set(others))
        return self._extremes.get(key)

    def suspects(self, constraints: Constraints) -> Constraints:
        """Some of these, which clash if all do."""
        return constraints

    def _is_known_to_clash(self, subset: Constraints) -> bool:
        return any(known.issubset(subset) for known in self._known[False])

    def _search(self, problem: cp.Problem) -> Search:
        """One hard question may take only half of the time that is left."""
        return Search(problem, time_limit=max(self.deadline - time.perf_counter(), 0.0) / 2)

    def _find_point(self, subset: Constraints) -> None:
        run(self._search(cp.Problem(cp.Minimize(0), subset)))

    def _optimise(self, limit: cp.Constraint, sign: float, others: Constraints) -> float | None:
        objective = (cp.Minimize if sign > 0 else cp.Maximize)(_sides(limit)[0])
        try:
            result = run(self._search(cp.Problem(objective, others))).result()
        except InfeasibleError:  # It may be the expression's own domain that the others clash with.
            return None
        return result.value if result.status == "optimal" else None


class CompiledSubsets(Subsets):
    """Compiles once, with a slack in each comparison that marks its rows. What that cannot settle
    is solved afresh.
    """

    def __init__(self, constraints: Constraints, deadline: float) -> None:
        super().__init__(deadline)
        slacks = [cp.Variable() for _ in constraints]
        # Each reads left ≤ right + slack, or the same with equality.
        marked = [
            type(each)(each.args[0], each.args[1] + slack)
            for each, slack in zip(constraints, slacks)
        ]
        search = Search(cp.Problem(cp.Minimize(0), marked))
        search.guess, search.deadline = Guess(), deadline
        self.master = Master(search.problem, search, slacks)
        program = self.master.program
        self.slacks = {each: matrix for each, (matrix, _) in zip(constraints, self.master.watched)}
        self.rows = {
            each: program.entry_rows[program.A.indices == slack.indices[0]]
            for each, slack in self.slacks.items()
        }

    def suspects(self, constraints: Constraints) -> Constraints:
        """Those that have a part in the certificate, if there is one even with the measures left
        free.
        """
        program, kept = self._program(constraints)
        solution, z = solve_program(program, self.master.search.seconds_left), np.zeros(len(kept))
        if not solution.is_infeasible:
            return constraints
        self._known[False].append(set(constraints))
        if len(solution.z) == len(program.b):
            z[kept] = solution.z
        support = [
            each
            for each in constraints
            if np.abs(z[self.rows[each]]).max(initial=0) > IDLE * np.abs(z).max()
        ]
        program, kept = self._program(support)
        if not judged(program, Solution("infeasible", z=z[kept])).is_infeasible:
            return constraints
        self._known[False].append(set(support))
        return support

    def _program(
        self, subset: Constraints, loose: cp.Constraint | None = None
    ) -> tuple[Program, np.ndarray]:
        """The program of these constraints, and which rows it has. Only the ``loose`` one keeps its
        slack.
        """
        program, members = self.master.program, {*subset, loose}
        kept, factors = np.ones(len(program.b), dtype=bool), np.ones(program.width)
        for each, slack in self.slacks.items():
            kept[self.rows[each]], factors[slack.indices] = each in members, each is loose
        A = rescaled(program.A, None, factors).copy()
        A.eliminate_zeros()
        return replace(program, A=A).keeping(kept), kept

    def _solve(self, program: Program) -> tuple[Solution, bool]:
        """Also tells whether there is a point that meets the linear rows. Measures that are in none
        are left out.
        """
        master = copy.copy(self.master)
        is_nested = any(term.column in master.argument_columns for term in master.terms)
        master.terms = [
            term for term in master.terms if is_nested or term.column in program.A.indices
        ]
        master.search.check_time()
        try:
            solution = (
                solve_convex(master, program)
                if master.terms
                else solve_program(program, master.search.seconds_left)
            )
        except CvxportError:
            return Solution("failed"), False
        if solution.is_infeasible:
            raise InfeasibleError("the constraints are infeasible")
        if not solution.has_point or solution.status != "optimal":
            return solution, False
        y = solution.y[: program.width].copy()
        for term in master.terms:
            y[term.column] = max(y[term.column], term.value(y) - CLOSED)
        excess = program.A @ y - program.b
        excess = np.where(
            program.rows("zero"), np.abs(excess), excess * program.rows("nonnegative")
        )
        return solution, bool(excess.max(initial=0) <= MET)

    def _find_point(self, subset: Constraints) -> None:
        if not self._solve(self._program(subset)[0])[1]:
            super()._find_point(subset)

    def _optimise(self, limit: cp.Constraint, sign: float, others: Constraints) -> float | None:
        # The slack is how far the expression is above its limit, or below it if the limit was
        # written first.
        slack, side = self.slacks[limit], -1.0 if limit.args[0].is_constant() else 1.0
        program, q = self._program(others, limit)[0], np.zeros(self.master.program.width)
        q[slack.indices] = sign * side
        solution, has_point = self._solve(replace(program, q=q))
        if solution.status == "unbounded":
            return None
        if has_point:
            beyond, target = (
                side * float(slack.data[0] * solution.y[slack.indices[0]]),
                float(np.ravel(_sides(limit)[2].value)[0]),
            )
            doubt = abs(q @ solution.y[: len(q)] - solution.bound) * slack.data[0]
            if doubt <= CLOSED * abs(target + beyond):
                return target + beyond
        return super()._optimise(limit, sign, others)


def subsets_of(constraints: Sequence[cp.Constraint], deadline: float) -> Subsets:
    """An atom that restricts its argument, as a logarithm does, would do so even with its row left
    out.
    """
    problem = cp.Problem(cp.Minimize(0), list(constraints))
    are_plain = all(
        sides(each) and each.size and all(side.is_real() for side in each.args)
        for each in constraints
    )
    is_nested = any(
        isinstance(node, PartialProblem | SuppFuncAtom | cp.perspective) for node in nodes(problem)
    )
    if (
        not (constraints and are_plain)
        or is_nested
        or has_integers(problem)
        or reason_for_no_claim(problem)
        or domain_of(problem)
    ):
        return Subsets(deadline)
    return CompiledSubsets(list(constraints), deadline)


def _sides(limit: cp.Constraint) -> tuple[cp.Expression, str, cp.Expression]:
    parts = sides(limit)
    assert parts is not None
    return parts
