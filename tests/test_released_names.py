"""What has been released stays: names, parameters, attributes, exceptions, methods and command-line
flags.

``released.json`` is the record, with one fact a line. Anything may be added to the library, except
a required parameter. At a release, add what is new to the record, and commit it:

    python -m tests.test_released_names

That command never changes or removes a fact. To break a promise on purpose, edit its line.
"""

import dataclasses
import inspect
import json
import re
import tomllib
from functools import cache
from importlib import import_module
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
import typer

import cvxport as cx
from cvxport.data import examples

RECORD = Path(__file__).with_name("released.json")
RELEASED = json.loads(RECORD.read_text(encoding="utf-8"))
#: The special methods that a user calls, through an operator or by showing an object in a notebook.
OPERATORS = {"__call__", "__getitem__", "__len__", "__and__", "_repr_html_"}
#: These have private fields, so only the library can build them. Their attributes are a promise all
#: the same.
ONLY_RETURNED = {"Result", "ClosestResult", "Comparison", "Sensitivities"}
POSITIONAL = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}


def is_ours(item):
    return getattr(item, "__module__", "").split(".")[0] == "cvxport"


def is_public(name):
    return not name.startswith("_") or name in OPERATORS


def least_cvar():
    w = cx.Weights(["A", "B"])
    returns = np.array([[0.02, -0.01], [-0.01, 0.03], [0.01, 0.0], [0.0, 0.01]])
    return cp.Problem(cp.Minimize(cx.cvar(w, returns, 0.5)), [cp.sum(w) == 1, w >= 0]), w


@cache
def instances():
    """One of each class that sets attributes when it is built. Fields and properties are found
    without.
    """
    moments = cx.Moments(np.zeros(2), np.eye(2))
    samples = [
        moments,
        cx.Scenarios(np.array([[0.01, 0.02], [-0.01, 0.0], [0.0, -0.03]])),
        cx.FactorModel(np.ones((2, 1)), np.eye(1), np.ones(2)),
        cx.Weights(["A", "B"]),
        cx.CovarianceBox(np.eye(2), 2 * np.eye(2)),
        cx.CovarianceEllipsoid(np.eye(2), 0.1),
        cx.CorrelationBounds(-0.5 * np.ones((2, 2)), np.ones((2, 2)), np.ones(2)),
        cx.VarianceBounds(np.eye(2), np.zeros(2), np.ones(2)),
        cx.ModelList([moments]),
        cx.MeanBox(np.zeros(2), np.ones(2)),
        cx.MeanEllipsoid(np.zeros(2), np.eye(2), 0.1),
        cx.InfeasibleError("no point"),
    ]
    return {type(sample): sample for sample in samples}


def parameters(path, function, bound=False):
    listed = list(inspect.signature(function).parameters.values())[bound:]
    for position, each in enumerate(listed):
        need = "required" if each.default is each.empty else f"default {each.default!r}"
        if each.kind in VARIADIC:
            yield f"{path}({VARIADIC[each.kind]})", each.kind.description
        elif is_public(each.name) or need == "required":
            place = f" at {position}" if each.kind in POSITIONAL else ""
            yield f"{path}({each.name})", f"{each.kind.description}{place}, {need}"


def members(path, kind):
    """A field may become a property, or move to a base class. Abstract methods are required of a
    user's subclass.
    """
    own = [base for base in kind.__mro__ if is_ours(base)]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if kind in instances():
        inherited = vars(cp.Variable()) if issubclass(kind, cp.Variable) else {}
        names |= vars(instances()[kind]).keys() - inherited.keys()
    for name in filter(is_public, sorted(names)):
        member = getattr(kind, name, None)
        if inspect.isfunction(member) or inspect.ismethod(member):
            yield (
                f"{path}.{name}",
                "method, required" if getattr(member, "__isabstractmethod__", False) else "method",
            )
            takes_self = inspect.isfunction(inspect.getattr_static(kind, name))
            yield from parameters(f"{path}.{name}", member, takes_self)
        else:
            yield f"{path}.{name}", "attribute"


def python_names():
    public = {name: getattr(cx, name) for name in cx.__all__}
    public |= {
        f"data.examples.{name}": item
        for name, item in vars(examples).items()
        if is_public(name) and inspect.isfunction(item) and item.__module__ == examples.__name__
    }
    for name, item in public.items():
        path = f"cx.{name}"
        if inspect.isfunction(item):
            yield path, "function"
            yield from parameters(path, item)
        elif inspect.isclass(item):
            yield path, "class"
            if name not in ONLY_RETURNED and (is_ours(item.__init__) or issubclass(item, tuple)):
                yield from parameters(path, item)
            yield from members(path, item)
            for base in item.__mro__[1:-1]:
                if base in public.values() or base is cp.Variable or base.__module__ == "builtins":
                    yield f"{path} is a {base.__name__}", "base class"


def method_names():
    """The names that each front door offers when it is given a wrong one."""
    problem, w = least_cvar()
    for door, arguments in [(cx.solve, [problem]), (cx.solve_closest, [problem, w, 0])]:
        with pytest.raises(cx.InputError) as refusal:
            door(*arguments, method="?")
        offered = re.search(r"one of (.*)[;,] not", str(refusal.value))[1]
        for name in re.findall(r"[a-z][\w-]*", offered):
            yield f"method {door.__name__} {name}", "accepted"


def command_line():
    project = tomllib.loads(
        (Path(cx.__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    )
    module = import_module(project["project"]["scripts"]["cvxport"].split(":")[0])
    for name, command in typer.main.get_command(module.app).commands.items():
        path = f"cvxport {name}"
        yield path, "command"
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            need = "required" if each.required else f"default {each.default!r}"
            if each in arguments:
                yield (
                    f"{path}(argument {arguments.index(each)})",
                    f"{'many' if each.nargs < 0 else 'one'}, {need}",
                )
            else:
                kind = "switch" if each.is_flag else "repeatable" if each.multiple else "one value"
                yield from (
                    (f"{path}({flag})", f"{kind}, {need}")
                    for flag in each.opts + each.secondary_opts
                )


def facts():
    return dict([*python_names(), *command_line()])


def owner(key):
    """The function, command or class that a parameter or a member belongs to."""
    return key.partition("(")[0] if "(" in key else key.rpartition(".")[0]


def loosened(before, now):
    """Whether ``now`` takes every call that ``before`` did: a default was added, a position, or
    repetition.
    """
    (old_kind, _, old_need), (kind, _, need) = before.partition(", "), now.partition(", ")
    same_kind = kind == old_kind or (
        old_kind == "keyword-only" and kind.startswith("positional or keyword")
    )
    same_kind |= (old_kind, kind) == ("one value", "repeatable")
    return same_kind and old_need in (need, "required")


def broken_promises(released, current):
    gone = [f"{key} is gone" for key in released if key not in current]
    changed = [
        f"{key} was {before} and is {current[key]}"
        for key, before in released.items()
        if key in current and not loosened(before, current[key])
    ]
    required = [
        f"{key} is new and required"
        for key, now in current.items()
        if key not in released and owner(key) in released and now.endswith(", required")
    ]
    return gone + changed + required


def test_nothing_released_has_gone_or_changed():
    released = {key: fact for key, fact in RELEASED.items() if not key.startswith("method ")}
    broken = broken_promises(released, facts())
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    "door, name", [key.split()[1:] for key in RELEASED if key.startswith("method ")]
)
def test_a_released_method_name_is_accepted(door, name):
    problem, w = least_cvar()
    arguments = [problem] if door == "solve" else [problem, w, 0]
    try:
        result = getattr(cx, door)(*arguments, method=name)
    except cx.UnsupportedProblemError as refusal:
        assert f"{name} does not fit" in str(refusal)
    else:
        assert name in (result.method, "auto")


@pytest.mark.parametrize(
    "function, keeps_its_promise",
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a, b=1, d=0, *, e=0, c=2, **more: None, True),
        (lambda a=0, b=1, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, /, b=1, *, c=2: None, False),
        (lambda a, b=3, *, c=2: None, False),
        (lambda a, b, *, c=2: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_which_changes_break_a_promise(function, keeps_its_promise):
    released = dict(parameters("f", lambda a, b=1, *, c=2: None), f="function")
    current = dict(parameters("f", function), f="function")
    assert (not broken_promises(released, current)) == keeps_its_promise


if __name__ == "__main__":
    record = facts() | dict(method_names()) | RELEASED
    RECORD.write_text(json.dumps(record, indent=0, sort_keys=True) + "\n", encoding="utf-8")
    print(f"added {len(record) - len(RELEASED)} facts to {RECORD}")
