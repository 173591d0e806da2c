"""A picture of a backtest."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cvxport.analysis.backtesting.result import Backtest
from cvxport.analysis.plots import axis_labels, pyplot
from cvxport.data.history import dates_of
from cvxport.errors import InputError

#: Wealth that ranges over more than this factor is drawn on a log scale, or its early years would
#: look flat.
WIDE = 10


def plot_backtest(result: Backtest | Mapping[Any, Backtest], *, ax: Any = None) -> Any:
    """Draw wealth over time, above the drawdown, with a line for each policy.

    Wealth that ranges over more than a factor of ten is drawn on a log scale.

    Parameters
    ----------
    result : Backtest, Backtests, or a mapping from names to Backtest
        What ``backtest`` returned.
    ax : a pair of matplotlib axes, optional
        For the wealth, and for the drawdown. By default they are in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes of the wealth. In a new figure, those of the drawdown are the next.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> result = cx.backtest(lambda history, holdings: [0.6], [[0.01], [-0.02], [0.03]], window=1)
    >>> ax = cx.plot_backtest(result)
    >>> [each.get_ylabel() for each in ax.figure.axes]
    ['wealth', 'drawdown']
    >>> plt.close(ax.figure)
    """
    results = dict(result) if isinstance(result, Mapping) else {None: result}
    if not results or not all(isinstance(each, Backtest) for each in results.values()):
        raise InputError(
            "plot_backtest takes what backtest returns, or a mapping from names to such results"
        )
    if ax is None:
        ax = pyplot().subplots(
            2, sharex=True, figsize=(7.2, 5.0), height_ratios=[2, 1], layout="constrained"
        )[1]
        for each in ax:
            each.spines[["top", "right"]].set_visible(False)
    if np.shape(ax) != (2,):
        raise InputError("ax must be a pair of axes: for the wealth, and for the drawdown")
    from matplotlib import dates, ticker

    above, below = ax
    labels = axis_labels(results)
    for label, each in zip(labels, results.values()):
        times = _times(each.wealth.index)
        (line,) = above.plot(times, each.wealth.to_numpy(), linewidth=1.2, label=label)
        below.plot(times, each.drawdown.to_numpy(), linewidth=0.8, color=line.get_color())
        below.fill_between(
            times, each.drawdown.to_numpy(), color=line.get_color(), alpha=0.15, linewidth=0
        )

    wealth = np.concatenate([each.wealth for each in results.values()])
    if wealth.size and 0 < WIDE * wealth.min() < wealth.max():
        above.set_yscale("log")
    above.yaxis.set_major_formatter(lambda money, _: f"{money:,.10g}")
    above.set_ylabel("wealth")
    if isinstance(result, Mapping):
        # Before Matplotlib 3.10, a legend left out labels that began with an underscore, so set the
        # texts afterwards.
        legend = above.legend(above.lines[-len(results) :], [""] * len(results))
        for text, label in zip(legend.get_texts(), labels):
            text.set_text(label)
    below.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    below.set(ylabel="drawdown", ylim=(max(below.get_ylim()), 0))
    if isinstance(times, pd.DatetimeIndex):
        below.xaxis.set_major_formatter(dates.ConciseDateFormatter(below.xaxis.get_major_locator()))
    else:
        below.set_xlabel("row")
    return above


def _times(rows: pd.Index) -> pd.Index:
    if (dates := dates_of(rows)) is not None:
        return dates
    return rows if pd.api.types.is_numeric_dtype(rows) else pd.RangeIndex(len(rows))
