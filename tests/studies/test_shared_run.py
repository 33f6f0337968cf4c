"""What a study's solves inherit from the call: a stored grid's hook, and the progress function."""

import pyomo.environ as pyo
import pytest

import caribou_game as cg
from caribou_game.solving.backend.compile_notice import NOTICE, announce_compiling
from caribou_game.solving.run import running


def hooked(quota):
    settings = cg.Settings(split_sites=True, levels=(0.35, 0.5, 0.65), tolerance=0.15, quota=quota)
    landscape = cg.synthetic_landscape(12, 2, sites_per_patch=1, settings=settings)
    return landscape, cg.solve_followers(landscape, follower_hook=protect_something)


def protect_something(model):
    model.rule = pyo.Constraint(expr=sum(model.protected.values()) >= 1)


def test_the_area_quota_is_compared_only_under_the_hook_of_the_grid():
    landscape, grid = hooked("habitat")
    without = cg.compare(landscape, 0.5, problems=[1, 2], grid=grid)
    assert (without.failures, without.area_quota) == ([], None)
    assert any("cannot be compared" in text and "follower_hook" in text for text in without.get(2).warnings)
    assert (
        cg.compare(landscape, 0.5, problems=[1, 2], grid=grid, follower_hook=protect_something).area_quota is not None
    )


def test_a_sweep_does_not_drop_the_hook_of_its_grid():
    landscape, grid = hooked("area")
    with pytest.raises(cg.InputError, match="follower_hook"):
        cg.sweep(landscape, 2, {"price": [2]}, target=0.5, grid=grid)


def test_a_python_caller_is_told_of_compiling(tiny):
    steps = []
    with running(tiny, {"progress": lambda *step: steps.append(step)}):
        announce_compiling()
    assert steps == [(NOTICE, 0, 0)]
