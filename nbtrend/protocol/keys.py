"""The keys of a plan. Plan files, the starter file and the command line's flags are all made from this list."""

from __future__ import annotations

from typing import NamedTuple

VERSION = 1


class Key(NamedTuple):
    """A setting. `example` is TOML, and the starter file leaves it commented out unless it is `needed`."""

    name: str
    kind: str
    example: str
    help: str
    needed: bool = False


SECTIONS = {
    "data": [
        Key("subject", "text", '"id"', "Column of subject ids, in both files.", True),
        Key("entry", "text", '"randomized"', "Column of SUBJECTS: start of follow-up.", True),
        Key("end", "text", '"last_seen"', "Column of SUBJECTS: end of follow-up, blank if ongoing.", True),
        Key("onset", "text", '"onset"', "Column of EVENTS: date of the event.", True),
        Key("resolution", "text", '"resolved"', "Column of EVENTS: end of the episode."),
        Key("gap", "time", '"6 days"', "Time off risk after an episode's resolution."),
        Key("time_unit", "text", '"years"', "Unit of numeric times: days, weeks, months or years (default)."),
        Key("count_entry_day", "switch", "true", "Count the day of entry as day 1."),
        Key("missing_onset", "text", '"drop"', "Events without a date: raise (default) or drop."),
        Key("dayfirst", "switch", "true", "Whether 01/02/2024 has the day or the month first."),
        Key("subject_filter", "filter", '{ SAFFL = "Y" }', "Use only the subjects with this value."),
        Key("event_filter", "filter", '{ TYPE = ["moderate", "severe"] }', "Use only the events with this value."),
    ],
    "monitor": [
        Key("rate_ratio", "number", "0.5", "Planned rate ratio, treatment over control.", True),
        Key("power", "number", "0.8", "Power at that ratio (default 0.8)."),
        Key("alpha", "number", "0.025", "One-sided level (default 0.025)."),
        Key("margin", "number", "1.0", "Rate ratio under the null hypothesis (default 1)."),
        Key("allocation_ratio", "number", "1.0", "Treated subjects for each control (default 1)."),
        Key("target", "number", "16.34", "Target information, in place of the one that the power gives."),
        Key("method", "text", '"mixture"', "Blinded estimation: mixture (default) or lumping."),
        Key(
            "trend",
            "text",
            '"loglinear"',
            "constant, loglinear (default), piecewise(0.25, 0.5), spline(df=4), seasonal, or a sum.",
        ),
        Key("formula", "text", '"events ~ age"', "Baseline covariates (default: events ~ 1)."),
        Key("first_look", "time", "0.5", "First look: years since the first entry (default 0.5), or a date."),
        Key("every", "time", '"7 days"', "Time between looks (default 7 days)."),
        Key("min_subjects", "whole", "100", "No stop with fewer subjects."),
        Key("min_events", "whole", "50", "No stop with fewer events."),
    ],
    "conduct": [
        Key("planned_n", "whole", "222", "Planned number of subjects. With it, a look forecasts and re-estimates."),
        Key("accrual_end", "time", "2.0", "End of recruitment (default: go on at the observed pace)."),
        Key("max_followup", "time", "2.0", "Cap on each subject's follow-up."),
        Key("trial_end", "time", "4.0", "Latest end of the trial: years since the first entry, or a date."),
        Key("dropout", "number", "0.05", "Annual dropout hazard (default: as observed; in a design, 0)."),
        Key("min_n", "whole", "222", "Least total that re-estimation may give (default: planned_n)."),
        Key("max_n", "whole", "333", "Greatest total that re-estimation may give (default: twice planned_n)."),
        Key("seed", "whole", "0", "Seed of forecasts, permutations and simulations (default 0)."),
    ],
    "analysis": [
        Key("treatment", "text", '"treat"', "Column of SUBJECTS with the arm. Monitoring never reads it."),
        Key("control", "label", '"placebo"', "The control arm's value in that column."),
        Key("test", "text", '"wald"', "Final test: wald (default), score, lr or permutation."),
        Key("strata", "text", '"center"', "Column within which the permutation test permutes."),
    ],
    "scenario": [
        Key("control_rate", "number", "0.75", "Mean annual rate of the control arm."),
        Key("phi", "number", "1.25", "Frailty variance."),
        Key("trend_params", "numbers", "[-1.0]", "The trend's parameters (default: a constant rate)."),
        Key(
            "accrual",
            "accrual",
            "2.0",
            "Years of even recruitment, or periods such as [[0.5, 1], [1.5, 3]] (default: accrual_end, or else 0).",
        ),
        Key("duration", "time", "4.0", "Years to the end (default: trial_end, or else the last completion)."),
        Key("true_rate_ratio", "number", "1.0", "Rate ratio to simulate (default: the planned one)."),
        Key("true_trend", "text", '"loglinear"', "Trend to simulate (default: the monitored one)."),
    ],
}
KEYS = {key.name: key for keys in SECTIONS.values() for key in keys}


def names(section: str) -> list[str]:
    """Return the names of a section's keys."""
    return [key.name for key in SECTIONS[section]]


def starter() -> str:
    """Return a commented plan file."""
    lines = [
        "# An nbtrend plan. Fix it before the first look, and use it for every look.",
        "# Lines that start with # are options, shown with an example. Bare times are years.",
        f"version = {VERSION}",
    ]
    for section, keys in SECTIONS.items():
        lines += ["", f"[{section}]"]
        for key in keys:
            lines.append(f"{'# ' * (not key.needed) + key.name + ' = ' + key.example:<32}  # {key.help}")
    return "\n".join(lines) + "\n"
