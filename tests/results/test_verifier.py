"""The verifier passes sound plans and names what is wrong with tampered ones."""

import dataclasses

import pandas as pd
import pytest

import caribou_game as cg


@pytest.fixture(scope="module")
def result(tiny):
    return cg.solve(tiny, 2, 0.35, gap=0)


def with_pattern(result, add=(), remove=()):
    protected = sorted({*result.protected, *add} - set(remove))
    patches = result.patches.assign(protected=result.patches["patch"].isin(protected))
    return {"protected": protected, "patches": patches}


def with_cut(result, site, period):
    row = pd.DataFrame({"site": [site], "period": period, "year": 10.0 * (period - 1), "volume": 1.0, "revenue": 1.0})
    return {"schedule": pd.concat([result.schedule, row], ignore_index=True)}


def with_settings(result, **changes):
    return {"settings": result.settings.replace(**changes)}


TAMPERING = {
    "road entries are protected": lambda r: with_pattern(r, add=r.patches.query("road_entry")["patch"]),
    "anchors are not protected": lambda r: with_pattern(r, remove=["P10"]),
    "number of extra pieces": lambda r: with_pattern(r, add=["P8"]),
    "patches are not in the landscape": lambda r: {"protected": [*r.protected, "nowhere"]},
    "disagree": lambda r: {"protected": r.protected[1:]},
    "sites are not in the landscape": lambda r: with_cut(r, "nowhere", 1),
    "cut in protected patches": lambda r: with_cut(r, "S19", 3),
    "cut twice in one period": lambda r: with_cut(r, r.schedule["site"][0], r.schedule["period"][0]),
    "outside periods": lambda r: with_cut(r, r.schedule["site"][0], 9),
    "minimum harvest age": lambda r: with_settings(r, min_harvest_age=150),
    "is not even": lambda r: {"schedule": r.schedule.query("period > 1")},
    "mean ending age": lambda r: with_settings(r, min_ending_age=120),
    "wrong volume": lambda r: {"schedule": r.schedule.assign(volume=1.01 * r.schedule["volume"])},
    "wrong revenue": lambda r: with_settings(r, discount_rate=0.01),
    "The habitat is stated": lambda r: {"habitat": r.habitat + 0.01},
    "The revenue is stated": lambda r: {"revenue": r.revenue + 1000},
    "The objective is stated": lambda r: {"objective": r.objective - 0.01},
    "loss of": lambda r: {"fmus": r.fmus.assign(loss=0.01)},
    "share of the range": lambda r: {"target": 0.65},
    "below the plan's own objective": lambda r: {"bound": r.objective - 0.1},
    "The gap is stated": lambda r: {"bound": r.objective + 0.1},
    "does not follow": lambda r: {"follower_gap": 0.3},
    "twice the loss tolerance": lambda r: {"problem": 6} | with_settings(r, loss_tolerance=0.001),
    "above its allowable cut": lambda r: with_settings(r, allowable_cut=10),
    "below its minimum": lambda r: with_settings(r, min_supply=1e7),
    "above its limit": lambda r: with_settings(r, max_boundary=1),
    "outside 0.4500": lambda r: {"target": 0.45} | with_settings(r, at_least=True),
    "do not fit this landscape": lambda r: with_settings(r, species={"moose": {"weight": 1}}),
}


def test_a_sound_plan_has_no_faults(tiny, result):
    assert cg.verify(tiny, result) == []


@pytest.mark.parametrize("fault", TAMPERING)
def test_tampering_is_named(tiny, result, fault):
    assert fault in " ".join(cg.verify(tiny, dataclasses.replace(result, **TAMPERING[fault](result))))


def test_locks_and_road_access_are_checked(tiny, result):
    locks = tiny.patches["patch"].map({"P1": "open", "P3": "protected"})
    faults = " ".join(cg.verify(tiny.replace(patches=tiny.patches.assign(lock=locks)), result))
    assert "locked open but protected: P1" in faults and "locked as protected but open: P3" in faults
    roadless = tiny.replace(patches=tiny.patches.assign(road_entry=False))
    assert (
        "has no road entry"
        in cg.verify(roadless, dataclasses.replace(result, **with_settings(result, road_access=True)))[0]
    )


def test_a_faulty_plan_is_never_returned(tiny, monkeypatch):
    monkeypatch.setattr("caribou_game.model.problems.add_area_rule", lambda model, target: None)
    with pytest.raises(cg.VerificationError, match="protected share"):
        cg.solve(tiny, 1, 0.35)
