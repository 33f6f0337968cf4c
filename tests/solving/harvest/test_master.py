"""The restricted master has the optimum known by hand, also when its own simplex method fails."""

import numpy as np
import pytest

import caribou_game as cg
from caribou_game.landscape.prescriptions import Prescriptions
from caribou_game.landscape.prescriptions.fmu_rules import Rows
from caribou_game.solving.harvest import master
from caribou_game.solving.harvest.column_generation import HarvestLp

FAILURES = ["pivot limit", "no leaving row"]


def make_simplex_fail(monkeypatch, failure):
    if failure == "pivot limit":
        monkeypatch.setattr(master, "PIVOTS_PER_ROW", 0)
    elif failure == "no leaving row":
        # No pivot is large enough. The interpreted function is used, as the compiled one has its constants built in.
        monkeypatch.setattr(master, "PIVOT_TOLERANCE", np.inf)
        kernel = master._pivot_to_optimum
        monkeypatch.setattr(master, "_pivot_to_optimum", getattr(kernel, "py_func", kernel))


def capped_master():
    """One period with a volume of at most 6, and schedules that earn 8 from a volume of 4 and 11 from one of 10."""
    cap = Rows(
        np.array([[-1.0, 0, 0]]), on_peak=np.zeros(1), limits=np.array([-6.0]), scale=np.zeros(1), volumes=slice(1)
    )
    lp = master.RestrictedMaster(cap, np.array([10.0, 1, 10]), uncut=np.zeros(3), capacity=2)
    lp.add_columns(np.array([[4.0, 0, 8], [10, 0, 11]]))
    return lp


@pytest.mark.parametrize("failure", [None, *FAILURES])
def test_the_optimum_duals_and_weights_are_those_found_by_hand(monkeypatch, failure):
    make_simplex_fail(monkeypatch, failure)
    lp = capped_master()
    value, duals = lp.solve(1.0)
    assert (value, *duals) == pytest.approx((9, 0.5))
    assert lp.weights() == pytest.approx([0, 2 / 3, 1 / 3])


@pytest.mark.parametrize("failure", FAILURES)
@pytest.mark.parametrize("min_supply", [0, 5000, 1e7])
def test_column_generation_reaches_the_same_bound_after_a_failure(monkeypatch, failure, min_supply):
    prescriptions = Prescriptions(
        cg.synthetic_landscape(12, 1, sites_per_patch=30, seed=1).with_settings(min_supply=min_supply, periods=5)
    )
    usual = HarvestLp(prescriptions).relax(np.zeros(12), 1e-8)
    make_simplex_fail(monkeypatch, failure)
    rescued = HarvestLp(prescriptions).relax(np.zeros(12), 1e-8)
    if min_supply == 1e7:
        assert usual is None and rescued is None
    else:
        assert rescued.bound == pytest.approx(usual.bound, rel=1e-7)


def test_an_lp_that_highs_cannot_solve_either_is_an_error():
    with pytest.raises(cg.SolverError, match="could not be solved"):
        master._solve_with_highs(np.array([[1.0]]), objective=np.ones(1), right_hand_side=-np.ones(1))
