"""What a trend is, and sums of trends."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from nbtrend._arguments import Array, first_few
from nbtrend.exceptions import DataError
from nbtrend.trends.integrals import Integrator, Quadrature


class Trend(ABC):
    """The basis b of the rate ``exp(x'gamma + b(s)'alpha)`` at study time s.

    To add a trend, subclass this and give `names` and `basis`. Trends add with ``+``.

    Attributes
    ----------
    names : tuple of str
        One parameter name for each column of the basis.
    calendar : bool
        Whether `basis` needs the time of entry.
    """

    calendar: bool = False
    # Gauss nodes a panel.
    _order: int = 8
    # The number of log-linear slopes, if that is all there is to the trend: the compiled kernel needs this.
    _slopes: int | None = None

    def __init_subclass__(cls) -> None:
        # Shortcuts that were exact for a parent's basis are not for a new one.
        if "basis" in vars(cls):
            for name in {"_integrator", "_order", "_slopes"} - set(vars(cls)):
                setattr(cls, name, getattr(Trend, name))

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """One parameter name for each column of the basis."""

    @abstractmethod
    def basis(self, time: Array, entry: Array | None = None) -> Array:
        """Evaluate the basis, which must not include a constant.

        Parameters
        ----------
        time : ndarray
            Years since entry.
        entry : ndarray, optional
            For each time, the subject's entry in calendar years; given when `calendar` is true.
            Whole numbers are 1 January in a dated trial, and 0 is the first entry otherwise.

        Returns
        -------
        ndarray
            A row for each time and a column for each name.
        """

    def breaks(self, upper: float) -> Array:
        """Return the study times at which numerical integration starts a new panel.

        The default is every three months, and ever closer towards 0, where a rate may be singular.
        Add any time at which the basis jumps or has a kink.

        Parameters
        ----------
        upper : float
            The longest follow-up, in years.
        """
        return np.concatenate([0.25 * 3.0 ** np.arange(-30, 0), np.arange(0.25, upper, 0.25)])

    def _resolve(self, event_times: Array, upper: float) -> Trend:
        """Fix whatever depends on the data, such as knots."""
        return self

    def _edges(self, upper: float) -> Array:
        edges = np.unique(np.asarray(self.breaks(upper), dtype=float))
        return edges[(edges > 0) & (edges < upper)]

    def _evaluate(self, time: Array, entry: Array | None) -> Array:
        """Call `basis`, and check what comes back."""
        if self.calendar and entry is None:
            raise DataError(f"The trend {self} needs each subject's time of entry. Give `entry`.")
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.asarray(self.basis(time, entry if self.calendar else None), dtype=float)
        if values.ndim == 1:
            values = values[:, None]
        if values.shape != (len(time), len(self.names)):
            raise DataError(
                f"The basis of {self} has shape {values.shape}; it needs a row for each of {len(time)} "
                f"times and a column for each of {self.names}."
            )
        if not np.isfinite(values).all():
            bad = time[~np.isfinite(values).all(axis=1)]
            raise DataError(
                f"The basis of {self} is not finite at study time {first_few(bad)}. For events on the day "
                "of entry, build the trial with count_entry_day=True."
            )
        return values

    def _integrator(self, start: Array, stop: Array, entry: Array | None) -> Integrator:
        """Return the function from alpha to the moments of each interval."""
        edges = self._edges(float(stop.max(initial=0.0)))
        return Quadrature(self._evaluate, edges, self._order, start, stop, entry if self.calendar else None)

    def __add__(self, other: Trend) -> Trend:
        if not isinstance(other, Trend):
            return NotImplemented
        parts = [part for t in (self, other) for part in (t.parts if isinstance(t, Sum) else [t]) if part.names]
        return Sum(tuple(parts)) if len(parts) > 1 else (parts or [self])[0]

    def __str__(self) -> str:
        return type(self).__name__ if type(self).__repr__ is object.__repr__ else repr(self)


@dataclass(frozen=True, repr=False)
class Sum(Trend):
    """Several trends side by side; their effects on the rate multiply."""

    parts: tuple[Trend, ...]

    def __post_init__(self) -> None:
        if len(set(self.names)) < len(self.names):
            raise DataError(f"The sum {self} holds a term twice. Use each kind of trend once.")
        object.__setattr__(self, "calendar", any(part.calendar for part in self.parts))
        object.__setattr__(self, "_order", max(part._order for part in self.parts))

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parts, in order."""
        return tuple(name for part in self.parts for name in part.names)

    def basis(self, time: Array, entry: Array | None = None) -> Array:
        """Join the bases of the parts."""
        return np.hstack([part._evaluate(time, entry) for part in self.parts])

    def breaks(self, upper: float) -> Array:
        """Join the breaks of the parts."""
        return np.concatenate([part.breaks(upper) for part in self.parts])

    def _resolve(self, event_times: Array, upper: float) -> Trend:
        return Sum(tuple(part._resolve(event_times, upper) for part in self.parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))

    def __str__(self) -> str:
        return " + ".join(map(str, self.parts))
