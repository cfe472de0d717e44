"""The sample size, end or follow-up cap that is expected to reach the target."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nbtrend._arguments import DAY, Duration, describe_duration, duration, listed, whole
from nbtrend._output import paragraphs
from nbtrend.data.clock import Time, describe_time
from nbtrend.exceptions import DataError
from nbtrend.monitoring.outlook import HORIZON, Outlook
from nbtrend.planning.expected import Cohort, Process, first_reaching
from nbtrend.planning.recruitment import Recruitment
from nbtrend.planning.target import power_at

if TYPE_CHECKING:
    from nbtrend.monitoring.monitor import InformationMonitor

_MOST_KINDS = 200  # covariate patterns that stand for the subjects to come
_MOST_GROWTH = 20  # without an upper bound, the search stops at this many times the subjects so far


@dataclass(frozen=True)
class Revision:
    """A revised design: the smallest within the bounds that reaches the target, or else the largest.

    Attributes
    ----------
    n : int
        The total number of subjects.
    end : Timestamp or float
        The end of the trial.
    max_followup : float or None
        The cap on follow-up, in years.
    information, power : float
        What this design is expected to give, at the planned rate ratio.
    reached : bool
        Whether that is at least the target.
    """

    n: int
    end: Any
    max_followup: float | None
    information: float
    power: float
    reached: bool
    _notes: str = field(repr=False)

    def summary(self) -> str:
        """Return the design and its assumptions in words."""
        verdict = "That reaches the target." if self.reached else "The target is out of reach within the bounds."
        cap = "" if self.max_followup is None else f" and a cap of {describe_duration(self.max_followup)}"
        return paragraphs(
            f"With {self.n:,} subjects{cap}, the information expected at {describe_time(self.end)} is "
            f"{self.information:.2f}, a power of {self.power:.1%}. {verdict}",
            self._notes,
        )


def _bounds(bounds: Any, read: Callable[[Any], float], least: float, most: float) -> tuple[float, float]:
    """Return the protocol's bounds, the lower one raised to what has already happened."""
    if bounds is not None and np.array(bounds, dtype=object).shape != (2,):
        raise DataError(f"bounds must be a pair (lower, upper), either of which may be None, not {bounds!r}.")
    lower, upper = (None, None) if bounds is None else bounds
    lower = least if lower is None else max(read(lower), least)
    upper = max(most, lower) if upper is None else read(upper)
    if upper < lower:
        raise DataError(f"The upper bound {bounds[1]!r} is below the lower one, or the trial is past it. Raise it.")
    return lower, upper


class Reestimation:
    """The information expected at the blinded estimates, from the follow-up so far and that to come.

    The estimates are taken as known; `InformationMonitor.forecast` shows their uncertainty.
    """

    def __init__(self, monitor: InformationMonitor, outlook: Outlook) -> None:
        self._monitor, self._outlook = monitor, outlook
        model, forward = outlook.likelihood.whitened
        params = forward @ np.asarray(outlook.look.fit.params)
        gamma, alpha, phi = params[: model.p], params[model.p : -1], float(params[-1])
        self._process = Process(gamma, model.trend, alpha, phi, monitor._arms, outlook.hazard, outlook.at_risk)
        self._x, self._past = model.x, model.means(params)[1]
        # Evenly spaced in sorted order, so that a thinned sample is still representative.
        rows = self._x.T[np.lexsort(self._x.round(9))]
        if len(np.unique(rows.round(9), axis=0)) > _MOST_KINDS:
            rows = rows[((np.arange(_MOST_KINDS) + 0.5) * len(rows) / _MOST_KINDS).astype(int)]
        kinds, counts = np.unique(rows.round(9), axis=0, return_counts=True)
        self._kinds, self._shares = kinds.T, counts / len(rows)

    def _information(self, to_come: float, end: float, cap: float) -> float:
        calendar, process = self._outlook.calendar, self._process
        start = calendar.followup
        limit = np.where(calendar.ongoing, np.minimum(end + calendar.lead - calendar.entry, cap).clip(start), start)
        groups = [process.follow(Cohort(self._x, calendar.trend_entry, start, limit, np.ones(len(start)), self._past))]
        if to_come:
            recruitment = Recruitment.uniform(calendar.now, self._outlook.last_entry(to_come))
            one = process.entrants(recruitment, end + calendar.lead, cap, calendar.clock.phase - calendar.lead)
            entry, start, limit = (np.tile(values, len(self._shares)) for values in (one.entry, one.start, one.limit))
            weight = to_come * np.outer(self._shares, one.weight).ravel()
            groups.append(
                process.follow(Cohort(self._kinds.repeat(len(one.entry), axis=1), entry, start, limit, weight))
            )
        return process.information(*groups)

    def _last(self, to_come: float, end: float, cap: float) -> float:
        """Return the end of the trial: the one given, or else when the last subject completes."""
        if math.isinf(end) and math.isinf(cap):
            raise DataError("This trial never ends. Give an end, or a max_followup.")
        last_entry = self._outlook.last_entry(to_come) if to_come else self._outlook.calendar.entry.max()
        return end if math.isfinite(end) else max(last_entry + cap, self._outlook.calendar.now)

    def _revision(self, to_come: int, end: float, cap: float) -> Revision:
        monitor, outlook = self._monitor, self._outlook
        information = self._information(to_come, end, cap)
        return Revision(
            outlook.look.subjects + to_come,
            outlook.calendar.clock.time(end),
            cap if math.isfinite(cap) else None,
            information,
            power_at(information, monitor.rate_ratio, monitor.alpha, monitor.margin),
            information >= monitor.target * (1 - 1e-7),
            f"{outlook.describe(to_come, cap)} {outlook.extrapolation(end, cap, to_come)}",
        )

    def _solve(self, information: Callable[[float], float], lower: float, upper: float, unit: float) -> float:
        """Return the least multiple of `unit` that reaches the target, or else the upper bound."""
        found = first_reaching(information, self._monitor.target, lower, upper, max(1.0, 100 * unit))
        if found is None:
            return upper
        return lower if found == lower else min(math.ceil(found / unit - 1e-6) * unit, upper)

    def information(self, n: int, end: Time | None = None) -> float:
        """Return the information expected from `n` subjects in all, at `end` or when the last completes."""
        to_come, cap = self._outlook.to_come("n", n), self._outlook.cap
        return self._information(to_come, self._last(to_come, self._outlook.end("end", end), cap), cap)

    def sample_size(self, end: Time | None = None, bounds: Sequence[int | None] | None = None) -> Revision:
        """Find the total number of subjects that reaches the target by `end`.

        Parameters
        ----------
        end : date, float or str, optional
            By default, when the last subject completes.
        bounds : pair of int, optional
            The protocol's least and greatest total; by default the subjects so far, and 20 times that.

        Returns
        -------
        Revision
        """
        outlook, entered = self._outlook, self._outlook.look.subjects
        years, most = outlook.end("end", end), 0 if outlook.closed else (_MOST_GROWTH - 1) * entered
        lower, upper = _bounds(bounds, lambda n: whole("A bound", n) - entered, 0, most)
        outlook.to_come("The upper bound", entered + int(upper))

        def information(more: float) -> float:
            return self._information(more, self._last(more, years, outlook.cap), outlook.cap)

        to_come = round(self._solve(information, lower, upper, 1))
        return self._revision(to_come, self._last(to_come, years, outlook.cap), outlook.cap)

    def end(self, n: int, bounds: Sequence[Time | None] | None = None) -> Revision:
        """Find the time at which `n` subjects in all are expected to reach the target.

        Parameters
        ----------
        n : int
            The total number of subjects.
        bounds : pair of dates or times, optional
            The protocol's earliest and latest end; by default now, and when the last subject completes
            (without a cap, ten years after the last entry).

        Returns
        -------
        Revision
        """
        outlook = self._outlook
        to_come, calendar = outlook.to_come("n", n), outlook.calendar
        latest = self._last(to_come, math.inf, outlook.cap if math.isfinite(outlook.cap) else HORIZON)
        lower, upper = _bounds(bounds, lambda time: calendar.clock.years("A bound", time), calendar.now, latest)
        end = self._solve(lambda years: self._information(to_come, years, outlook.cap), lower, upper, DAY)
        return self._revision(to_come, end, outlook.cap)

    def max_followup(
        self, n: int, end: Time | None = None, bounds: Sequence[Duration | None] | None = None
    ) -> Revision:
        """Find the cap on follow-up with which `n` subjects in all are expected to reach the target.

        Subjects who have already completed or left stay as they are.

        Parameters
        ----------
        n : int
            The total number of subjects.
        end : date, float or str, optional
            By default, when the last subject completes.
        bounds : pair of durations, optional
            The protocol's shortest and longest cap; by default a day and ten years.

        Returns
        -------
        Revision
        """
        to_come, years = self._outlook.to_come("n", n), self._outlook.end("end", end)
        lower, upper = _bounds(bounds, lambda cap: duration("A bound", cap), DAY, min(years, HORIZON))
        cap = self._solve(
            lambda cap: self._information(to_come, self._last(to_come, years, cap), cap), lower, upper, DAY
        )
        return self._revision(to_come, self._last(to_come, years, cap), cap)

    def table(self, n: Any, end: Any) -> pd.DataFrame:
        """Tabulate the expected power, with a row for each total `n` and a column for each `end`."""
        outlook, monitor = self._outlook, self._monitor
        sizes, ends = listed(n), listed(end)
        years = np.array([outlook.end("end", time) for time in ends])
        power = [
            [power_at(self.information(size, time), monitor.rate_ratio, monitor.alpha, monitor.margin) for time in ends]
            for size in sizes
        ]
        outlook.extrapolation(years.max(), outlook.cap, max(sizes) - outlook.look.subjects)
        return pd.DataFrame(power, pd.Index(sizes, name="n"), pd.Index(outlook.calendar.clock.times(years), name="end"))
