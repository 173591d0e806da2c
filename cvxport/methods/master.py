"""The user's problem with every measure swapped for an epigraph variable that lower models hold up
from below.

DCP allows a convex atom only where lowering it relaxes the problem. So the master's optimum is a
bound on the true one, wherever the atoms sit. CVXPY compiles the master once; each round only
appends rows to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.wraps import nonneg_wrap

from cvxport.atoms.expressions import measure_atoms
from cvxport.compat.trees import substitute
from cvxport.conic.compile.compiled import Compiled
from cvxport.conic.program import Affine, Cones, Program, Solution
from cvxport.conic.reductions.condensed import Condense
from cvxport.data.checks import Array
from cvxport.data.sparse import beside, compressed, row_lengths, selector
from cvxport.measures.checked import check_rows
from cvxport.measures.cuts import Cuts
from cvxport.measures.measure import Measure, cut_of
from cvxport.measures.models import Cut, LowerModel, Rows, Start
from cvxport.methods.checked import checked_again
from cvxport.methods.search import Search


@dataclass(frozen=True)
class Term:
    """One measure in the master: measure(argument(y)) ≤ unit · y[column]."""

    measure: Measure
    argument: Affine
    column: int
    unit: float
    # The cost of y[column] if it appears in the objective's linear part alone; otherwise 0.
    price: float

    def value(self, y: Array) -> float:
        return self.measure.value(self.argument.at(y)) / self.unit

    def cut(self, y: Array) -> Cut:
        return cut_of(self.measure, self.argument.at(y))

    def start(self, y: Array | None = None, band: int = 0, is_warm: bool = False) -> Start:
        """The start at y, or else with every variable at its unit."""
        x = self.argument.at(np.ones(self.argument.matrix.shape[1]) if y is None else y)
        return Start(x, self.unit, band, is_warm)

    def cuts(self, first: Cut | None = None) -> Cuts:
        """Tangent planes, whatever else the measure has to offer."""
        return Cuts(
            partial(cut_of, self.measure), first or cut_of(self.measure, self.start().x), self.unit
        )

    def in_y(self, slopes: Any, intercepts: Array) -> tuple[Any, Array]:
        """Affine functions of x, as scaled functions of y."""
        (matrix, offset), slopes = self.argument, compressed(slopes)
        intercepts = (slopes @ offset + intercepts if offset.any() else intercepts) / self.unit
        if not self._is_plain:
            return slopes @ matrix / self.unit, intercepts
        entries = (
            slopes.data * (matrix.data / self.unit)[slopes.indices],
            matrix.indices[slopes.indices],
            slopes.indptr,
        )
        return sp.csr_array(entries, shape=(slopes.shape[0], matrix.shape[1])), intercepts

    def dense_in_y(self, slopes: Array, width: int) -> Array:
        """Slopes in x, or rows of them, as scaled slopes in a y of this width."""
        matrix, mapped = self.argument.matrix, np.zeros((*slopes.shape[:-1], width))
        if self._is_plain and matrix.indices[-1] - (first := matrix.indices[0]) + 1 == matrix.nnz:
            np.multiply(
                slopes, matrix.data / self.unit, out=mapped[..., first : first + matrix.nnz]
            )
        else:
            mapped[..., : matrix.shape[1]] = slopes @ (matrix.toarray() / self.unit)
        return mapped

    @cached_property
    def _is_plain(self) -> bool:
        """Whether each entry of the argument is a multiple of a variable of its own."""
        matrix = self.argument.matrix
        return bool(
            (row_lengths(matrix) == 1).all() and (matrix.indices[1:] > matrix.indices[:-1]).all()
        )


class Assembly(NamedTuple):
    """The master with its lower models in, and where they went."""

    program: Program
    cut_rows: list[slice]
    # Lower models that went straight into the objective, by their term's column.
    inlined: dict[int, Affine]

    def completed(self, solution: Solution, ray: bool = False) -> Solution:
        """The solution with values for the variables that inlining left without meaning."""
        if solution.has_point:
            for column, (matrix, offset) in self.inlined.items():
                solution.y[column] = Affine(matrix, offset * (not ray)).at(solution.y)[0]
        return solution


class Master:
    """``extra`` are affine expressions that come back in ``watched`` as maps of the program's
    variables.
    """

    #: Whether the last subproblem must equal the problem near the optimum, so that all optima can
    #: be read off it.
    wants_face = False
    program: Program
    #: The last program and terms that were given complete models, and the outcome.
    _complete: tuple[Program, list[Term], Assembly] | None = None

    def __init__(
        self,
        problem: cp.Problem,
        search: Search,
        extra: Sequence[cp.Expression] = (),
        condense: Condense = False,
    ) -> None:
        self.search = search
        swaps: dict[int, cp.Expression] = {}
        watched: list[cp.Expression] = []
        links, definitions = [], []
        atoms = measure_atoms(problem)
        for atom in atoms:
            argument, ceiling = substitute(atom.args[0], swaps), cp.Variable()
            # The measure is increasing, so anything above its argument will do.
            if not argument.is_affine():
                definitions.append((above := cp.Variable(argument.shape)) >= argument)
                argument = above
            # So that a row of the master carries their effect.
            elif search.parametric and argument.parameters():
                definitions.append((same := cp.Variable(argument.shape)) == argument)
                argument = same
            swaps[id(atom)] = nonneg_wrap(ceiling) if atom.is_nonneg() else ceiling
            links.append((len(watched), len(watched) + 1, atom.measure.magnitude))
            watched += [ceiling, argument]
        master = problem
        if atoms:
            constraints = [substitute(constraint, swaps) for constraint in problem.constraints]
            master = cp.Problem(substitute(problem.objective, swaps), constraints + definitions)
        self._measures = [atom.measure for atom in atoms]
        self.watched_numbers = range(len(watched), len(watched) + len(extra))
        self._take(search.compile(master, [*watched, *extra], links, condense))

    def set_aside(self) -> None:
        """Until it is renewed, let go of the search, which refers to the problem, and of any copy
        of the scenarios.
        """
        del self.search
        self._complete = None

    def turn_to(self, search: Search, program: Program | None = None) -> None:
        """From now on report to this search; and solve this program, if given, which differs only
        in its limits.
        """
        self.search = search
        self.program = program or self.program

    def renew(self, search: Search) -> None:
        """Take up the parameters' present values, for a new search. Raises Unfamiliar if that
        cannot be done.
        """
        self.search = search
        self._take(checked_again(self.compiled))
        vars(self).pop("argument_columns", None)

    def _take(self, compiled: Compiled) -> None:
        self.compiled, self.program, maps = (
            compiled,
            compiled.program,
            compiled.maps[: 2 * len(self._measures)],
        )
        self.watched = [compiled.maps[number] for number in self.watched_numbers]
        self.terms: list[Term] = []
        if not self._measures:
            return
        used = [
            self.program.A.indices,
            self.program.P.indices,
            *(each.matrix.indices for each in maps[1::2]),
        ]
        entangled = np.bincount(np.concatenate(used), minlength=self.program.width) > 0
        for measure, ceiling, argument in zip(self._measures, maps[::2], maps[1::2]):
            column, unit = int(ceiling.matrix.indices[0]), float(ceiling.matrix.data[0])
            price = 0.0 if entangled[column] else float(self.program.q[column])
            self.terms.append(Term(measure, argument, column, unit, price))

    @cached_property
    def argument_columns(self) -> Array:
        """The variables that the measures depend on."""
        return np.unique(
            np.concatenate(
                [np.empty(0, int), *(term.argument.matrix.indices for term in self.terms)]
            )
        )

    def assemble(
        self, models: Sequence[Rows], base: Program | None = None, inline: bool = True
    ) -> Assembly:
        """The master, or a variation ``base`` on it, with a lower model for each term."""
        base = base or self.program
        program = base.widened(np.zeros(sum(len(model.costs) for model in models)))
        q, offset, start = program.q.copy(), program.offset, base.width
        blocks, limits, cones, cut_rows, inlined = [], [], [], [], {}
        for term, model in zip(self.terms, models):
            check_rows(term.measure.name, model, len(term.argument.offset))
            slopes, intercepts = term.in_y(model.slopes, model.intercepts)
            count = len(intercepts)
            if model.costs.size:
                slopes = beside(slopes, model.costs[None].repeat(count, 0), start)
                rows, offsets = term.in_y(model.limits, model.limit_offsets)
                blocks.append(beside(rows, model.limit_costs, start))
                limits.append(-offsets)
                cones += _cones_of(model)
                start += len(model.costs)
            first = len(program.b) + sum(map(len, limits))
            # Saves a dense row, and leaves the dual its simple caps.
            if inline and term.price > 0 and count == 1:
                q[slopes.indices] += term.price * slopes.data
                q[term.column], offset = 0.0, offset + term.price * intercepts[0]
                inlined[term.column], count = Affine(slopes, intercepts), 0
            else:
                blocks.append(slopes - selector(np.full(count, term.column), slopes.shape[1]))
                limits.append(-intercepts)
                cones.append(Cones("nonnegative", count))
            cut_rows.append(slice(first, first + count))
        for term, model in zip(self.terms, models):
            for root in model.norms:
                slopes, intercepts = term.in_y(root, np.zeros(len(root)))
                blocks += [selector(np.array([term.column]), program.width, -1.0), -slopes]
                limits += [np.zeros(1), intercepts]
                cones.append(Cones("second-order", 1 + len(root)))
        return Assembly(
            replace(program, q=q, offset=offset).in_cones(blocks, limits, cones), cut_rows, inlined
        )

    def complete(self) -> Assembly:
        """The master with a row for every piece of its measures. Where only its limits change, it
        is built once.
        """
        program, terms = self.program, self.terms
        if self._complete is not None:
            base, base_terms, whole = self._complete
            if base_terms is terms and program.is_like(base):
                limits = np.concatenate([program.b, whole.program.b[len(program.b) :]])
                return (
                    whole
                    if program is base
                    else whole._replace(program=whole.program.with_limits(limits))
                )
        self._complete = (
            program,
            terms,
            (whole := self.assemble([term.measure.complete_model() for term in terms])),
        )
        return whole

    @property
    def cutoff(self) -> float:
        """The bound, in the program's units, that would close the gap."""
        return self.search.cutoff / self.compiled.scaling.objective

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


def _cones_of(model: Rows) -> list[Cones]:
    """The cones of a model's limits."""
    size, probabilities = model.curved or (0, None)
    linear = Cones("nonnegative", len(model.limit_offsets) - size)
    if probabilities is None:
        return [linear, Cones("second-order", size)]
    return [linear, Cones("entropic", size, 1, tuple(probabilities.tolist()))]
