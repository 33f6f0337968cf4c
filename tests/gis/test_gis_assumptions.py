"""What an import assumes travels with the landscape into every result."""

import pickle

import pytest
from gis_fixtures import run, squares

import caribou_game as cg


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    columns = {"SP": ["Sb", "Pj"] * 2, "FMU": ["a", "a", "b", "b"]}
    return run(folder, squares(4), columns, cover="SP", patch_ha=100, assumed=["The yields are borrowed."])


def test_the_users_assumptions_come_first_and_then_habitat(imported):
    first, second, *others = imported.landscape.assumptions
    assert first == "The yields are borrowed."
    assert "all forest is habitat from age 71" in second
    for words in ("No roads", "No future fire", "hauls 100 km", "a price of 55", "900 per ha", "other warning"):
        assert words in " ".join(others)
    assert not imported.landscape.synthetic


def test_what_the_recipe_gives_is_not_called_a_default(tmp_path):
    landscape = run(tmp_path, squares(2), price=70, fire_rate=0.005).landscape
    for words in ("stand-in", "fire", "a price of"):
        assert words not in " ".join(landscape.assumptions)


def test_copies_keep_the_assumptions(imported, tmp_path):
    landscape = imported.landscape
    imported.save(tmp_path)
    copies = [landscape.with_settings(periods=3), landscape.replace(name="other"), landscape.part("a")]
    for copy in [*copies, pickle.loads(pickle.dumps(landscape)), cg.read_landscape(tmp_path)]:
        assert copy.assumptions == landscape.assumptions


def test_correcting_the_tables_drops_what_they_contradict(imported):
    landscape = imported.landscape
    burning = landscape.replace(sites=landscape.sites.assign(fire_rate=0.01))
    assert [text[:14] for text in landscape.assumptions if text not in burning.assumptions] == ["No future fire"]
    known = landscape.replace(sites=landscape.sites.assign(cover="black_spruce"))
    assert "stand-in" not in " ".join(known.assumptions)
    half_known = landscape.replace(sites=landscape.sites.replace({"cover": {"Sb": "black_spruce"}}))
    assert half_known.assumptions[1].startswith("Some cover types still")


def test_a_saved_result_keeps_the_assumptions(tmp_path):
    landscape = cg.synthetic_landscape(12, 2, sites_per_patch=1, settings=cg.Settings(split_sites=True))
    cg.solve(landscape.replace(assumptions=["Prices are guessed."]), 1, 0.5).save(tmp_path)
    assert cg.load_result(tmp_path).assumptions == ["Prices are guessed."]
