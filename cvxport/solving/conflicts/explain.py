"""Explaining an infeasible problem: which constraints clash, and what each limit would have to be."""

import time
from collections.abc import Callable

import cvxpy as cp
import numpy as np

from cvxport.atoms.expressions import domain_of
from cvxport.atoms.on_off import OnOff
from cvxport.atoms.readable import describe, describe_constraint, sides
from cvxport.compat.trees import nodes, substitute
from cvxport.errors import InfeasibleError, explained_later
from cvxport.methods.search import Search
from cvxport.solving.conflicts.snapshot import snapshot
from cvxport.solving.conflicts.subsets import Constraints, Subsets

#: Each reachable value costs a solve, and a long list of them explains nothing.
MOST_LIMITS = 6
#: The explanation may take this many seconds, or this many times as long as the verdict took,
#: within the time limit.
BUDGET, BUDGET_FACTOR = 5.0, 10.0
#: An atom's bounds are no part of a clash that remains when they are this many times as wide.
WIDER = 100.0


def explain(search: Search) -> InfeasibleError:
    """The error for an infeasible problem. A caller that only catches it does not pay for the
    explanation.
    """
    problem = search.problem
    seconds = min(
        search.seconds_left, max(BUDGET, BUDGET_FACTOR * (time.perf_counter() - search.started))
    )
    if (restore := snapshot(problem)) is None:
        return _explain(problem, seconds)

    def later() -> InfeasibleError:
        copy = restore()
        error, original = _explain(copy, seconds), dict(zip(copy.constraints, problem.constraints))
        reachable = {original[limit]: value for limit, value in error.reachable.items()}
        return InfeasibleError(
            str(error), [original[each] for each in error.constraints], reachable
        )

    return explained_later(later)


def _explain(problem: cp.Problem, seconds: float) -> InfeasibleError:
    objective, deadline = problem.objective, time.perf_counter() + seconds
    own = list(problem.constraints)
    constraints = own + [bound for atom in _on_off_atoms(objective) for bound in _bounds_of(atom)]
    subsets = Subsets(deadline)
    has_domain = bool(domain_of(objective) or _on_off_atoms(objective))
    if subsets.is_feasible(constraints) and not subsets.doubts:
        notes = "".join(f"\n  - {_own_limits(atom)}" for atom in _on_off_atoms(objective))
        # A measure does not say where it is finite, so a clash too small for a solver to see is as
        # likely a cause.
        cause = (
            "can be met, but not"
            if has_domain
            else "miss each other by rounding error, or cannot be met"
        )
        return InfeasibleError(
            f"the constraints {cause} where the objective is defined:"
            f" {describe(objective.expr)}{notes}",
            own,
        )

    conflict = _minimal([], constraints, subsets.is_feasible)
    doubts, reachable, lines = (
        list(subsets.doubts),
        {},
        {each: describe_constraint(each) for each in conflict},
    )
    for limit in _limits(conflict):
        for others, scope in (
            (constraints, "the other constraints"),
            (conflict, "the others listed here"),
        ):
            if best := _best(subsets, limit, others):
                word, reachable[limit] = best
                percent = f" ({best[1]:.2%})" if 1e-3 <= abs(best[1]) < 1 else ""
                lines[limit] += (
                    f"\n      the {word} reachable under {scope} is {best[1]:.6g}{percent}"
                )
                break
    for each in conflict:
        for atom in _on_off_atoms(each):
            lines[each] += f"\n      {_own_limits(atom)}" * _do_bounds_matter(
                subsets, atom, each, conflict
            )
    together = (
        "these constraints cannot hold together"
        if len(conflict) > 1
        else "this constraint cannot hold"
    )
    if subsets.is_feasible(conflict) and has_domain:
        together += " where the objective is defined"  # Nothing more than that has been proven.
    message = [
        f"the problem is infeasible; {together}{_declarations(conflict)}:",
        *(f"  - {lines[each]}" for each in conflict),
    ]
    if doubts:
        message.append(
            f"Fewer of them may clash as well: the search was cut short, because {doubts[0]}."
        )
    is_own = set(own).__contains__
    return InfeasibleError(
        "\n".join(message),
        list(filter(is_own, conflict)),
        {k: v for k, v in reachable.items() if is_own(k)},
    )


def _minimal(
    kept: Constraints, suspects: Constraints, is_feasible: Callable[[Constraints], bool]
) -> Constraints:
    """A minimal subset of the suspects that clashes with ``kept``, by halving (Junker's
    QuickXplain).
    """
    if len(suspects) <= 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_second = _minimal(kept + first, second, is_feasible) if is_feasible(kept + first) else []
    if from_second and not is_feasible(kept + from_second):
        return from_second
    return _minimal(kept + from_second, first, is_feasible) + from_second


def _limits(constraints: Constraints) -> Constraints:
    """The comparisons of one number with a constant, inequalities first."""
    limits = [
        each
        for each in constraints
        if each.size == 1 and (parts := sides(each)) and parts[2].is_constant()
    ]
    return sorted(limits, key=lambda limit: isinstance(limit, cp.constraints.Equality))[
        :MOST_LIMITS
    ]


def _best(
    subsets: Subsets, limit: cp.Constraint, constraints: Constraints
) -> tuple[str, float] | None:
    """How near the other constraints let the limited expression come to its limit."""
    _, comparison, target = sides(limit)  # type: ignore[misc]
    others = [other for other in constraints if other is not limit]
    for direction, word, sign in ((">=", "highest", -1.0), ("<=", "lowest", 1.0)):
        value = subsets.extreme(limit, sign, others) if comparison in (direction, "==") else None
        if value is not None and sign * (value - target.value) > 0:
            return word, value
    return None


def _on_off_atoms(part: cp.Constraint | cp.Minimize | cp.Maximize) -> list[OnOff]:
    """Those on the user's own expressions. A discount has others, on variables that it makes for
    itself.
    """
    atoms = [node for node in nodes(part) if isinstance(node, OnOff)]
    return [
        atom
        for atom in atoms
        if not (isinstance(atom.args[0], cp.Variable) and atom.args[0].name() == "tariff")
    ]


def _bounds_of(atom: OnOff) -> Constraints:
    x, switches = atom.args[0], atom.switches
    return [
        each.set_label(f"the bounds of {atom.title}")
        for each in (x >= switches.low, x <= switches.high)
    ]


def _own_limits(atom: OnOff) -> str:
    switches = atom.switches
    low, high = (describe(cp.Constant(side)) for side in (switches.low, switches.high))
    least = np.maximum(switches.start, -switches.end)
    minimum = (
        f", and min_holding={describe(cp.Constant(least[least > 0]))}" if (least > 0).any() else ""
    )
    return f"{describe(atom)} has bounds=({low}, {high}){minimum}"


def _do_bounds_matter(
    subsets: Subsets, atom: OnOff, constraint: cp.Constraint, conflict: Constraints
) -> bool:
    """Whether wider bounds would end the clash, or they clash even with no count or fee. A minimum
    always matters.
    """
    others = [each for each in conflict if each is not constraint]
    if (np.maximum(atom.switches.start, -atom.switches.end) > 0).any():
        return True
    wider = substitute(
        constraint, {id(atom): OnOff(atom.args[0], atom.args[1], atom.switches.widened(WIDER))}
    )
    return subsets.is_feasible([*others, wider]) or not subsets.is_feasible(
        [*others, *_bounds_of(atom)]
    )


def _declarations(conflict: Constraints) -> str:
    """The attributes of variables, which restrict them too but are in no constraint. The atoms' own
    are left out.
    """
    switches = {
        node.args[1].id for each in conflict for node in nodes(each) if isinstance(node, OnOff)
    }
    variables = {variable.id: variable for each in conflict for variable in each.variables()}
    declared = [
        f"{variable.name()} is declared with {', '.join(names)}"
        for variable in variables.values()
        if variable.id not in switches
        and (
            names := [
                name
                for name, value in variable.attributes.items()
                if value is not None and value is not False
            ]
        )
    ]
    return f" ({'; '.join(declared)})" if declared else ""
