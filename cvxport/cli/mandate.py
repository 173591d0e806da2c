"""What may be held, and against what it is measured: short positions, leverage, groups and the
benchmark.
"""

from pathlib import Path
from typing import Any, NamedTuple

import cvxpy as cp
import pandas as pd

import cvxport as cx
from cvxport.cli.inputs import Market, as_shares, portfolio_from
from cvxport.cli.options import Limits, Risk
from cvxport.data.checks import listing, number
from cvxport.files.groups import read_group_limits, read_groups
from cvxport.files.holdings.read_holdings import MAX_BYTES
from cvxport.files.options import Options


class Benchmark(NamedTuple):
    """An index that is known by its returns is all in one ``column``, which cannot be held."""

    weights: pd.Series
    column: str | None = None

    def among(self, assets: pd.Index) -> pd.Series:
        held = self.weights[self.weights != 0].index
        if len(absent := held.difference(assets)):
            raise cx.InputError(
                f"--benchmark holds {listing(absent)}, for which these rows have no returns"
            )
        return self.weights[assets]


class Mandate(NamedTuple):
    """What the flags' files hold. A backtest reads them once, though its windows may have fewer
    assets.
    """

    benchmark: Benchmark | None
    groups: dict[str, list[Any]]
    group_limits: dict[str, dict[str, float]]

    @property
    def index_column(self) -> str | None:
        return None if self.benchmark is None else self.benchmark.column

    def active(self, w: cx.Weights) -> cp.Expression:
        return w if self.benchmark is None else w - self.benchmark.among(w.assets).to_numpy()


def files_named(measure: Risk, limits: Limits) -> list[Path | None]:
    """The inputs besides the returns, which an output must not overwrite."""
    return [
        limits.holdings,
        limits.groups,
        limits.group_limits,
        Path(measure.benchmark) if measure.benchmark else None,
    ]


def benchmark_for(market: Market, source: str | None) -> Benchmark | None:
    assets = market.scenarios.assets
    if source is None:
        return None
    if source in assets:
        return Benchmark(pd.Series(1.0 * (assets == source), assets), source)
    if source != "equal" and not Path(source).expanduser().exists():
        raise cx.InputError(
            f"--benchmark {source!r} is no file, and none of the assets {listing(assets)}"
        )
    return Benchmark(as_shares(portfolio_from(source, market), "--benchmark"))


def mandate_for(market: Market, measure: Risk, limits: Limits) -> Mandate:
    mandate = Mandate(benchmark_for(market, measure.benchmark), {}, {})
    if limits.groups is None and limits.group_limits is None:
        return mandate
    if limits.groups is None or limits.group_limits is None:
        raise cx.InputError(
            "--groups says which assets are in a group, and --group-limits how much; give both"
        )
    options = Options(MAX_BYTES, encoding=market.encoding)
    columns = read_groups(
        limits.groups,
        [each for each in market.scenarios.assets if each != mandate.index_column],
        options,
    )
    sides, groups = read_group_limits(limits.group_limits, options), {}
    for name in sides["lower"] | sides["upper"]:
        found = [column[name] for column in columns if name in column]
        if len(found) > 1:
            raise cx.InputError(
                f"{limits.groups.name} has the group {name!r} in two columns; rename one"
            )
        if not found:
            known = listing(group for column in columns for group in column)
            raise cx.InputError(
                f"{limits.group_limits.name} names {name!r}, but the assets' groups are {known}"
            )
        groups[name] = found[0]
    return mandate._replace(groups=groups, group_limits=sides)


def may_short(limits: Limits) -> bool:
    if limits.min_weight is not None:
        return number(limits.min_weight, "--min-weight") < 0
    return limits.max_short is not None or limits.max_leverage is not None


def weight_range(limits: Limits, count: int) -> tuple[float, float]:
    """The least and the greatest weight that the budget and the limits on short positions leave to
    one asset.
    """
    budget = number(limits.budget, "--budget", 0)
    if not may_short(limits):
        if not budget:
            raise cx.InputError(
                "--budget 0 needs short positions: give --max-leverage, --max-short or --min-weight"
            )
        return 0.0, budget
    shorts = [] if limits.min_weight is None else [-count * limits.min_weight]
    if limits.max_short is not None:
        shorts.append(number(limits.max_short, "--max-short", 0))
    if limits.max_leverage is not None:
        shorts.append((number(limits.max_leverage, "--max-leverage", budget) - budget) / 2)
    low = -min(shorts) if limits.min_weight is None else max(-min(shorts), limits.min_weight)
    return low, budget + min(shorts)


def position_limits(w: cx.Weights, limits: Limits, mandate: Mandate) -> list[cp.Constraint]:
    """Every convex limit on the weights but the budget, each labelled with its flag."""
    held = (
        w
        if mandate.index_column is None
        else w.select([asset for asset in w.assets if asset != mandate.index_column])
    )
    rows: dict[str, cp.Constraint] = {}
    if limits.min_weight is not None:
        rows["--min-weight"] = held >= number(limits.min_weight, "--min-weight")
    elif not may_short(limits):
        rows["long only"] = w >= 0
    if limits.max_weight is not None:
        most = max(weight_range(limits, w.size)[1], 1)
        rows["--max-weight"] = w <= number(limits.max_weight, "--max-weight", 0, most)
    if limits.max_short is not None:
        rows["--max-short"] = cx.short_exposure(w) <= number(limits.max_short, "--max-short", 0)
    if limits.max_leverage is not None:
        rows["--max-leverage"] = cx.gross_exposure(w) <= number(
            limits.max_leverage, "--max-leverage", 0
        )
    if mandate.index_column is not None:
        rows["the benchmark is not held"] = w[mandate.index_column] == 0
    constraints = [each.set_label(label) for label, each in rows.items()]
    if mandate.groups:
        present = {
            name: [each for each in members if each in w.assets]
            for name, members in mandate.groups.items()
        }
        constraints += cx.group_limits(w, present, **mandate.group_limits)
    return constraints
