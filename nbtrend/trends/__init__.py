"""Time trends: the basis b(s) of the log rate, and its integrals."""

from nbtrend.trends.base import Trend
from nbtrend.trends.builtin import Constant, LogLinear, Piecewise, Seasonal, Spline
from nbtrend.trends.integrals import Integrator, Moments
from nbtrend.trends.text import as_trend

__all__ = [
    "Constant",
    "Integrator",
    "LogLinear",
    "Moments",
    "Piecewise",
    "Seasonal",
    "Spline",
    "Trend",
    "as_trend",
]
