"""The link between information and power."""

from __future__ import annotations

import math

from scipy import special

from nbtrend._arguments import number, one_sided_alpha
from nbtrend.exceptions import DataError


def target_information(rate_ratio: float, power: float = 0.8, alpha: float = 0.025, margin: float = 1.0) -> float:
    """Return ``(z_{1-alpha} + z_power)^2 / (log rate_ratio - log margin)^2``, the information a test needs.

    Parameters
    ----------
    rate_ratio : float
        The planned rate ratio, treatment over control; below `margin`.
    power : float
        The power wanted at that ratio.
    alpha : float
        The one-sided level.
    margin : float
        The rate ratio under the null hypothesis.

    Returns
    -------
    float
    """
    effect = math.log(number("margin", margin, above=0) / number("rate_ratio", rate_ratio, above=0))
    if effect <= 0:
        raise DataError(
            f"rate_ratio={rate_ratio:g} must be below margin={margin:g}: it is treatment over control, and lower "
            "rates are better. For non-inferiority, give a margin above 1."
        )
    z_alpha = special.ndtri(one_sided_alpha(alpha))
    return float((special.ndtri(number("power", power, above=alpha, below=1)) - z_alpha) / effect) ** 2


def power_at(information: float, rate_ratio: float, alpha: float, margin: float) -> float:
    """Return the power of the one-sided Wald test with this much information."""
    effect = math.log(number("margin", margin, above=0) / rate_ratio)
    return float(special.ndtr(effect * math.sqrt(information) + special.ndtri(one_sided_alpha(alpha))))


def describe_test(alpha: float, margin: float) -> str:
    """Word the hypothesis and its level."""
    aim = (
        "superiority" if margin == 1 else f"{'non-inferiority' if margin > 1 else 'superiority'} with margin {margin:g}"
    )
    return f"a one-sided test of {aim} at level {alpha:g}"
