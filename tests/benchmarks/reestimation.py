"""Re-estimation at one year when rates are 30% below the plan: python -m tests.benchmarks.reestimation [SHARE]"""

import sys
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import nbtrend as nbt
from tests.benchmarks.timing import PAPER

PLANNED, MONITOR = PAPER.sample_size().total, nbt.InformationMonitor(0.5)


def rejects(subjects):
    # Everyone has two years, so the trend does not change the test.
    model = nbt.NBTrend(subjects["events"], subjects[["treat"]].assign(const=1), exposure=2.0, trend="constant")
    return model.fit().test_effect("treat").reject


def one_trial(truth, seed):
    warnings.simplefilter("ignore", nbt.ExtrapolationWarning)
    rng = np.random.default_rng(seed)
    trial = truth.sample(PLANNED, rng)
    try:
        reestimation = MONITOR.reestimate(trial.cut(1.0), accrual_end=2.0, max_followup=2.0)
    except nbt.DataError:  # too few events, so the plan stands
        n = PLANNED
    else:
        n = reestimation.sample_size(end=4.0, bounds=(PLANNED, 2 * PLANNED)).n
    extra = truth.sample(max(n - PLANNED, 2), rng).subjects.head(n - PLANNED)
    planned = trial.subjects
    return rejects(planned), rejects(pd.concat([planned, extra], ignore_index=True)), n


if __name__ == "__main__":
    share = float(sys.argv[1]) if len(sys.argv) > 1 else 1
    for rate_ratio, trials in [(0.5, int(4000 * share)), (1.0, int(20_000 * share))]:
        truth = replace(PAPER, control_rate=0.7 * PAPER.control_rate, rate_ratio=rate_ratio)
        jobs = (delayed(one_trial)(truth, [int(10 * rate_ratio), k]) for k in range(trials))
        rows = pd.DataFrame(Parallel(n_jobs=-1)(jobs), columns=["fixed", "re-estimated", "n"]).astype(float)
        print(f"true rate ratio {rate_ratio}, {trials:,} trials\n{rows.agg(['mean', 'sem']).round(4)}")
