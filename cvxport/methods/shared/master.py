"""The user's problem with every measure swapped for a variable that lower models hold up from below.

DCP allows a convex atom only where lowering it relaxes the problem. So the master's optimum is a bound on
the true one, wherever the atoms sit. CVXPY compiles the master once; each round only appends rows to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap

from cvxport.atoms.expressions import measure_atoms, substitute
from cvxport.conic.compile import Compiled
from cvxport.conic.program import Affine, Program, Solution, padded, selector
from cvxport.conic.solvers.dispatch import solve_program
from cvxport.data.checks import Array
from cvxport.errors import SolverError, UnboundedError
from cvxport.measures.measure import Measure
from cvxport.methods.shared.search import Search

#: How far along a ray a measure is evaluated to learn its slope there.
FAR = 1e9


class Rows(NamedTuple):
    """A lower model. With new variables u, it says that

        measure(x) ≥ slopes @ x + intercepts + costs @ u    (each row),
        0 ≥ limits @ x + limit_offsets + limit_costs @ u,
        measure(x) ≥ ‖F @ x‖ for each F in norms.

    All of it, u included, is in the units of the measure.
    """

    slopes: Any
    intercepts: Array
    costs: Array = np.empty(0)
    limits: Any = None
    limit_offsets: Array = np.empty(0)
    limit_costs: Any = None
    norms: tuple[Array, ...] = ()


class LowerModel(Protocol):
    def rows(self) -> Rows: ...

    def refine(self, x: Array) -> bool:
        """Become exact at x, and tell whether that changed anything."""


@dataclass(frozen=True)
class Term:
    """One measure in the master: measure(argument(y)) ≤ unit · y[column]."""

    measure: Measure
    argument: Affine
    column: int
    unit: float
    price: float  # The cost of y[column] if it appears in the objective's linear part alone; otherwise 0.

    def value(self, y: Array) -> float:
        return self.measure.value(self.argument.at(y)) / self.unit

    def in_y(self, slopes: Any, intercepts: Array) -> tuple[Any, Array]:
        """Affine functions of x, as scaled functions of y."""
        matrix, offset = self.argument
        return sp.csr_array(slopes) @ matrix / self.unit, (slopes @ offset + intercepts) / self.unit


class Assembly(NamedTuple):
    """The master with its lower models in, and where they went."""

    program: Program
    cut_rows: list[slice]
    inlined: dict[int, Affine]  # Lower models that went straight into the objective, by their term's column.

    def completed(self, solution: Solution, ray: bool = False) -> Solution:
        """The solution with values for the variables that inlining left without meaning."""
        if solution.has_point:
            for column, (matrix, offset) in self.inlined.items():
                solution.y[column] = Affine(matrix, offset * (not ray)).at(solution.y)[0]
        return solution


class Master:
    """``extra`` are affine expressions that come back in ``watched`` as maps of the program's variables."""

    def __init__(
        self, problem: cp.Problem, search: Search, extra: Sequence[cp.Expression] = (), condense: bool = False
    ) -> None:
        self.search = search
        swaps: dict[int, cp.Expression] = {}
        watched: list[cp.Expression] = []
        links, definitions = [], []
        atoms = measure_atoms(problem)
        for atom in atoms:
            argument, ceiling = substitute(atom.args[0], swaps), cp.Variable()
            if not argument.is_affine():  # The measure is increasing, so anything above its argument will do.
                definitions.append((above := cp.Variable(argument.shape)) >= argument)
                argument = above
            elif search.parametric and argument.parameters():  # So that a row of the master carries their effect.
                definitions.append((same := cp.Variable(argument.shape)) == argument)
                argument = same
            swaps[id(atom)] = nonneg_wrap(ceiling) if atom.is_nonneg() else ceiling
            links.append((len(watched), len(watched) + 1, atom.measure.magnitude))
            watched += [ceiling, argument]
        constraints = [substitute(constraint, swaps) for constraint in problem.constraints]
        self.compiled = Compiled(
            substitute(problem.objective, swaps),
            constraints + definitions,
            [*watched, *extra],
            links,
            condense,
            search.parametric,
        )
        self.program, maps = self.compiled.program, self.compiled.maps[: len(watched)]
        self.watched_numbers = range(len(watched), len(watched) + len(extra))
        self.watched = [self.compiled.maps[number] for number in self.watched_numbers]

        used = [self.program.A.indices, self.program.P.indices, *(each.matrix.indices for each in maps[1::2])]
        entangled = np.bincount(np.concatenate(used), minlength=self.program.width) > 0
        self.terms = []
        for atom, ceiling, argument in zip(atoms, maps[::2], maps[1::2]):
            column, unit = int(ceiling.matrix.indices[0]), float(ceiling.matrix.data[0])
            price = 0.0 if entangled[column] else float(self.program.q[column])
            self.terms.append(Term(atom.measure, argument, column, unit, price))

    @cached_property
    def argument_columns(self) -> Array:
        """The variables that the measures depend on."""
        return np.unique(np.concatenate([np.empty(0, int), *(term.argument.matrix.indices for term in self.terms)]))

    def assemble(self, models: Sequence[Rows], base: Program | None = None, inline: bool = True) -> Assembly:
        """The master, or a variation ``base`` on it, with a lower model for each term."""
        base = base or self.program
        program = base.widened(np.zeros(sum(len(model.costs) for model in models)))
        q, offset, start = program.q.copy(), program.offset, base.width
        blocks, limits, cut_rows, inlined = [], [], [], {}
        for term, model in zip(self.terms, models):
            slopes, intercepts = term.in_y(model.slopes, model.intercepts)
            count = len(intercepts)
            if model.costs.size:
                slopes = sp.hstack(
                    [padded(slopes, start), sp.csr_array(np.tile(model.costs, (count, 1)))], format="csr"
                )
                rows, offsets = term.in_y(model.limits, model.limit_offsets)
                blocks.append(sp.hstack([padded(rows, start), model.limit_costs], format="csr"))
                limits.append(-offsets)
                start += len(model.costs)
            first = len(program.b) + sum(map(len, limits))
            if inline and term.price > 0 and count == 1:  # Saves a dense row, and leaves the dual its simple caps.
                q[slopes.indices] += term.price * slopes.data
                q[term.column], offset = 0.0, offset + term.price * intercepts[0]
                inlined[term.column], count = Affine(slopes, intercepts), 0
            else:
                blocks.append(slopes - selector(np.full(count, term.column), slopes.shape[1]))
                limits.append(-intercepts)
            cut_rows.append(slice(first, first + count))
        program = replace(program, q=q, offset=offset).restricted(blocks, limits)
        for term, model in zip(self.terms, models):
            for root in model.norms:
                slopes, intercepts = term.in_y(root, np.zeros(len(root)))
                ceiling = selector(np.array([term.column]), program.width, -1.0)
                program = program.restricted([ceiling, -slopes], [np.zeros(1), intercepts], "second-order")
        return Assembly(program, cut_rows, inlined)

    def solve(self, models: Sequence[LowerModel]) -> Solution:
        """Solve the relaxation. While it is unbounded, refine the models along the way out."""
        while True:
            self.search.check_time()
            assembly = self.assemble([model.rows() for model in models])
            solution = solve_program(assembly.program, self.search.seconds_left, self.search.tolerance / 4)
            if solution.status != "unbounded":
                return assembly.completed(self.search.require_point(solution))
            if not self.block_ray(models):  # So the solver meant the other half of "unbounded or infeasible".
                self.search.require_point(solve_program(assembly.program.aimless(), self.search.seconds_left))
                raise SolverError("the numerical solver found the subproblem unbounded, but in no direction")

    def offer(self, y: Array) -> bool:
        return self.search.offer_scaled(self.compiled, y)

    def prove(self, solution: Solution) -> None:
        self.search.prove(self.compiled, solution)

    def record(self, solution: Solution) -> None:
        """Count one iteration, with the point and the bound of a relaxation."""
        self.offer(solution.y)
        self.prove(solution)
        self.search.step()

    def refine(self, models: Sequence[LowerModel], y: Array) -> bool:
        return any([model.refine(term.argument.at(y)) for term, model in zip(self.terms, models)])

    def block_ray(self, models: Sequence[LowerModel], near: Array | None = None) -> bool:
        """Find a direction in which the relaxation falls for ever, and refine the models along it.

        Raises UnboundedError if the true problem falls that way too. Returns False if there is no such direction,
        or, given a distant point ``near``, none that leads towards it.
        """
        width = self.program.width
        low, high = np.full(width, -1.0), np.full(width, 1.0)
        if near is not None:
            heading = near[self.argument_columns] / (np.abs(near[self.argument_columns]).max() or 1.0)
            low, high = 1e3 * low, 1e3 * high
            low[self.argument_columns], high[self.argument_columns] = heading - 1e-4, heading + 1e-4
        assembly = self.assemble([model.rows() for model in models])
        box = [selector(np.arange(width), width, sign) for sign in (1.0, -1.0)]
        solution = solve_program(assembly.program.recession().restricted(box, [high, -low]), self.search.seconds_left)
        if not solution.has_point:
            return False
        ray = assembly.completed(solution, ray=True).y[:width]
        descent = self.program.q @ ray
        if descent > -1e-9:
            return False

        slopes = np.array([term.value(FAR * ray) / FAR for term in self.terms])
        # The ray is real if it can be completed with the measures' true slopes in place of their models'.
        columns = np.array([term.column for term in self.terms])
        pinned = self.program.recession().fixed(self.argument_columns, ray[self.argument_columns])
        pinned = pinned.restricted([selector(columns, width, -1.0), *box], [1e-9 - slopes, *np.full((2, width), 1e3)])
        true = solve_program(pinned, self.search.seconds_left)
        if true.has_point and self.program.q @ true.y < min(descent / 100, -1e-7):
            raise UnboundedError("the problem is unbounded")
        return self.refine(models, FAR * ray)
