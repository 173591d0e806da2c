"""The rewritings: ways to write the same model that leave its optimal weights alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from benchmarks.rewritings.model import Model


@dataclass(frozen=True, eq=False)
class Style:
    """How a model is written. The defaults give weights, and returns as fractions."""

    wealth: float = 1.0
    percent: float = 0.01  # How a return of 1% is written.
    prices: np.ndarray | None = None  # If given, the variables are numbers of shares.
    trades: bool = False  # The variables are changes from the holdings.
    parts: bool = False  # Each variable is the difference of two nonnegative ones.
    scalars: bool = False  # One scalar variable for each asset.
    attributes: bool = False  # Bounds are given to cp.Variable.
    # The measures see a second variable, tied to the positions by an equation.
    helper: bool = False
    epigraph: bool = False  # The objective is a variable above the old one.
    spare: bool = False  # There is a variable that nothing depends on.
    loose: float = 0.0  # A bound on the variables that never binds.
    loose_limit: float = 0.0  # A limit on the objective's terms that never binds.
    slack_penalty: float = 0.0  # The first limit is soft, with a slack variable at this price.
    pos_penalty: float = 0.0  # The first limit is soft, with cp.pos at this price.
    constant: float = 0.0  # Added to the objective, in the model's own units.
    scale: float = 1.0  # Multiplies the objective.
    negated: bool = False  # Maximise minus the objective.
    redundant: bool = False  # Rows that the others imply.
    duplicated: bool = False  # Every row twice.
    row_factors: np.ndarray | None = None  # Rows are multiplied by these in turn.
    inequalities: bool = False  # Each equation is two inequalities.
    moved: bool = False  # Each row has zero on one side.
    parameters: bool = False  # Limits and coefficients are cp.Parameter.
    big_m: float = 0.0  # A loose bound for cardinality and fees, as a multiple of wealth.
    # Cardinality and fees are written with the user's own boolean variables.
    booleans: bool = False

    @property
    def penalty(self) -> float:
        return self.slack_penalty or self.pos_penalty

    def __str__(self) -> str:
        changed = [(each.name, getattr(self, each.name)) for each in fields(self)]
        changed = [
            (name, value)
            for name, value in changed
            if not np.array_equal(value, getattr(Style, name))
        ]
        return ", ".join(
            f"{name} {value:.2g}" if isinstance(value, float) else name for name, value in changed
        )


def _between(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _prices(random: np.random.Generator, assets: int) -> np.ndarray:
    """Ordinary prices, but for one very cheap share and one very dear."""
    ordinary = [_between(random, 1, 1e3) for _ in range(assets - 2)]
    return random.permutation([_between(random, 1e-3, 1), _between(random, 1e3, 1e6), *ordinary])


def _switch(name: str) -> Callable[..., dict[str, Any]]:
    return lambda random, assets: {name: True}


#: A penalty is exact once it is above the limit's multiplier. By Slater's argument that is at most
#: the anchor's loss of objective over its room under the limit, which is 0.01 or more; this allows
#: a loss of 100 percentage points.
LEAST_PENALTY = 1e4

#: Each gives the fields of ``Style`` that it sets, from a random generator and the number of
#: assets.
REWRITINGS: dict[str, Callable[[np.random.Generator, int], dict[str, Any]]] = {
    "trades": _switch("trades"),
    "shares": lambda random, assets: {
        "prices": _prices(random, assets),
        "wealth": _between(random, 1e4, 1e9),
    },
    "wealth": lambda random, assets: {"wealth": _between(random, 1e2, 1e9)},
    "percent": lambda random, assets: {"percent": 1.0},
    "basis points": lambda random, assets: {"percent": 100.0},
    "loose bounds": lambda random, assets: {"loose": _between(random, 1e4, 1e12)},
    "loose limit": lambda random, assets: {"loose_limit": _between(random, 1e4, 1e12)},
    "slack penalty": lambda random, assets: {"slack_penalty": _between(random, LEAST_PENALTY, 1e8)},
    "pos penalty": lambda random, assets: {"pos_penalty": _between(random, LEAST_PENALTY, 1e8)},
    "constant": lambda random, assets: {
        "constant": random.choice([-1, 1]) * _between(random, 0.1, 1e6)
    },
    "scaled objective": lambda random, assets: {"scale": _between(random, 1e-8, 1e8)},
    "scaled rows": lambda random, assets: {"row_factors": 10 ** random.uniform(-6, 6, 16)},
    **{
        name: _switch(name)
        for name in ("negated", "redundant", "duplicated", "inequalities", "moved", "parameters")
    },
    **{
        name: _switch(name)
        for name in ("parts", "scalars", "attributes", "helper", "epigraph", "spare")
    },
    "big M": lambda random, assets: {"big_m": _between(random, 10, 1e10)},
    "booleans": _switch("booleans"),
}
#: What users do most, and so what is most often mixed in with the others.
COMMON = ("trades", "shares", "wealth", "loose bounds", "slack penalty", "negated", "big M")


def fitting(model: Model) -> list[str]:
    """The rewritings that leave this model's answer alone."""
    unfit = set()
    if not model.is_integer:
        unfit |= {"big M", "booleans"}
    if model.is_integer or model.expected != "optimum" or not model.limits:
        unfit |= {"slack penalty", "pos penalty"}
    if model.expected == "unbounded":
        unfit |= {"loose bounds", "loose limit"}
    if not np.isfinite(model.low):
        unfit.add("attributes")
    return [name for name in REWRITINGS if name not in unfit]


def choose(seed: int, model: Model) -> list[str]:
    """One rewriting in rotation, and usually a few more at random."""
    random, names = np.random.default_rng([seed, 2]), fitting(model)
    odds = np.array([3.0 if name in COMMON else 1.0 for name in names])
    count = random.choice([0, 1, 2, 3, 5], p=[0.3, 0.25, 0.2, 0.15, 0.1])
    chosen = {
        names[seed % len(names)],
        *random.choice(names, count, replace=False, p=odds / odds.sum()),
    }
    for kept, dropped in [
        ("slack penalty", "pos penalty"),
        ("percent", "basis points"),
        ("attributes", "parts"),
    ]:
        if kept in chosen:
            chosen.discard(dropped)
    return [name for name in names if name in chosen]


def style_of(seed: int, model: Model, names: Sequence[str]) -> Style:
    """Each rewriting has random numbers of its own, so that dropping one does not change the rest."""
    if unfit := set(names) - set(fitting(model)):
        raise ValueError(f"{sorted(unfit)} cannot rewrite this model; these can: {fitting(model)}")
    settings = {}
    for number, (name, rewriting) in enumerate(REWRITINGS.items()):
        if name in names:
            settings |= rewriting(np.random.default_rng([seed, 3, number]), model.market.size)
    return Style(**settings)
