import numpy as np
import pytest

import nbtrend as nbt
from tests.studies import TRENDS, paper_scenario, trend_scenario


def test_the_papers_targets():
    targets = [nbt.target_information(ratio, power) for ratio in (0.2, 0.5) for power in (0.8, 0.9)]
    assert targets == pytest.approx([3.03, 4.06, 16.34, 21.87], abs=0.005)


@pytest.mark.parametrize(
    ("rates", "conduct", "aim", "expected"),
    [
        ((0.75, 0.5, 1.25), {"max_followup": 2}, {}, (74, 74)),
        ((0.75, 0.7, 1.25), {"max_followup": 2, "accrual": 2, "trend_params": -1.5}, {}, (255, 255)),
        ((0.36, 0.5, 0.82), {"max_followup": 2}, {}, (95, 95)),
        ((1.4, 0.75, 0.5), {"max_followup": 1, "allocation_ratio": 2}, {"power": 0.9}, (493, 247)),
        ((1.0, 1.0, 0.4), {"max_followup": 1.5}, {"margin": 1.25}, (337, 337)),
        ((0.125, 0.7, 5), {"accrual": 1.25, "duration": 4}, {}, (975, 975)),
    ],
)
def test_sample_sizes_of_rpact(rates, conduct, aim, expected):
    assert nbt.Scenario(*rates, **conduct).sample_size(**aim) == (sum(expected), *expected)


def test_power_of_rpact():
    assert paper_scenario().power(222) == pytest.approx(0.93091, abs=1e-5)


@pytest.mark.parametrize("name", TRENDS)
def test_expectations_are_the_means_of_sampled_trials(name):
    scenario = trend_scenario(name, accrual=[(0.5, 1), (0.3, 0), ("1 year", 3)], dropout=0.4, allocation_ratio=2)
    process, trial = scenario._process, scenario.sample(60_000, seed=1)
    truth = [*process.gamma, np.log(0.6), *process.alpha, 0.7]
    for at in (1.2, 2.6):
        cut = trial.cut(at)
        information = nbt.NBTrend.from_formula("events ~ treat", cut, trend=process.trend).information(truth)
        assert scenario.information(60_000, at) == pytest.approx(1 / np.linalg.inv(information)[1, 1], rel=0.015)
        assert scenario.expected_events(60_000, at) == pytest.approx(len(cut.events), rel=0.025)


@pytest.mark.parametrize("name", TRENDS)
def test_control_rate_is_the_mean_over_follow_up(name):
    control = trend_scenario(name, dropout=0, duration=None).sample(40_000, seed=1).subjects.query("treat == 0")
    assert control["events"].mean() == pytest.approx(3.0, rel=0.025)
    assert control["events"].var() == pytest.approx(3.0 + 0.7 * 9, rel=0.08)


def test_a_sampled_trial():
    scenario = nbt.Scenario(1, 0.5, 0, accrual=[(1, 1), (1, 0), (1, 2)], duration=3.5, allocation_ratio=2)
    trial = scenario.sample(303, seed=1)
    entry, treat = trial.followup["entry"], trial.subjects["treat"].to_numpy()
    assert entry.iloc[0] == 0 and not entry.between(1, 2).any() and trial.followup["ongoing"].all()
    assert treat.sum() == 202 and set(treat[:300].reshape(-1, 6).sum(axis=1)) == {4}
    assert trial.events.equals(scenario.sample(303, seed=1).events)
    assert len(nbt.Scenario(1, 0.5, 0, accrual=2, duration=1).sample(1000, seed=1)) == pytest.approx(500, abs=50)


def test_required_duration():
    scenario = paper_scenario()
    assert scenario.information(222, scenario.required_duration(222)) == pytest.approx(nbt.target_information(0.5))
    # Without a cap, information tends to n / (4 phi) = 10.
    with pytest.raises(nbt.DataError, match=r"there is 9\.\d\d.*bounded information"):
        nbt.Scenario(0.75, 0.5, 1.25, accrual=2).required_duration(50)


def test_summary_and_plot():
    scenario = trend_scenario("loglinear")
    words = " ".join(scenario.summary().split())
    assert all(fact in words for fact in ("1.5 events a year", "trend = -0.8", "9.5% a year", "2.6 years", "80% power"))
    curve = scenario.plot(200, target=30).lines[-1].get_ydata()
    assert curve[0] == 0 and curve[-1] == scenario.information(200) == scenario.information(200, at=9)
    assert (np.diff(curve) > 0).all()


@pytest.mark.parametrize(
    "change",
    [{"phi": -1}, {"control_rate": 0}, {"dropout": "5%"}, {"trend_params": [1, 2]}, {"trend_params": 900}]
    + [{"trend": "constant", "trend_params": -1}, {"accrual": [1, 2]}, {"accrual": [(1, 0), (1, 1)]}]
    + [{"max_followup": None}, {"rate_ratio": 1.2}],
)
def test_bad_scenarios(change):
    with pytest.raises(nbt.DataError):
        nbt.Scenario(**{"control_rate": 1, "rate_ratio": 0.5, "phi": 1, "max_followup": 1} | change).sample_size()
