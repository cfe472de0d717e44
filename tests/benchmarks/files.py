"""A million event rows from CSV to one look, as a command: python -m tests.benchmarks.files"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import nbtrend as nbt
from tests.helpers import FLAGS


def dates(years):
    return (pd.Timestamp("2020-01-01") + pd.to_timedelta((years * 365.25).astype(int), "D")).strftime("%Y-%m-%d")


if __name__ == "__main__":
    trial = nbt.Scenario(3.4, 0.5, 1.25, trend_params=-1, accrual=2, max_followup=2).sample(200_000, seed=1)
    people, events = trial.followup, trial.events.head(1_000_000)
    entry = people["entry"].to_numpy()
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "subjects.csv"), Path(folder, "events.csv")]
        ids = people.index.map("S-{:06}".format)
        pd.DataFrame({"id": ids, "randomized": dates(entry), "last_seen": dates(entry + 2)}).to_csv(
            paths[0], index=False
        )
        owner = events["subject"].to_numpy() - 1
        rows = pd.DataFrame({"id": ids[owner], "onset": dates(entry[owner] + events["time"].to_numpy())})
        rows.sample(frac=1, random_state=1).to_csv(paths[1], index=False)
        start = time.perf_counter()
        command = [sys.executable, "-m", "nbtrend", "monitor", *paths, *FLAGS, "--rate-ratio", "0.5", "--json"]
        result = json.loads(subprocess.check_output(command))
        print(f"{result['events']:,} events of {result['subjects']:,} subjects: {time.perf_counter() - start:.1f} s")
