"""Re-estimation at one year when rates are 30% below the plan: python -m tests.benchmarks.reestimation [RATIO ...]"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import nbtrend as nbt
from tests.benchmarks.timing import PAPER


def rejects(subjects):
    # Everyone has two years, so the trend does not change the test.
    exog = np.column_stack([np.ones(len(subjects)), subjects[:, 1]])
    fit = nbt.NBTrend(subjects[:, 0], exog, exposure=2.0, trend="constant").fit()
    return fit.converged and fit.test_effect("x1").reject


def one_trial(truth, monitor, planned, seed):
    """The fixed design, and re-estimation up to twice the plan without and with the plan as a floor."""
    warnings.simplefilter("ignore", nbt.ExtrapolationWarning)
    rng = np.random.default_rng(seed)
    trial = truth.sample(planned, rng)
    try:
        reestimation = monitor.reestimate(trial.cut(1.0), accrual_end=2.0, max_followup=2.0)
    except nbt.DataError:  # too few events, so the plan stands
        n = planned
    else:
        n = reestimation.sample_size(end=4.0, bounds=(None, 2 * planned)).n
    recruits = [trial] + ([truth.sample(max(n - planned, 2), rng)] if n > planned else [])
    subjects = np.vstack([part.subjects[["events", "treat"]] for part in recruits])
    fixed, free = rejects(subjects[:planned]), rejects(subjects[:n])
    return fixed, free, free if n > planned else fixed, n, max(n, planned)


if __name__ == "__main__":
    for ratio in map(float, sys.argv[1:] or [0.7, 0.5]):
        plan, monitor = replace(PAPER, rate_ratio=ratio), nbt.InformationMonitor(ratio)
        planned = plan.sample_size().total
        for true, trials in [(ratio, 4000), (1.0, 20_000)]:
            truth = replace(plan, control_rate=0.7 * plan.control_rate, rate_ratio=true)
            jobs = (delayed(one_trial)(truth, monitor, planned, [int(10 * true), k]) for k in range(trials))
            rows = pd.DataFrame(Parallel(n_jobs=-1)(jobs), columns=["fixed", "free", "floor", "n free", "n floor"])
            print(f"{planned} planned, true rate ratio {true}\n{rows.astype(float).agg(['mean', 'sem']).round(4)}")
