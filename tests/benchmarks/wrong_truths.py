"""Monitoring when the model is wrong: python -m tests.benchmarks.wrong_truths [TRIALS]"""

import sys
from dataclasses import replace

import pandas as pd

import nbtrend as nbt
from tests.studies import paper_scenario

SUBJECTS = 222
# Half the subjects have three times the rate of the others. With phi = 0.8 within each half, the frailty
# variance of the whole population is 1.25, as in the other rows.
PROGNOSTIC = {"covariates": pd.DataFrame({"severe": [0, 1]}), "covariate_effects": {"severe": 1.0986}, "phi": 0.8}
INFORMATIVE = {"dropout": 0.2, "informative_dropout": 1}
# For each truth, its changes to the paper's scenario, and the formula that is monitored and analysed.
TRUTHS = {
    "the model": ({}, "1"),
    "log-normal frailty": ({"frailty": "lognormal"}, "1"),
    "dropout at random": ({"dropout": 0.2}, "1"),
    "frail subjects leave": (INFORMATIVE, "1"),
    "frail subjects leave, on treatment only": (INFORMATIVE | {"dropout": {"control": 0, "treatment": 0.2}}, "1"),
    "effect starts after 3 months": ({"effect_delay": "3 months"}, "1"),
    "30 days off risk": ({"off_risk": "30 days"}, "1"),
    "30 days off risk, not deducted": ({"off_risk": "30 days", "deduct_off_risk": False}, "1"),
    "phi 1.75 on treatment, 0.75 on control": ({"phi": {"control": 0.75, "treatment": 1.75}}, "1"),
    "prognostic covariate, left out": (PROGNOSTIC, "1"),
    "prognostic covariate, adjusted for": (PROGNOSTIC, "severe"),
}


def row(changes, terms, trials):
    formula = f"events ~ {terms}"
    monitors = {"Monitored": nbt.InformationMonitor(0.5, formula=formula)}

    def table(rate_ratio, test):
        truth = replace(paper_scenario(rate_ratio), **changes)
        return nbt.simulate(truth, SUBJECTS, monitors, trials=trials, seed=1, test=test, formula=formula).table

    wald, score, planned = table(1.0, "wald"), table(1.0, "score"), table(0.5, "score")
    return {
        "type I, Wald": wald.at["Monitored", "reject"],
        "type I, score": score.at["Monitored", "reject"],
        "power": planned.at["Monitored", "reject"],
        "years": planned.at["Monitored", "stop_time"],
        "fixed: type I": score.at["Fixed", "reject"],
        "fixed: power": planned.at["Fixed", "reject"],
    }


if __name__ == "__main__":
    trials = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000
    rows = {name: row(*truth, trials) for name, truth in TRUTHS.items()}
    print(pd.DataFrame(rows).T.round(4).to_string())
