"""The paper's whole study: python -m tests.benchmarks.paper [TRIALS]"""

import sys
import time

import pandas as pd

from tests.studies import PAPER_TABLES, PROCEDURES, paper_row

if __name__ == "__main__":
    trials, start, results = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000, time.perf_counter(), []
    print("| setting | n | planned | true | slope | " + " | ".join(PROCEDURES) + " |\n" + "| --- " * 10 + "|")
    for row, settings in PAPER_TABLES.drop(columns=PROCEDURES).iterrows():
        results.append(paper_row(row, trials, n_jobs=-1))
        rates = [f"{rate.ours:.4f} ({rate.paper:.4f})" for rate in results[-1].itertuples()]
        print("| " + " | ".join([*map(str, settings), *rates]) + " |", flush=True)
    z = pd.concat(results)["z"]
    print(f"\n{(z.abs() <= 3.5).sum()} of {len(z)} within 3.5 combined errors; largest {z.abs().max():.2f}")
    print(f"mean {z.mean():.2f}, standard deviation {z.std():.2f}; {(time.perf_counter() - start) / 60:.1f} minutes")
