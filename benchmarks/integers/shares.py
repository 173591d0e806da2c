"""``whole_shares`` beside PyPortfolioOpt's greedy and integer allocations, and with all its
options.
"""

import json
import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import cvxport as cx
from benchmarks.harness import PEER_PYTHON, has_data, table, timed
from benchmarks.integers.jobs import stocks, twenty


def _prices() -> np.ndarray:
    """The panel of 431 has only returns. Its prices start at random around 30, and follow them for
    ten years.
    """
    growth = np.prod(1 + stocks(431, 2517) / 100, axis=0)
    return np.round(np.random.default_rng(0).lognormal(np.log(30), 0.5, 431) * growth, 2)


def _cases() -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    random = np.random.default_rng(1)
    for prices, amounts in ((twenty()[1], (1e4, 1e5)), (_prices(), (1e5, 1e6, 1e8))):
        for cash in amounts:
            yield "equal", np.full(len(prices), 1 / len(prices)), prices, cash
            yield "uneven", random.dirichlet(np.full(len(prices), 0.5)), prices, cash


def _against_the_peer() -> Iterator[list[Any]]:
    cases = list(_cases())
    request = json.dumps(
        [(weights.tolist(), prices.tolist(), cash) for _, weights, prices, cash in cases]
    )
    command = [PEER_PYTHON, "-P", Path(__file__).with_name("peer_orders.py")]
    answers = json.loads(
        subprocess.run(command, input=request, capture_output=True, text=True, check=True).stdout
    )
    for (name, weights, prices, cash), theirs in zip(cases, answers):
        seconds, order = timed(partial(cx.whole_shares, weights, prices, cash))
        ours, *others = (
            np.abs(shares * prices / cash - weights).sum()
            for shares in (order.shares, *(each[0] for each in theirs))
        )
        ratios = [f"{other / ours:.6f}" for other in others]
        yield [
            len(prices),
            name,
            f"{cash:,.0f}",
            seconds,
            ours,
            f"{order.gap:.0e}",
            *ratios,
            theirs[1][1],
        ]


def _with_options() -> Iterator[list[Any]]:
    prices, random, model = (
        _prices(),
        np.random.default_rng(2),
        cx.Scenarios(stocks(431, 1250) / 100),
    )
    weights, held = (
        random.dirichlet(np.full(431, 2)),
        np.floor(random.dirichlet(np.full(431, 2)) * 1e6 / prices),
    )
    costs = {"holdings": held, "cost": 0.001, "fee": 1.0}
    for name, target, cash, options in (
        ("holdings, costs and fees", weights, 1e4, costs),
        ("costs that rounding down cannot pay", weights, 1e8, {"cost": 0.002}),
        ("lots of 100", weights, 1e7, {"lot_size": 100}),
        ("long and short", 2 * weights - 1 / 431, 1e6, {"fee": 1.0}),
        ("tracking error", weights, 1e6, {"model": model}),
        ("tracking error, holdings, costs and fees", weights, 1e4, {"model": model, **costs}),
    ):
        seconds, order = timed(partial(cx.whole_shares, target, prices, cash, **options))
        yield [name, seconds, order.value, f"{order.gap:.0e}", f"{order.cash:,.2f}"]


def orders() -> None:
    if not has_data("Whole shares"):
        return
    if PEER_PYTHON.exists():
        header = [
            "stocks",
            "weights",
            "cash",
            "seconds",
            "distance",
            "gap",
            "greedy / ours",
            "integer / ours",
            "its seconds",
        ]
        table("whole_shares beside PyPortfolioOpt", header, _against_the_peer())
    table(
        "whole_shares on 431 stocks",
        ["with", "seconds", "objective", "gap", "cash left"],
        _with_options(),
    )
