"""Where a plan's design or simulation is not that of its own analysis. Each function returns words, or nothing."""

from __future__ import annotations

from itertools import compress

import numpy as np

from nbtrend._arguments import duration, first_few
from nbtrend.exceptions import DataError
from nbtrend.formulas.design import Design
from nbtrend.formulas.formula import Formula
from nbtrend.formulas.guard import safe_formula
from nbtrend.planning.population import Population, log_risk
from nbtrend.planning.truth import Truth
from nbtrend.protocol.scenario import undeducted
from nbtrend.protocol.settings import Settings
from nbtrend.reading.table import match_column

# The variance of the log rate that a formula may miss. It adds about as much to phi.
_TOLERATED_VARIANCE = 0.02


def _missed_by(formula: Formula, population: Population) -> list[str]:
    """Return the columns whose effects the formula cannot follow, as with a slope for codes."""
    try:
        matrix = Design.from_formula(formula, population.frame).matrix
    except DataError:  # a size needs no formula, and `simulate` names the cause
        return []
    effects = np.column_stack([log_risk(population.frame, dict([item])) for item in population.effects.items()])
    residuals = effects - matrix @ np.linalg.lstsq(matrix, effects, rcond=None)[0]
    return list(compress(population.effects, residuals.var(axis=0) > _TOLERATED_VARIANCE))


def unadjusted(settings: Settings, truth: Truth) -> str:
    """Point out columns with effects that the plan's formula leaves out, or has in another form."""
    formula, population = safe_formula(settings.formula), truth.population
    if left_out := [column for column in population.effects if not match_column(formula.names, column)]:
        return (
            f"The sample size is for an analysis that adjusts for {first_few(left_out)}, which `formula` leaves out. "
            "Add it there, or expect less power."
        )
    if population.effects and (missed := _missed_by(formula, population)):
        return (
            f"The sample size is for an analysis that follows the effect of {first_few(missed)}, which `formula` "
            "cannot. Write C(name) for effects by level and the plain name for one per unit, or expect less power."
        )
    return ""


def no_time_off_risk(settings: Settings) -> str:
    """Point out episodes in the plan's data that its scenario does not have."""
    gap = duration("gap", settings.get("gap", 0), allow_zero=True)
    deducts = settings.get("off_risk", True) and (gap > 0 or "resolution" in settings)
    if not deducts or "time_off_risk" in settings:
        return ""
    return (
        "The plan deducts time off risk after each event, and the scenario has none. Give the mean length of an "
        "episode with its gap as `time_off_risk`; 0 confirms that there is none."
    )


def not_deducted(settings: Settings) -> str:
    """Point out that the sample size is for another analysis than the plan's."""
    if not undeducted(settings):
        return ""
    return (
        "The sample size is for an analysis that deducts the time off risk, but the plan has `off_risk = false`. "
        "Its estimate then lies nearer to 1, which with a `margin` raises the type I error. Simulate the plan."
    )


def no_covariates(settings: Settings) -> str:
    """Point out a formula that cannot be simulated."""
    names = Formula(settings.formula).names
    if not names or "covariates" in settings:
        return ""
    return (
        f"The scenario has no table to draw {first_few(names)} from, so the plan's formula is left out. "
        "To simulate the procedure as planned, give `covariates` and `covariate_effects`."
    )


def guards_out_of_reach(settings: Settings, subjects: float, events: float) -> str:
    """Point out guards that the planned trial is not expected to meet."""
    expected = {"subjects": round(subjects), "events": round(events)}
    return " ".join(
        f"`min_{name}` is {settings[f'min_{name}']:,}, but the planned trial brings about {count:,} {name}, so the "
        "monitor is not expected to stop it. Lower that guard, or raise `planned_n`."
        for name, count in expected.items()
        if settings.get(f"min_{name}", 0) > count
    )


def other_test(settings: Settings) -> str:
    """Point out keys of the plan's analysis that the simulated test does not follow."""
    unused = settings.pick("cov_type", "cluster", "strata")
    if unused.get("cov_type") == "expected":
        del unused["cov_type"]
    if not unused:
        return ""
    return (
        f"The simulated test does not use {first_few(f'`{name}`' for name in unused)}: it takes the model's "
        "expected information, without clusters or strata. The planned analysis may have another level and power."
    )
