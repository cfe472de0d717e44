"""Figures from plain frames. matplotlib is loaded only when one is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from nbtrend._arguments import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GREY = "0.35"


def _axes(ax: Axes | None, xlabel: str, ylabel: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(7, 4), layout="constrained")[1]
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _calendar_axes(ax: Axes | None, times: pd.Series, ylabel: str) -> Axes:
    dated = pd.api.types.is_datetime64_any_dtype(times)
    ax = _axes(ax, "Date" if dated else "Years since first entry", ylabel)
    if dated:
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator, show_offset=True))
    return ax


def _literal(text: Any) -> str:
    """Keep matplotlib from reading a user's text as mathematics, or hiding it."""
    text = str(text).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def _finish(ax: Axes, where: Any = "best") -> Axes:
    ax.autoscale(axis="y")
    ax.set_ylim(bottom=0)
    ax.legend(fontsize="small", loc=where, edgecolor="none", framealpha=0.85)
    return ax


def _target(ax: Axes, target: float) -> None:
    label = f"target {target:.2f}"
    if all(line.get_label() != label for line in ax.lines):
        ax.axhline(target, color=_GREY, linestyle="--", linewidth=1, label=label)


def information(curve: pd.DataFrame, target: float | None, stop: Any, label: str, ax: Axes | None) -> Axes:
    """Draw `information` against `time`, with the target and a dot at the stop."""
    ax = _calendar_axes(ax, curve["time"], "Information for the log rate ratio")
    if target is not None:
        _target(ax, target)
    marker = "o" if len(curve) < 15 else None
    (line,) = ax.plot(curve["time"], curve["information"], label=_literal(label), marker=marker, markersize=3)
    if stop is not None:
        at = curve[curve["time"] == stop]
        ax.plot(at["time"], at["information"], "o", color=line.get_color(), zorder=3)
        ax.axvline(at["time"].iloc[0], color=line.get_color(), linestyle=":", linewidth=1)
    return _finish(ax, "lower right")


def fan(past: pd.DataFrame, future: pd.DataFrame, target: float, ax: Axes | None) -> Axes:
    """Continue the observed information with the quantiles `q05` to `q95` of its future."""
    ax = information(past, target, None, "observed", ax)
    color = ax.lines[-1].get_color()
    for low, high, opacity, label in [("q05", "q95", 0.15, "90%"), ("q25", "q75", 0.3, "50%")]:
        ax.fill_between(
            future["time"],
            future[low],
            future[high],
            color=color,
            alpha=opacity,
            lw=0,
            label=f"{label} of futures",
        )
    ax.plot(future["time"], future["q50"], color=color, linestyle="--", label="median forecast")
    return _finish(ax, "upper left")


def accrual(looks: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw the numbers of `subjects` and `events` against `time`."""
    ax = _calendar_axes(ax, looks["time"], "Number")
    for column, style in [("subjects", "-"), ("events", "--")]:
        ax.plot(looks["time"], looks[column], style, label=column, marker="o" if len(looks) < 15 else None)
    return _finish(ax)


def mean_cumulative(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Draw each group's observed mean count with its band, under the fitted curve."""
    ax = _axes(ax, "Years since entry", "Mean number of events")
    for group, rows in table.groupby("group", sort=False):
        time, mean, lower, upper, fitted = (
            np.append(0, rows[name]) for name in ("time", "mean", "ci_lower", "ci_upper", "fitted")
        )
        (line,) = ax.step(
            time, mean, where="post", linewidth=1, label="observed" if group == "all" else _literal(group)
        )
        ax.fill_between(time, lower, upper, step="post", color=line.get_color(), alpha=0.15, linewidth=0)
        ax.plot(time, fitted, "--", color=line.get_color())
    ax.plot([], [], "--", color=_GREY, label="fitted")
    return _finish(ax, "upper left")


def rootogram(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """Hang the observed frequencies from the expected ones, on the square-root scale."""
    ax = _axes(ax, f"Events per subject (last: {table.index[-1]} or more)", "√ subjects")
    observed, expected = np.sqrt(table["observed"]), np.sqrt(table["expected"])
    ax.bar(table.index, observed, bottom=expected - observed, alpha=0.5, label="observed")
    ax.plot(table.index, expected, "o-", color=_GREY, markersize=4, label="expected")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.locator_params(axis="x", integer=True)
    ax.use_sticky_edges = False
    ax.legend(frameon=False, fontsize="small")
    return ax


def normal_quantiles(residuals: Array, ax: Axes | None) -> Axes:
    """Draw sorted residuals against the normal quantiles."""
    ax = _axes(ax, "Normal quantile", "Quantile residual")
    n = len(residuals)
    # Beyond 2,000 points only the tails add anything to see.
    shown = np.unique(np.concatenate([np.linspace(0, n - 1, 2000).round(), np.r_[:100, n - 100 : n].clip(0, n - 1)]))
    ax.plot(special.ndtri((shown + 0.5) / n), np.sort(residuals)[shown.astype(int)], ".", markersize=4)
    ax.axline((0, 0), slope=1, color=_GREY, linewidth=1)
    return ax


def distributions(table: pd.DataFrame, xlabel: str, ax: Axes | None) -> Axes:
    """Draw the distribution function of each column."""
    ax = _axes(ax, xlabel, "Share of trials at or below")
    for name, values in table.items():
        shares = values.value_counts(normalize=True).sort_index().cumsum()
        ax.step(np.append(shares.index[0], shares.index), np.append(0, shares), where="post", label=_literal(name))
    return _finish(ax, "upper left")
