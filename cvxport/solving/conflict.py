"""Explaining an infeasible problem: which constraints clash, and what each limit would have to be."""

from collections.abc import Callable

import cvxpy as cp

from cvxport.atoms.readable import describe, describe_constraint, sides
from cvxport.errors import CvxportError, InfeasibleError, LimitError, SolverError
from cvxport.methods.shared.search import Search
from cvxport.solving.driver import run, within

Constraints = list[cp.Constraint]

#: Each reachable value costs a solve, and a long list of them explains nothing.
MOST_LIMITS = 6


def explain(search: Search) -> InfeasibleError:
    constraints, undecided = list(search.problem.constraints), []

    def is_feasible(subset: Constraints) -> bool:
        try:
            run(within(search, cp.Problem(cp.Minimize(0), subset)))
        except InfeasibleError:
            return False
        except (LimitError, SolverError) as error:  # Keeping a constraint in doubt keeps the set infeasible.
            undecided.append(error)
        return True

    if is_feasible(constraints) and not undecided:
        return InfeasibleError(
            "the constraints can be met, but not where the objective is defined: "
            f"{describe(search.problem.objective.expr)}",
            constraints,
        )
    conflict = _minimal([], constraints, is_feasible)
    together = "these constraints cannot hold together" if len(conflict) > 1 else "this constraint cannot hold"
    lines = [f"the problem is infeasible; {together}{_declarations(conflict)}:"]
    limits = [each for each in conflict if each.size == 1 and (parts := sides(each)) and parts[2].is_constant()]
    limits.sort(key=lambda limit: sides(limit)[1] == "==")  # type: ignore[index]
    reachable, notes = {}, {}
    for limit in limits[:MOST_LIMITS]:
        for others, scope in ((constraints, "the other constraints"), (conflict, "the others listed here")):
            if best := _best(search, limit, [other for other in others if other is not limit]):
                word, reachable[limit] = best
                percent = f" ({best[1]:.2%})" if 1e-3 <= abs(best[1]) < 1 else ""
                notes[limit] = f"\n      the {word} reachable under {scope} is {best[1]:.6g}{percent}"
                break
    lines += [f"  - {describe_constraint(each)}{notes.get(each, '')}" for each in conflict]
    if undecided:
        lines.append(f"Fewer of them may clash as well: the search was cut short, because {undecided[0]}.")
    return InfeasibleError("\n".join(lines), conflict, reachable)


def _minimal(kept: Constraints, suspects: Constraints, is_feasible: Callable[[Constraints], bool]) -> Constraints:
    """A minimal subset of the suspects that clashes with ``kept``, by halving (Junker's QuickXplain)."""
    if len(suspects) <= 1:
        return suspects
    first, second = suspects[: len(suspects) // 2], suspects[len(suspects) // 2 :]
    from_second = _minimal(kept + first, second, is_feasible) if is_feasible(kept + first) else []
    if from_second and not is_feasible(kept + from_second):
        return from_second
    return _minimal(kept + from_second, first, is_feasible) + from_second


def _best(search: Search, limit: cp.Constraint, others: Constraints) -> tuple[str, float] | None:
    """How near the other constraints let the limited expression come to its limit."""
    expression, sign, target = sides(limit)  # type: ignore[misc]
    for direction, word, objective in (("<=", "lowest", cp.Minimize), (">=", "highest", cp.Maximize)):
        if sign in (direction, "=="):
            try:
                result = run(within(search, cp.Problem(objective(expression), others))).result()
            except CvxportError:
                continue
            if result.status == "optimal" and (result.value > target.value) == (direction == "<="):
                return word, result.value
    return None


def _declarations(conflict: Constraints) -> str:
    """The attributes of variables, which restrict them too but are in no constraint."""
    variables = {variable.id: variable for each in conflict for variable in each.variables()}
    declared = [
        f"{variable.name()} is declared with {', '.join(names)}"
        for variable in variables.values()
        if (names := [name for name, value in variable.attributes.items() if value is not None and value is not False])
    ]
    return f" ({'; '.join(declared)})" if declared else ""
