"""Forecasts: python -m tests.benchmarks.forecast calibration [TRIALS] | speed | backtest"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import nbtrend as nbt
from tests.benchmarks.timing import PAPER, race, statsmodels_fit, statsmodels_model

MONITOR = nbt.InformationMonitor(0.5, first_look=0.25)


def forecasts(scenario, n, seed):
    """Forecast one trial at the first looks with a third and two thirds of the target."""
    warnings.simplefilter("ignore", nbt.ExtrapolationWarning)
    trial, rows = scenario.sample(n, seed), []
    path = MONITOR.run(trial, until_stop=True)
    stop = np.inf if path.stop is None else path.stop
    for third in (1, 2):
        due = path.looks["time"][path.looks["information"] >= third / 3 * MONITOR.target]
        if len(due):
            plan = {"planned_n": n, "accrual_end": 2.0, "max_followup": 2.0, "end": 4.0}
            forecast = MONITOR.forecast(trial.cut(due.iloc[0]), **plan, draws=200, seed=[seed, third])
            lower, upper = forecast.quantile([0.1, 0.9])
            rows.append((third, lower, upper, forecast.probability_never, stop))
    return rows


def calibration(trials=1000):
    """The last scenario has no subjects to spare, so that many trials never reach the target."""
    frames, means = [], {name: (name, "mean") for name in ("covered", "never", "missed")}
    for cell, (n, slope, dropout) in enumerate(
        [(222, -1, 0), (222, -1, 0.2), (222, 0, 0), (222, 0, 0.2), (148, -1, 0)]
    ):
        scenario = replace(PAPER, trend_params=slope, dropout=dropout)
        results = Parallel(n_jobs=-1)(delayed(forecasts)(scenario, n, cell * 10**6 + k) for k in range(int(trials)))
        rows = pd.DataFrame(sum(results, []), columns=["third", "lower", "upper", "never", "stop"])
        # An interval that ends in "never" covers a trial that never stops.
        rows["covered"] = (rows["lower"] <= rows["stop"]) & (rows["stop"] <= rows["upper"])
        frames.append(rows.assign(missed=np.isinf(rows["stop"])))
        print(f"n {n}, slope {slope}, dropout {dropout}")
        print(frames[-1].groupby("third").agg(trials=("stop", "size"), **means).round(3), flush=True)
    rows = pd.concat(frames)
    bins = pd.cut(rows["never"], [-1, 0.02, 0.1, 0.25, 0.5, 0.75, 1])
    print(rows.groupby(bins, observed=True).agg(forecasts=("stop", "size"), **means).round(3))


def speed():
    trial, monitor = PAPER.sample(500, 1), nbt.InformationMonitor(0.65)
    model, cut = statsmodels_model(trial), trial.cut(1.25)
    times = race(
        3,
        forecast=lambda: monitor.forecast(cut, planned_n=500, accrual_end=2.0, max_followup=2.0, seed=1),
        fits=lambda: [statsmodels_fit(model) for _ in range(2000)],
    )
    print(f"forecast for 500 subjects {times['forecast']:.1f} s; 2,000 statsmodels fits {times['fits']:.1f} s")


def backtest():
    """Recruitment end, size and follow-up are taken as they turned out; all else is as known on the day."""
    print("| trial | forecast on | information | median | 80% interval | never | real stop |\n" + "| --- " * 7 + "|")
    for name, trial, rate_ratio, cap in [
        ("CGD", nbt.datasets.load_cgd(), 1 / 3, None),
        ("rhDNase", nbt.datasets.load_rhdnase(), 0.65, "24 weeks"),
    ]:
        monitor = nbt.InformationMonitor(rate_ratio, first_look="4 weeks")
        path, plan = monitor.run(trial), {"planned_n": len(trial), "max_followup": cap, "seed": 1}
        for share in (1 / 3, 1 / 2, 2 / 3):
            look = path.looks[path.looks["information"] >= share * monitor.target].iloc[0]
            forecast = monitor.forecast(trial.cut(look.time), accrual_end=trial.followup["entry"].max(), **plan)
            lower, median, upper = ("never" if pd.isna(t) else f"{t:%F}" for t in forecast.quantile([0.1, 0.5, 0.9]))
            print(
                f"| {name} | {look.time:%F} | {look.information / monitor.target:.0%} | {median} | {lower} to {upper} "
                f"| {forecast.probability_never:.0%} | {path.stop:%F} |"
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", nbt.ExtrapolationWarning)
    globals()[sys.argv[1]](*sys.argv[2:])
