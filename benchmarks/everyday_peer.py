"""skfolio's side of the everyday benchmark. It runs in the peers' environment, and answers a cell
on each line.
"""

import json
import multiprocessing
import sys
import time
import warnings
from multiprocessing.connection import Connection

import numpy as np
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting

#: A cell is repeated while it has used less than this many seconds, and its best time counts.
REPEAT_SECONDS = 0.25


def weights_for(returns: np.ndarray, measure: str, job: str) -> np.ndarray:
    risk = RiskMeasure[measure]
    model = {
        "long only": lambda: MeanRisk(risk_measure=risk),
        "long/short": lambda: MeanRisk(
            risk_measure=risk, l2_coef=0.05, min_weights=-0.1, max_weights=0.1, max_short=0.3
        ),
        "ratio": lambda: MeanRisk(
            risk_measure=risk, objective_function=ObjectiveFunction.MAXIMIZE_RATIO
        ),
        "parity": lambda: RiskBudgeting(risk_measure=risk),
    }[job]()
    return model.fit(returns).weights_


def answer(pipe: Connection, path: str, measure: str, job: str) -> None:
    returns, times, weights = np.load(path), [], None
    try:
        while sum(times) < REPEAT_SECONDS:
            started = time.perf_counter()
            weights = weights_for(returns, measure, job).tolist()
            times.append(time.perf_counter() - started)
    except Exception:  # skfolio raises whatever its solver does.
        times = [time.perf_counter() - started]
    pipe.send({"seconds": min(times), "weights": weights})


def main() -> None:
    warnings.simplefilter("ignore")
    weights_for(np.random.default_rng(0).normal(0, 0.01, (50, 4)), "CVAR", "long only")  # Imports.
    for line in sys.stdin:
        cap, *cell = json.loads(line)
        ours, theirs = multiprocessing.Pipe()
        process = multiprocessing.get_context("fork").Process(target=answer, args=(theirs, *cell))
        process.start()
        print(
            json.dumps(ours.recv() if ours.poll(cap) else {"seconds": cap, "weights": None}),
            flush=True,
        )
        process.kill()
        process.join()


if __name__ == "__main__":
    main()
