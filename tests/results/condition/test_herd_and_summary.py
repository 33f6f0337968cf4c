import numpy as np
import pandas as pd
import pytest

from caribou_game.results.condition import summary
from caribou_game.results.condition.herd import herd


@pytest.mark.parametrize(
    ("human", "fire", "expected"),
    [
        (0, 0, (0.3595148, 0.8757906, 1.0332205)),
        (10, 10, (0.2797105, 0.8687237, 0.9902193)),
        (39.97933, 0.5862182, (0.1813372, 0.8478733, 0.9247487)),
    ],
)
def test_the_herd_follows_the_published_regression(human, fire, expected):
    rates = herd(np.array([human / 100]), np.array([fire / 100]))
    assert [rates[name][0] for name in ("recruitment", "survival", "growth")] == pytest.approx(expected, abs=1e-7)


def test_the_band_holds_about_95_percent_of_simulated_herds():
    rng, count = np.random.default_rng(0), 100_000
    mean_r = np.exp(rng.normal([-1.023, -0.017, -0.0081], [0.0612, 0.00153, 0.00204], (count, 3)) @ [1, 30, 5])
    mean_s = np.exp(rng.normal([-0.142, -0.0008], [0.00791, 0.000128], (count, 2)) @ [1, 30])
    recruitment, fitted = (rng.beta(m * phi, (1 - m) * phi) for m, phi in ((mean_r, 19.86), (mean_s, 63.44)))
    growth, rates = (46 * fitted - 0.5) / 45 * (1 + recruitment / 2), herd(np.array([0.3]), np.array([0.05]))
    assert ((rates["growth_low"] < growth) & (growth < rates["growth_high"])).mean() == pytest.approx(0.95, abs=0.005)


@pytest.mark.parametrize(
    ("shares", "words"),
    [
        ([0.7, 0.65, 0.8], "90.0% of the range today and 65.0% at the plan's lowest, in year 10; it stays at or above"),
        ([0.7, 0.6499, 0.8], "64.9% at the plan's lowest, in year 10; it is below the federal 65% from year 10 until"),
        ([0.6, 0.8, 0.6], "from year 0 until year 10 and from year 20 to the end"),
        ([0.5, 0.6, 0.64], "is below the federal 65% in every year"),
    ],
)
def test_the_summary_sets_the_shares_against_the_threshold(shares, words):
    table = pd.DataFrame({"year": [0, 10, 20], "undisturbed": shares, "undisturbed_no_harvest": 0.9})
    line = summary(table, {"basis": "shapes", "footprint": True})
    assert words in line
    assert line.endswith("It leaves out future roads.")


def test_an_unbuffered_share_never_passes_for_meeting_the_threshold():
    table = pd.DataFrame({"year": [0], "undisturbed": [0.8], "undisturbed_no_harvest": [0.9]})
    line = summary(table, {"basis": "unbuffered"})
    assert "at most 90.0%" in line and "may or may not stay" in line and "upper limit" in line
