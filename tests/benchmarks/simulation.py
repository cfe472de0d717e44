"""Speed, scaling, memory and compilation of `simulate`: python -m tests.benchmarks.simulation [PART ...]"""

import os
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import nbtrend as nbt
from tests.benchmarks.timing import PAPER, race, statsmodels_fit, statsmodels_model
from tests.helpers import HEAR_CTRL_C
from tests.studies import paper_monitors

_R_LOOP = """
looks <- split(read.csv(commandArgs(TRUE)), ~ look); library(MASS)
cat(system.time(for (d in looks) try(suppressWarnings(glm.nb(events ~ offset(log(exposure)), d)), TRUE))[["elapsed"]])
"""


def run(trials, **options):
    return nbt.simulate(PAPER, 222, paper_monitors(), trials=trials, seed=1, progress=False, **options)


def speed():
    """The baseline is charged for its fits alone; the kernel also for sampling and all five final analyses."""
    study, monitor, cuts = run(12), paper_monitors()["Const-Lump"], []
    for trial in map(study.sample, range(12)):
        cuts += map(trial.cut, monitor.run(trial, until_stop=True).looks["time"])
    models = [statsmodels_model(cut, treat=False) for cut in cuts]
    times = race(5, baseline=lambda: [statsmodels_fit(model) for model in models], kernel=lambda: run(5000))
    baseline, kernel = times["baseline"] / 12, times["kernel"] / (5000 * 4)
    print(f"per trial and procedure, {len(cuts) / 12:.0f} looks: statsmodels {baseline * 1e3:.0f} ms")
    print(f"kernel {kernel * 1e3:.3f} ms: {baseline / kernel:,.0f}x")
    if shutil.which("Rscript"):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "looks.csv")
            pd.concat(cut.subjects.query("exposure > 0").assign(look=k) for k, cut in enumerate(cuts)).to_csv(path)
            seconds = float(subprocess.check_output(["Rscript", "-e", _R_LOOP.replace("\n", ";")[1:], path])) / 12
        print(f"MASS::glm.nb {seconds * 1e3:.0f} ms: {seconds / kernel:,.0f}x")


def scaling():
    run(1)
    times = race(1, one=lambda: run(60_000, n_jobs=1), two=lambda: run(60_000, n_jobs=2))
    print(f"60,000 trials: {times['one']:.1f} s with one worker, {times['two']:.1f} s with two, their start included")
    print(f"speed-up {times['one'] / times['two']:.2f}x")


def memory():
    """Memory grows with trials and procedures, not with subjects or looks, so those are few here."""
    monitors = paper_monitors(0.4, every="6 months")
    study = nbt.simulate(PAPER, 100, monitors, trials=1_000_000, seed=1, progress=False)
    print(f"{len(study.trials):,} results of {len(study.table)} procedures")
    print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def first_call():
    start = time.perf_counter()
    run(1)
    print(f"{time.perf_counter() - start:.1f} s")


def compilation():
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "filled"):
            print(f"first call, cache {state}: ", end="", flush=True)
            command = [sys.executable, "-m", __spec__.name, "first_call"]
            subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True)


def interrupt():
    """Press Ctrl-C as a terminal does, on the whole process group."""
    with tempfile.TemporaryDirectory() as cache:
        for what, jobs, wait, extra in [
            ("compiling", 1, 8, {"NUMBA_CACHE_DIR": cache}),
            ("1 worker", 1, 8, {}),
            ("2 workers", 2, 12, {}),
        ]:
            code = HEAR_CTRL_C + f"from {__spec__.name} import run; run(10**6, n_jobs={jobs})"
            child = subprocess.Popen(
                [sys.executable, "-c", code], env=os.environ | extra, stderr=subprocess.DEVNULL, process_group=0
            )
            time.sleep(wait)
            os.killpg(child.pid, signal.SIGINT)
            start, status = time.perf_counter(), child.wait()
            print(f"Ctrl-C, {what}: exit {status} after {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["compilation", "speed", "interrupt", "scaling", "memory"]:
        globals()[part]()
