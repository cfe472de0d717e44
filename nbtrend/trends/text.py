"""Trends written as text, for arguments, flags and plan files."""

from __future__ import annotations

import ast
from typing import Any

from nbtrend.exceptions import DataError
from nbtrend.trends.base import Trend
from nbtrend.trends.builtin import Constant, LogLinear, Piecewise, Seasonal, Spline

_KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Constant, LogLinear, Piecewise, Spline, Seasonal)}


def _build(node: ast.expr) -> Trend:
    """Read the syntax tree; nothing in it is ever executed."""
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _build(left) + _build(right)
        case ast.Name(name):
            return _KINDS[name.lower()]()
        case ast.Call(ast.Name(name), arguments, keywords):
            kind, values = _KINDS[name.lower()], [ast.literal_eval(value) for value in arguments]
            if kind is Piecewise and len(values) > 1:
                values = [values]
            return kind(*values, **{str(word.arg): ast.literal_eval(word.value) for word in keywords})
    raise ValueError(node)


def as_trend(trend: Trend | str) -> Trend:
    """Return the trend that a text such as ``"loglinear + seasonal"`` names, or the trend itself."""
    if isinstance(trend, Trend):
        return trend
    try:
        return _build(ast.parse(trend.strip(), mode="eval").body)
    except DataError:
        raise
    except (AttributeError, KeyError, RecursionError, SyntaxError, TypeError, ValueError):
        raise DataError(
            f"Unknown trend {trend!r}. Use 'constant', 'loglinear', 'piecewise(0.25, 0.5)', 'spline(df=4)', "
            "'seasonal', a sum such as 'loglinear + seasonal', or a Trend object."
        ) from None
