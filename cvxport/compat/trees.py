"""Walking CVXPY's expression trees, and rewriting them without changing the original."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import cvxpy as cp
from cvxpy.atoms.suppfunc import SuppFuncAtom
from cvxpy.transforms import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from cvxport.errors import Mistranslation

#: Later versions of CVXPY make ``cp.huber`` a function, so its class is taken from an example.
Huber: Any = type(cp.huber(0))


#: A problem cannot be changed, and a solve asks for its nodes some twenty times.
_nodes_of_problems: WeakKeyDictionary[cp.Problem, list[Any]] = WeakKeyDictionary()


def nodes(root: Any) -> list[Any]:
    """Each distinct node under an expression, constraint or problem, with arguments before their
    users.
    """
    found: dict[int, Any] = {}
    if not isinstance(root, cp.Problem):
        _visit(root, found)
        return list(found.values())
    if root not in _nodes_of_problems:
        for part in [root.objective, *root.constraints]:
            _visit(part, found)
        _nodes_of_problems[root] = list(found.values())
    return list(_nodes_of_problems[root])


def _visit(node: Any, found: dict[int, Any]) -> None:
    for argument in node.args:
        if not argument.args:
            found[id(argument)] = argument
        # As in partial_optimize.
        elif id(argument) not in found and not isinstance(argument, cp.Problem):
            _visit(argument, found)
    found[id(node)] = node


def nodes_and_inner_nodes(root: Any) -> list[Any]:
    """``nodes``, and also those of the problems and functions that some atoms hold apart from their
    arguments.
    """
    found = nodes(root)
    for node in found:  # The list grows meanwhile.
        if type(node) is PartialProblem:
            found += nodes(node.args[0])
        elif type(node) is cp.perspective:
            found += nodes(node.f)
        elif type(node) is SuppFuncAtom:
            found += [each for constraint in set_of(node)[1] for each in nodes(constraint)]
    return found


def set_of(support_function: SuppFuncAtom) -> tuple[cp.Variable, list[cp.Constraint]]:
    """The variable and the constraints that define the set of a support function."""
    return support_function._parent.x, support_function._parent.constraints


def own_domain(atom: Any) -> list[cp.Constraint]:
    """The constraints under which the atom is finite, without those of its arguments."""
    return atom._domain()


def substitute(node: Any, replacements: Mapping[int, Any]) -> Any:
    """The tree with the nodes of these ids replaced. Untouched branches are shared, not copied.

    Every rewriting of a tree goes through here. It raises Mistranslation if any node would change
    its shape, since broadcasting would then pair the wrong entries without complaint.
    """
    return _substituted(node, replacements, {})


def _substituted(node: Any, replacements: Mapping[int, Any], done: dict[int, Any]) -> Any:
    if id(node) in done:
        return done[id(node)]
    if id(node) in replacements:
        twin = replacements[id(node)]
    elif not node.args or isinstance(node, cp.Problem):
        return node
    else:
        arguments = [_substituted(argument, replacements, done) for argument in node.args]
        is_untouched = all(new is old for new, old in zip(arguments, node.args))
        twin = node if is_untouched else _rebuilt(node, arguments)
    if (
        twin is not node
        and isinstance(node, cp.Expression | cp.Constraint)
        and twin.shape != node.shape
    ):
        raise Mistranslation(
            f"rewriting {type(node).__name__} changed its shape from {node.shape} to {twin.shape}"
        )
    done[id(node)] = twin
    return twin


def _rebuilt(node: Any, arguments: list[Any]) -> Any:
    """The same function of other arguments."""
    if isinstance(node, indicator):
        return indicator(arguments)
    if type(node) in (cp.norm1, cp.norm_inf):  # CVXPY's own copy of these two drops keepdims.
        return type(node)(arguments[0], node.axis, node.keepdims)
    return node.copy(arguments)


def with_constants(parts: Sequence[Any], values: Mapping[int, Any]) -> list[Any]:
    """The parts with a constant for each parameter that has its id among the ``values``."""
    constants: dict[int, Any] = {}
    for node in (node for part in parts for node in nodes(part)):
        if isinstance(node, cp.Parameter) and node.id in values:
            constants[id(node)] = cp.Constant(values[node.id])
        elif isinstance(node, PartialProblem) and node.parameters():
            inner = node.args[0]
            objective, *constraints = with_constants([inner.objective, *inner.constraints], values)
            constants[id(node)] = node.copy([cp.Problem(objective, constraints)])
        elif (
            isinstance(node, Huber) and isinstance(node.M, cp.Parameter) and node.M.id in values
        ):  # M is not among its args.
            constants[id(node)] = cp.huber(substitute(node.args[0], constants), values[node.M.id])
    return [substitute(part, constants) for part in parts]


def parameter_values(root: Any) -> dict[int, Any]:
    """A copy of the present value of each parameter, by id."""
    return {each.id: copy.copy(value_of_leaf(each)) for each in root.parameters()}


def value_of_leaf(leaf: Any) -> Any:
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse
