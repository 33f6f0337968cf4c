"""The ways in which a table of sites says that something is not known."""

import pytest

import caribou_game as cg


@pytest.fixture(scope="module")
def landscape():
    return cg.synthetic_landscape(12, 2, sites_per_patch=1)


@pytest.mark.parametrize("word", ["unknown", "Unknown ", "UNK", "inconnue", "?"])
def test_an_unknown_origin_is_a_blank(landscape, word):
    changed = landscape.replace(sites=landscape.sites.assign(origin=["cut", "fire", word] * 4))
    assert changed.origins.tolist() == ["cut", "fire", ""] * 4
    assert not changed.warnings


def test_origins_that_were_stored_as_the_users_own_stay_so(landscape):
    sites = landscape.sites.assign(origin=["cut", "fire", "unknown"] * 4)
    assert not landscape.replace(sites=sites, own_columns={"origin": True}).gives("origin")


def test_a_site_at_zero_is_warned_of_only_if_it_lies_apart(landscape):
    sites = landscape.sites.assign(x=landscape.sites["x"] - landscape.sites["x"][0])
    sites["y"] -= sites["y"][0]
    assert not landscape.replace(sites=sites).warnings
    sites.loc[1:, "y"] += 5e6
    assert "x and y are both 0" in landscape.replace(sites=sites).warnings[0]
