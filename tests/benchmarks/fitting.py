"""Time and memory of fits and looks: python -m tests.benchmarks.fitting"""

import resource
import subprocess
import sys

import numpy as np

import nbtrend as nbt
from tests.benchmarks.timing import PAPER, race, statsmodels_fit, statsmodels_model


def fits(n, trend, rounds):
    ratios = []
    for seed in range(5):
        trial = PAPER.sample(n, seed).cut(3.0)
        theirs = statsmodels_model(trial)
        # A fresh model each time, so that nothing is cached from an earlier fit.
        ours = [nbt.NBTrend.from_formula("events ~ treat", trial, trend=trend) for _ in range(rounds)]
        times = race(rounds, theirs=lambda m=theirs: statsmodels_fit(m).bse, ours=lambda m=ours: m.pop().fit().bse)
        ratios.append((times["theirs"], times["ours"]))
    theirs, ours = np.mean(ratios, axis=0)
    print(f"fit, {n:,} subjects, {trend}: {ours * 1e3:.2f} ms; statsmodels {theirs * 1e3:.2f} ms; {theirs / ours:.1f}x")


def looks():
    trial, monitor = PAPER.sample(222, 1), nbt.InformationMonitor(0.5)
    theirs, count = statsmodels_model(trial.cut(3.0)), len(monitor.run(trial).looks)
    times = race(20, theirs=lambda: [statsmodels_fit(theirs).bse for _ in range(20)], ours=lambda: monitor.run(trial))
    print(f"look in run: {times['ours'] / count * 1e3:.2f} ms; a statsmodels fit {times['theirs'] / 20 * 1e3:.2f} ms")


def spline():
    trial = PAPER.sample(1000, 1).cut(3.0)
    models = {name: nbt.NBTrend.from_formula("events ~ treat", trial, trend=name) for name in ("loglinear", "spline")}
    whole = {
        name: lambda t=name: nbt.NBTrend.from_formula("events ~ treat", trial, trend=t).fit().bse for name in models
    }
    for what, calls in [
        ("fit", {name: lambda m=m: m.fit().bse for name, m in models.items()}),
        ("with set-up", whole),
    ]:
        times = race(40, **calls)
        print(f"spline, 1,000 subjects, {what}: {times['spline'] / times['loglinear']:.1f}x the log-linear time")


def size(n):
    trial = PAPER.sample(n, 1).cut(3.0)
    times = race(
        3,
        fit=lambda: nbt.NBTrend.from_formula("events ~ treat", trial).fit().bse,
        look=lambda: nbt.InformationMonitor(0.5).look(trial),
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{n:,} subjects: model and fit {times['fit']:.3f} s, look {times['look']:.3f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        size(int(sys.argv[1]))
    else:
        for n in (10_000, 100_000, 1_000_000):
            subprocess.run([sys.executable, "-m", __spec__.name, str(n)], check=True)
        for trend in ("constant", "loglinear"):
            fits(222, trend, 60)
            fits(100_000, trend, 3)
        looks()
        spline()
