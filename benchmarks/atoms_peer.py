"""The peers' side of the benchmark of atoms. It runs in their environment, and answers a problem on
each line.
"""

import json
import multiprocessing
import sys
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import riskfolio
from skfolio.optimization import DistributionallyRobustCVaR


def weights_for(returns: np.ndarray, model: str, setting: Any) -> Any:
    if model == "Kelly by hand":
        w = cp.Variable(returns.shape[1])
        cp.Problem(cp.Maximize(cp.mean(cp.log(1 + returns @ w))), [cp.sum(w) == 1, w >= 0]).solve(
            "CLARABEL"
        )
        return w.value
    if model == "Wasserstein":
        return DistributionallyRobustCVaR(wasserstein_ball_radius=setting).fit(returns).weights_
    portfolio = riskfolio.Portfolio(returns=pd.DataFrame(returns))
    portfolio.assets_stats()
    if model == "Kelly":
        return portfolio.optimization(obj="MaxRet", kelly="exact")
    if model == "OWA":  # Its weights are on the returns, from the worst.
        return portfolio.owa_optimization(obj="MinRisk", owa_w=-np.array(setting)[::-1, None])
    return portfolio.optimization(rm=model, obj="MinRisk")


def answer(pipe: Connection, path: str, model: str, setting: Any) -> None:
    # Riskfolio-Lib prints its failures.
    returns, weights, sys.stdout = np.load(path), None, sys.stderr
    started = time.perf_counter()
    with suppress(Exception):  # They raise whatever their solver does.
        weights = weights_for(returns, model, setting)
    pipe.send(
        [time.perf_counter() - started, None if weights is None else np.ravel(weights).tolist()]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    weights_for(np.random.default_rng(0).normal(0, 0.01, (50, 4)), "CVaR", None)  # Imports.
    print(flush=True)
    for cap, *problem in map(json.loads, sys.stdin):
        ours, theirs = multiprocessing.Pipe()
        (
            process := multiprocessing.get_context("fork").Process(
                target=answer, args=(theirs, *problem)
            )
        ).start()
        reply = ours.recv() if ours.poll(cap) else [cap, None]
        process.kill()
        process.join()
        print(json.dumps(reply), flush=True)
