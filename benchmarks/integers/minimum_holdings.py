"""The minimum-holding instance pard200_b of Frangioni and Gentile."""

from pathlib import Path

import cvxpy as cp
import numpy as np

import cvxport as cx
from benchmarks.harness import DATA, has_data, table

#: The published bound, and the best published value.
PUBLISHED = 207.0649, 207.0881


def pard200(folder: Path = DATA) -> cp.Problem:
    """Least variance for a given mean, with each weight zero or between its own two limits."""
    path = folder / "buy_in/pard200_b"
    mean, covariance = (
        np.loadtxt(path.with_suffix(ending), skiprows=1) for ending in (".txt", ".mat")
    )
    least, most = np.loadtxt(path.with_suffix(".bds")).T
    w, floor = cp.Variable(len(mean)), float(path.with_suffix(".rho").read_text().split()[0])
    held = cx.cardinality(w, (0, most), min_holding=least)
    risk = cx.variance(w, cx.Moments(mean[:, 0], covariance))
    return cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1, mean[:, 0] @ w >= floor, held <= w.size])


def buy_in() -> None:
    if has_data("Minimum holdings"):
        results = {
            gap: cx.solve(pard200(), tolerance=gap, time_limit=60, progress=False)
            for gap in (1e-4, 1e-7)
        }
        rows = [
            [
                f"{gap:.0e}",
                each.status,
                each.seconds,
                f"{each.value:.5f}",
                f"{each.bound:.5f}",
                each.counts["nodes"],
            ]
            for gap, each in results.items()
        ]
        title = f"pard200_b, whose published optimum is between {PUBLISHED[0]} and {PUBLISHED[1]}"
        table(title, ["tolerance", "status", "seconds", "value", "bound", "nodes"], rows)
