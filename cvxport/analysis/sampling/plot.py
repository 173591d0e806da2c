"""A picture of the noise in an answer."""

from typing import Any

import numpy as np

from cvxport.analysis.plots import MOST_BARS, _axes, axis_labels
from cvxport.analysis.sampling.report import SamplingReport, findings, shown_weights
from cvxport.errors import InputError


def plot_sampling_error(report: SamplingReport, *, ax: Any = None) -> Any:
    """Draw each weight with its interval, largest first, under the value's interval and the bound
    on the gap.

    Parameters
    ----------
    report : SamplingReport
        What ``sampling_error`` returned. Its 30 largest weights are shown.
    ax : matplotlib axes, optional
        Where to draw. By default it is a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> def least_variance(scenarios):
    ...     w = cx.Weights(scenarios.assets)
    ...     return cp.Problem(cp.Minimize(cx.variance(w, scenarios)), [cp.sum(w) == 1])
    >>> returns = cx.Moments({"A": 0.005, "B": 0.003}, [[0.0016, 0], [0, 0.0004]]).sample(120, seed=0)
    >>> ax = cx.plot_sampling_error(cx.sampling_error(least_variance, returns, resamples=40))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['B', 'A']
    >>> plt.close(ax.figure)
    """
    if not isinstance(report, SamplingReport):
        raise InputError(
            f"plot_sampling_error takes what sampling_error returns, not {type(report).__name__}"
        )
    held = shown_weights(report)
    largest = np.argsort(-held.abs().max(axis=1).to_numpy(), kind="stable")[:MOST_BARS]
    table, lines = (
        held.iloc[largest].sort_values(["weight", "high"], ascending=False),
        findings(report),
    )
    ax, places = (
        _axes(ax, height=1.4 + 0.17 * len(lines) + 0.25 * len(table)),
        np.arange(len(table)),
    )
    if report.interval is not None:
        label = f"{100 * report.confidence:g}% interval"
        ax.hlines(
            places, table["low"], table["high"], color="C0", alpha=0.35, linewidth=7, label=label
        )
    ax.plot(table["weight"], places, "o", color="C0", markersize=5, label="on all the scenarios")
    ax.axvline(0, color="0.8", linewidth=0.8, zorder=0)
    ax.set_yticks(places, axis_labels(table.index))
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.set_xlabel(
        "weight"
        if len(table) == len(held)
        else f"weight, for the largest {len(table)} of {len(held)}"
    )
    ax.set_title("\n".join(lines), loc="left", fontsize="small")
    ax.legend(fontsize="small")
    return ax
