"""EVaR: robustness, the sizes of the paper, and other libraries."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

import cvxport as cx
from benchmarks import cvar
from benchmarks.harness import race, run, table, timed
from benchmarks.ours import certified, problem_for
from cvxport.data.examples import random_moments

#: The exponential-cone form gets this long on each problem of the sweep.
MONOLITHIC_SECONDS = 2.0
#: The paper's sizes, with its time for the dual LP over that of EVaR-PD on Cov1-t. None where the
#: LP ran out of memory.
SIZES = {
    (50, 50_000): 32 / 12, (100, 50_000): 74 / 26, (200, 50_000): 271 / 66, (750, 50_000): None, (1000, 50_000): None,
    (100, 100_000): 302 / 52, (100, 150_000): 559 / 75, (100, 200_000): 785 / 99, (100, 750_000): None,
    (10, 100_000): 30 / 4, (10, 500_000): 507 / 20, (10, 1_000_000): 913 / 40,
}  # fmt: skip
#: The dual LP is stopped at this many times the seconds of primal-dual.
DUAL_LP_CAP = 10


def by_search(returns: np.ndarray, weights: np.ndarray) -> float:
    losses = -returns @ weights

    def chernoff(log_t: float) -> float:
        return np.exp(log_t) * (logsumexp(losses / np.exp(log_t)) - np.log(0.05 * len(losses)))

    return minimize_scalar(chernoff, bounds=(-15, 2), options={"xatol": 1e-9}).fun


def swept_problem(seed: int) -> tuple[cp.Problem, str]:
    """Sizes and units are log-uniform. Shorting is free where the sample is too long to allow
    arbitrage.
    """
    random = np.random.default_rng(seed)
    assets, count = (
        round(np.exp(random.uniform(*np.log(ends)))) for ends in ((2, 200), (10, 100_000))
    )
    family, dof = random.choice(["cov1", "cov2"]), [None, 3, 5][random.integers(3)]
    confidence, unit = (
        1 - np.exp(random.uniform(*np.log([0.001, 0.5]))),
        10 ** random.uniform(-4, 2),
    )
    returns = unit * random_moments(assets, family, seed).sample(count, seed=seed, dof=dof).returns
    w, shorting = cp.Variable(assets), random.random() < 0.5
    limits = [w >= 0] if not shorting else [] if count > 5 * assets else [cp.norm1(w) <= 2]
    problem = cp.Problem(cp.Minimize(cx.evar(w, returns, confidence)), [cp.sum(w) == 1, *limits])
    return (
        problem,
        (
            f"{assets} × {count}, {family}, dof {dof}, confidence {confidence:.4f}, shorting"
            f" {shorting}"
        ),
    )


def sweep() -> None:
    outcomes: dict[str, Counter[str]] = {"auto": Counter(), "monolithic": Counter()}
    for seed in range(500):
        problem, description = swept_problem(seed)
        for method, limit in (("auto", None), ("monolithic", MONOLITHIC_SECONDS)):
            try:
                seconds, result = timed(
                    lambda: cx.solve(problem, method, time_limit=limit, progress=False)  # noqa: B023
                )
                late = limit and seconds > limit
                outcome = (
                    "certified"
                    if result.status == "optimal"
                    else "out of time"
                    if late
                    else "not certified"
                )
            except cx.CvxportError as error:
                outcome = "out of time" if isinstance(error, cx.LimitError) else "not certified"
            outcomes[method][outcome] += 1
            if method == "auto" and (outcome != "certified" or result.methods != ("newton",)):
                print(f"seed {seed} ({description}) was not certified by newton alone")
    kinds = ["certified", "not certified", "out of time"]
    rows = ([method, *(counts[kind] for kind in kinds)] for method, counts in outcomes.items())
    table(
        f"500 seeded problems; monolithic has {MONOLITHIC_SECONDS:.0f} s for each",
        ["method", *kinds],
        rows,
    )


def paper_sizes() -> None:
    families = [(family, dof) for family in ("cov1", "cov2") for dof in (None, 5)]

    def rows() -> Iterable[list[Any]]:
        for assets, count in SIZES:
            results = [
                cx.solve(
                    problem_for(
                        random_moments(assets, family).sample(count, seed=0, dof=dof).returns,
                        "evar",
                    )[0]
                )
                for family, dof in families
            ]
            yield [
                f"{assets:,} × {count:,}",
                *(result.seconds for result in results),
                max(each.gap for each in results),
            ]

    table(
        "Seconds for minimum EVaR",
        ["size", "Cov1", "Cov1-t", "Cov2", "Cov2-t", "largest gap"],
        rows(),
    )


def against_dual_lp() -> None:
    """The paper's Tables 4 to 6. As there, the two methods solve different problems on the same
    scenarios.
    """

    def rows() -> Iterable[list[Any]]:
        for (assets, count), published in SIZES.items():
            if published:
                returns = cvar.cov1_t(assets, count)
                entropic = certified(problem_for(returns, "evar")[0], "primal-dual").seconds
                linear = run("ours:dual_lp", returns, DUAL_LP_CAP * entropic)
                yield [
                    f"{assets} × {count:,}",
                    entropic,
                    linear.failure or linear.seconds,
                    linear.seconds / entropic,
                    published,
                ]

    table(
        "EVaR by primal-dual, and CVaR by dual-lp, on Cov1-t",
        ["size", "EVaR", "CVaR", "ratio", "published"],
        rows(),
    )


def peers() -> None:
    returns = cvar.cov1_t(50, 50_000)
    contenders = ["ours:cvxport", "peers:skfolio", "peers:riskfolio", "peers:cvxpy_by_hand"]
    title = "Minimum EVaR, Cov1-t 50 × 50,000"
    race(
        title,
        contenders,
        returns,
        lambda weights: f"EVaR {by_search(returns, weights):.8f}",
        cap=120,
        risk="evar",
    )


def growth() -> None:
    cvar.growth("evar")


PARTS = [peers, growth, paper_sizes, against_dual_lp, sweep]
