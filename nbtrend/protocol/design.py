"""A plan's design: the sample size, and the simulation of its procedure."""

from __future__ import annotations

from dataclasses import dataclass, replace

from nbtrend._arguments import duration, first_few, whole
from nbtrend._output import PathLike
from nbtrend.exceptions import DataError
from nbtrend.formulas.formula import Formula
from nbtrend.monitoring.fragility import early_stop_risk
from nbtrend.monitoring.monitor import InformationMonitor, rule_of
from nbtrend.planning.population import require_complete
from nbtrend.planning.projection import project
from nbtrend.planning.sampling import Sampler
from nbtrend.planning.scenario import truth_of
from nbtrend.planning.sizing import Aim, sample_size_of
from nbtrend.planning.truth import Truth
from nbtrend.planning.wording import describe_design, misstated_variance
from nbtrend.protocol.scenario import scenario_of, undeducted
from nbtrend.protocol.settings import Settings
from nbtrend.reading.notices import warn
from nbtrend.reading.table import match_column
from nbtrend.simulation.review import SampleSizeReview
from nbtrend.simulation.simulate import simulate


@dataclass(frozen=True)
class Answer:
    """What a command found, for a program and for a person."""

    figures: dict[str, object]
    words: str

    def to_dict(self) -> dict[str, object]:
        """Return the figures."""
        return self.figures

    def summary(self) -> str:
        """Return them in words."""
        return self.words


def _aim(settings: Settings) -> Aim:
    """Return what the plan's monitor aims for."""
    rule = rule_of(settings.monitor())
    aim = Aim.read(rule.planned, rule.power, rule.alpha, rule.margin, rule.multiplicity, rule.sequential)
    if "target" not in settings:
        return aim
    if rule.sequential is not None:
        raise DataError("A design with interim analyses is sized by its `power`. Leave out `target` to size it.")
    return replace(aim, stated=rule.targets)


def _unadjusted(settings: Settings, truth: Truth) -> str:
    """Point out columns with effects that the plan's formula leaves out."""
    named = Formula(settings.formula).names
    left_out = [column for column in truth.population.prognostic if not match_column(named, column)]
    if not left_out:
        return ""
    return (
        f"The sample size is for an analysis that adjusts for {first_few(left_out)}, which `formula` leaves out. "
        "Add it there, or expect less power."
    )


def _no_time_off_risk(settings: Settings) -> str:
    """Point out episodes in the plan's data that its scenario does not have."""
    gap = duration("gap", settings.get("gap", 0), allow_zero=True)
    deducts = settings.get("off_risk", True) and (gap > 0 or "resolution" in settings)
    if not deducts or "time_off_risk" in settings:
        return ""
    return (
        "The plan deducts time off risk after each event, and the scenario has none. Give the mean length of an "
        "episode with its gap as `time_off_risk`; 0 confirms that there is none."
    )


def _not_deducted(settings: Settings) -> str:
    """Point out that the sample size is for another analysis than the plan's."""
    if not undeducted(settings):
        return ""
    return (
        "The sample size is for an analysis that deducts the time off risk, but the plan has `off_risk = false`. "
        "Its estimate then lies nearer to 1, which with a `margin` raises the type I error. Simulate the plan."
    )


def _no_covariates(settings: Settings) -> str:
    """Point out a formula that cannot be simulated."""
    names = Formula(settings.formula).names
    if not names or "covariates" in settings:
        return ""
    return (
        f"The scenario has no table to draw {first_few(names)} from, so the plan's formula is left out. "
        "To simulate the procedure as planned, give `covariates` and `covariate_effects`."
    )


def _guards_out_of_reach(settings: Settings, subjects: float, events: float) -> str:
    """Point out guards that the planned trial is not expected to meet."""
    expected = {"subjects": round(subjects), "events": round(events)}
    return " ".join(
        f"`min_{name}` is {settings[f'min_{name}']:,}, but the planned trial brings about {count:,} {name}, so the "
        "monitor is not expected to stop it. Lower that guard, or raise `planned_n`."
        for name, count in expected.items()
        if settings.get(f"min_{name}", 0) > count
    )


def _other_test(settings: Settings) -> str:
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


def _warned(*doubts: str) -> list[str]:
    """Warn of each doubt that is not empty, and return those."""
    found = [doubt for doubt in doubts if doubt]
    for doubt in found:
        warn(doubt)
    return found


def design(settings: Settings) -> Answer:
    """Find the sample size, and the power of the planned number of subjects."""
    scenario = scenario_of(settings, true=False)
    truth = truth_of(scenario)
    aim = _aim(settings)
    size = sample_size_of(truth, aim)
    n = whole("planned_n", settings.get("planned_n", size.total), 2)
    fragile = early_stop_risk(rule_of(settings.monitor()), scenario, n)
    expected, by_arm = project(truth, truth.end), truth.arms.by_arm
    doubts = _warned(
        _unadjusted(settings, truth),
        _no_time_off_risk(settings),
        _not_deducted(settings),
        misstated_variance(truth),
        _guards_out_of_reach(settings, n * truth.entering, n * expected.events),
        fragile,
    )
    figures = size._asdict() | {
        "arms": size.arms,
        "target": by_arm(aim.targets),
        "n": n,
        "information": by_arm(n * expected.information),
        "power": by_arm(aim.power_of(expected, n)),
        "events": n * expected.events,
        "warnings": doubts,
    }
    return Answer(figures, describe_design(truth, n, aim))


def _review_bounds(settings: Settings, n: int) -> tuple[int, int]:
    """Return the least and the greatest total that re-estimation may give."""
    least = settings.get("min_n", n)
    greatest = settings.get("max_n", 2 * n)
    if least > greatest:
        raise DataError(
            f"Re-estimation cannot give at least {least:,} subjects and at most {greatest:,}. Lower `min_n` "
            f"(by default the planned {n:,}), or raise `max_n` (by default twice that)."
        )
    return least, greatest


def _check_size(settings: Settings, truth: Truth, n: int) -> None:
    """Refuse trials that do not fit in 2 GB."""
    largest = max(n, _review_bounds(settings, n)[1]) if "review_at" in settings else n
    if Sampler(truth, largest).events > 2e7:
        raise DataError(
            f"With {largest:,} subjects this plan has over 20 million events a trial. Check that number, the rates "
            "and the trend."
        )


def _procedures(settings: Settings, formula: str, n: int) -> dict[str, InformationMonitor | SampleSizeReview]:
    """Return the plan's monitor, and its re-estimation if that has a time."""
    monitor = settings.monitor(formula=formula)
    if "review_at" not in settings:
        return {"Monitored": monitor}
    bounds = _review_bounds(settings, n)
    return {"Monitored": monitor, "Re-estimated": SampleSizeReview(monitor, at=settings["review_at"], bounds=bounds)}


def simulate_plan(settings: Settings, *, trials: int, n_jobs: int, checkpoint: PathLike | None) -> Answer:
    """Simulate the fixed design and the plan's procedures on the same trials, all with the plan's formula."""
    scenario = scenario_of(settings, true=True)
    require_complete(truth_of(scenario).population.frame)
    n, unadjusted = settings.get("planned_n"), ""
    if n is None:
        planned = truth_of(scenario_of(settings, true=False))
        n = sample_size_of(planned, _aim(settings)).total
        unadjusted = _unadjusted(settings, planned)
    _check_size(settings, truth_of(scenario), n)
    doubts = _warned(unadjusted, _no_time_off_risk(settings), _no_covariates(settings), _other_test(settings))
    formula = settings.formula if "covariates" in settings else "events ~ 1"
    study = simulate(
        scenario,
        n,
        _procedures(settings, formula, n),
        trials=trials,
        seed=settings.get("seed", 0),
        n_jobs=n_jobs,
        checkpoint=checkpoint,
        formula=formula,
        **settings.pick("test"),
    )
    figures = {"planned_n": n, "trials": trials, "seed": study.seed, "table": study.table.to_dict("index")}
    if truth_of(scenario).arms.named:
        by_procedure = study.comparisons.groupby(level="procedure", sort=False)
        figures["comparisons"] = {name: rows.droplevel("procedure").to_dict("index") for name, rows in by_procedure}
    return Answer(figures | {"warnings": doubts}, study.summary())
