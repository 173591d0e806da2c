"""The master problem: the user's problem with an epigraph variable in place of each measure.

A measure ρ(x) is replaced by a new variable t. A method then adds a lower model of ρ, such as the
cuts t ≥ ρ(xₖ) + gₖᵀ(x − xₖ). CVXPY's convexity rules (DCP) allow a convex atom only where lowering
it relaxes the problem, so the master's optimum is a lower bound on the true one, wherever the atoms
are. The master is compiled once, and each iteration only appends rows to it.

Below, x is a measure's argument in the user's units, and y is the program's scaled variables.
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
    #: The affine map from the program's variables y to the measure's argument x.
    argument: Affine
    #: The index in y of the measure's epigraph variable.
    column: int
    #: The value of the measure, in the user's units, for which the epigraph variable is 1.
    unit: float
    #: The measure's weight in the scaled objective, q[column]. It is 0 if the epigraph variable is
    #: also in a constraint, in the quadratic objective, or in a measure's argument.
    weight: float

    def value(self, y: Array) -> float:
        """The measure at y, in the scaled units of its epigraph variable."""
        return self.measure.value(self.argument.at(y)) / self.unit

    def cut(self, y: Array) -> Cut:
        """The measure's tangent plane at y, as a function of x in the user's units."""
        return cut_of(self.measure, self.argument.at(y))

    def start(self, y: Array | None = None, band: int = 0, is_warm: bool = False) -> Start:
        """The point at which to build a model of the measure: y, or by default a y of all ones."""
        x = self.argument.at(np.ones(self.argument.matrix.shape[1]) if y is None else y)
        return Start(x, self.unit, band, is_warm)

    def cuts(self, first: Cut | None = None) -> Cuts:
        """A cutting-plane model of the measure, even if the measure has a better lower model."""
        first = first or cut_of(self.measure, self.start().x)
        return Cuts(partial(cut_of, self.measure), first, self.unit)

    def in_y(self, slopes: Any, intercepts: Array) -> tuple[Any, Array]:
        """Rewrite (slopes · x + intercepts) / unit as sparse slopes and intercepts in y."""
        matrix, offset = self.argument
        slopes = compressed(slopes)
        if offset.any():
            intercepts = slopes @ offset + intercepts
        intercepts = intercepts / self.unit
        if not self._is_selection:
            return slopes @ matrix / self.unit, intercepts
        # The product only rescales and renumbers the columns of the slopes.
        entries = slopes.data * (matrix.data / self.unit)[slopes.indices]
        columns = matrix.indices[slopes.indices]
        shape = (slopes.shape[0], matrix.shape[1])
        return sp.csr_array((entries, columns, slopes.indptr), shape=shape), intercepts

    def dense_in_y(self, slopes: Array, width: int) -> Array:
        """Rewrite slopes · x / unit as dense slopes in y, padded with zeros to ``width`` entries.

        ``slopes`` is one vector, or a matrix with a slope in each row.
        """
        matrix = self.argument.matrix
        columns = matrix.indices
        mapped = np.zeros((*slopes.shape[:-1], width))
        is_contiguous = self._is_selection and columns[-1] - columns[0] + 1 == matrix.nnz
        if is_contiguous:
            block = mapped[..., columns[0] : columns[0] + matrix.nnz]
            np.multiply(slopes, matrix.data / self.unit, out=block)
        else:
            mapped[..., : matrix.shape[1]] = slopes @ (matrix.toarray() / self.unit)
        return mapped

    @cached_property
    def _is_selection(self) -> bool:
        """Whether each entry of x depends on one entry of y, and these are in increasing order."""
        matrix = self.argument.matrix
        is_increasing = (matrix.indices[1:] > matrix.indices[:-1]).all()
        return bool((row_lengths(matrix) == 1).all() and is_increasing)


class Assembly(NamedTuple):
    """The master with a lower model of each measure added to it."""

    program: Program
    #: For each measure, the rows of the program that hold its cuts.
    cut_rows: list[slice]
    #: A model with one cut may be substituted for its epigraph variable in the objective. These are
    #: such cuts, as functions of y, by the index of the variable that each replaced.
    inlined: dict[int, Affine]

    def completed(self, solution: Solution, ray: bool = False) -> Solution:
        """The solution, with each ``inlined`` epigraph variable set in place to its cut's value.

        If the solution is a ``ray``, the cuts' intercepts are left out.
        """
        if solution.has_point:
            for column, (matrix, offset) in self.inlined.items():
                solution.y[column] = Affine(matrix, offset * (not ray)).at(solution.y)[0]
        return solution


class Master:
    """The compiled master problem, and the search that its points and bounds are reported to.

    ``program`` is the master without any model of the measures, and ``terms`` has an entry for each
    measure. ``extra`` are affine expressions that the caller wants to evaluate: ``watched`` has
    each as an affine map of the program's variables.
    """

    #: Whether the caller needs the whole optimal face, and not only one optimum. If so, a method's
    #: last subproblem must equal the true problem near the optimum.
    wants_face = False
    program: Program
    #: The cache of ``complete``: the program and terms that it was last built for, and the result.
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
        links = []  # For scaling: each epigraph variable's size follows from its argument's.
        definitions = []
        atoms = measure_atoms(problem)
        for atom in atoms:
            argument = substitute(atom.args[0], swaps)
            epigraph = cp.Variable()
            if not argument.is_affine():
                # By DCP the measure is then increasing, so an upper bound can replace the argument.
                upper_bound = cp.Variable(argument.shape)
                definitions.append(upper_bound >= argument)
                argument = upper_bound
            elif search.parametric and argument.parameters():
                # Move the parameters into a constraint, whose multiplier gives their sensitivities.
                alias = cp.Variable(argument.shape)
                definitions.append(alias == argument)
                argument = alias
            swaps[id(atom)] = nonneg_wrap(epigraph) if atom.is_nonneg() else epigraph
            links.append((len(watched), len(watched) + 1, atom.measure.magnitude))
            watched += [epigraph, argument]
        master = problem
        if atoms:
            constraints = [substitute(constraint, swaps) for constraint in problem.constraints]
            master = cp.Problem(substitute(problem.objective, swaps), constraints + definitions)
        self._measures = [atom.measure for atom in atoms]
        self.watched_numbers = range(len(watched), len(watched) + len(extra))
        self._set_compiled(search.compile(master, [*watched, *extra], links, condense))

    def detach(self) -> None:
        """Drop the search and the cached scenario rows, so that storing the master retains neither.

        The search refers to the user's problem. Call ``renew`` before solving again.
        """
        del self.search
        self._complete = None

    def attach(self, search: Search, program: Program | None = None) -> None:
        """Report to this search from now on, and solve ``program`` if one is given.

        That program must differ from the master's only in its right-hand side b.
        """
        self.search = search
        self.program = program or self.program

    def renew(self, search: Search) -> None:
        """Update the master to the parameters' present values, for a new search.

        Raises Unfamiliar if it has to be compiled from scratch.
        """
        self.search = search
        self._set_compiled(checked_again(self.compiled))
        vars(self).pop("argument_columns", None)  # Clear the cached property.

    def _set_compiled(self, compiled: Compiled) -> None:
        """Set ``program``, ``watched`` and ``terms`` from a compiled master."""
        self.compiled = compiled
        self.program = compiled.program
        self.watched = [compiled.maps[number] for number in self.watched_numbers]
        self.terms: list[Term] = []
        if not self._measures:
            return
        # The first maps come in pairs: a measure's epigraph variable, then its argument.
        pairs = compiled.maps[: 2 * len(self._measures)]
        epigraphs = pairs[::2]
        arguments = pairs[1::2]
        # Find the variables that appear anywhere but in the linear objective.
        used = [self.program.A.indices, self.program.P.indices]
        used += [argument.matrix.indices for argument in arguments]
        is_used = np.bincount(np.concatenate(used), minlength=self.program.width) > 0
        for measure, epigraph, argument in zip(self._measures, epigraphs, arguments):
            column = int(epigraph.matrix.indices[0])
            unit = float(epigraph.matrix.data[0])
            weight = 0.0 if is_used[column] else float(self.program.q[column])
            self.terms.append(Term(measure, argument, column, unit, weight))

    @cached_property
    def argument_columns(self) -> Array:
        """The indices in y of the variables that the measures depend on."""
        columns = [term.argument.matrix.indices for term in self.terms]
        return np.unique(np.concatenate([np.empty(0, int), *columns]))

    def assemble(
        self, models: Sequence[Rows], base: Program | None = None, inline: bool = True
    ) -> Assembly:
        """Add a lower model of each measure to the master, or to ``base``, a variation of it.

        With ``inline``, a measure that is only in the objective and has a single cut is replaced
        there by that cut.
        """
        base = base or self.program
        program = base.widened(np.zeros(sum(len(model.costs) for model in models)))
        q = program.q.copy()
        offset = program.offset
        next_column = base.width
        blocks = []  # The new rows of A.
        limits = []  # The new entries of b.
        cones = []
        cut_rows = []
        inlined = {}
        for term, model in zip(self.terms, models):
            check_rows(term.measure.name, model, len(term.argument.offset))
            slopes, intercepts = term.in_y(model.slopes, model.intercepts)
            cut_count = len(intercepts)

            # The model's auxiliary variables, such as one for each scenario, and their constraints.
            if model.costs.size:
                slopes = beside(slopes, model.costs[None].repeat(cut_count, 0), next_column)
                rows, offsets = term.in_y(model.limits, model.limit_offsets)
                blocks.append(beside(rows, model.limit_costs, next_column))
                limits.append(-offsets)
                cones += _cones_of(model)
                next_column += len(model.costs)

            # The cuts: slopes · y + intercepts ≤ y[term.column].
            first_row = len(program.b) + sum(map(len, limits))
            if inline and term.weight > 0 and cut_count == 1:
                # Moving the only cut into the objective saves a dense row, and in the dual program
                # it makes the limits on the scenarios' multipliers simple bounds.
                q[slopes.indices] += term.weight * slopes.data
                q[term.column] = 0.0
                offset = offset + term.weight * intercepts[0]
                inlined[term.column] = Affine(slopes, intercepts)
                cut_count = 0
            else:
                blocks.append(slopes - selector(np.full(cut_count, term.column), slopes.shape[1]))
                limits.append(-intercepts)
                cones.append(Cones("nonnegative", cut_count))
            cut_rows.append(slice(first_row, first_row + cut_count))

        # The second-order cones: ‖factor · x‖ / unit ≤ y[term.column].
        for term, model in zip(self.terms, models):
            for factor in model.norms:
                slopes, intercepts = term.in_y(factor, np.zeros(len(factor)))
                blocks += [selector(np.array([term.column]), program.width, -1.0), -slopes]
                limits += [np.zeros(1), intercepts]
                cones.append(Cones("second-order", 1 + len(factor)))
        program = replace(program, q=q, offset=offset).in_cones(blocks, limits, cones)
        return Assembly(program, cut_rows, inlined)

    def complete(self) -> Assembly:
        """The master with an exact model of each measure, which has a row for every piece.

        The result is cached, and reused if only the master's right-hand side b has changed.
        """
        program = self.program
        if self._complete is not None:
            cached_program, cached_terms, assembly = self._complete
            if cached_terms is self.terms and program.is_like(cached_program):
                if program is cached_program:
                    return assembly
                b = np.concatenate([program.b, assembly.program.b[len(program.b) :]])
                return assembly._replace(program=assembly.program.with_limits(b))
        assembly = self.assemble([term.measure.complete_model() for term in self.terms])
        self._complete = (program, self.terms, assembly)
        return assembly

    @property
    def cutoff(self) -> float:
        """The bound, in the program's units, that would close the gap."""
        return self.search.cutoff / self.compiled.scaling.objective

    def offer(self, y: Array) -> bool:
        """Offer y to the search as a candidate solution. Return whether it is feasible."""
        return self.search.offer_scaled(self.compiled, y)

    def prove(self, solution: Solution) -> None:
        """Report the bound of a relaxation of the master to the search."""
        self.search.prove(self.compiled, solution)

    def record(self, solution: Solution) -> None:
        """Count one iteration, with the point and the bound of a relaxation."""
        self.offer(solution.y)
        self.prove(solution)
        self.search.step()

    def refine(self, models: Sequence[LowerModel], y: Array) -> bool:
        """Refine every lower model at y. Return whether any of them changed."""
        return any([model.refine(term.argument.at(y)) for term, model in zip(self.terms, models)])


def _cones_of(model: Rows) -> list[Cones]:
    """The cones of the constraints on a model's auxiliary variables: linear rows, then one cone."""
    size, probabilities = model.curved or (0, None)
    linear = Cones("nonnegative", len(model.limit_offsets) - size)
    if probabilities is None:
        return [linear, Cones("second-order", size)]
    return [linear, Cones("entropic", size, 1, tuple(probabilities.tolist()))]
