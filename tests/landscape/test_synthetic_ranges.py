"""The generator gives sound ranges of any size, and the same one for the same seed."""

import networkx as nx
import numpy as np
import pytest

from caribou_game.errors import InputError
from caribou_game.landscape.synthetic import SPACING, example_landscape, synthetic_landscape


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("patches", "fmus"), [(3, 1), (6, 2), (12, 4), (40, 3), (60, 12), (350, 7), (3500, 12)])
def test_a_range_has_the_size_asked_for_and_is_connected(patches, fmus, seed):
    landscape = synthetic_landscape(patches, fmus, sites_per_patch=2, seed=seed)
    assert (len(landscape.patches), len(landscape.sites), len(landscape.fmus)) == (patches, 2 * patches, fmus)
    network = nx.from_pandas_edgelist(landscape.edges, "patch_a", "patch_b")
    assert len(network) == patches and nx.is_connected(network)
    for _, unit in landscape.patches.groupby("fmu"):
        assert nx.is_connected(network.subgraph(unit["patch"]))
        assert unit["road_entry"].sum() == 1
    assert (np.bincount(landscape.site_patch, landscape.sites["habitat_area_ha"]) <= landscape.area + 1).all()


def test_edges_join_exactly_the_hexagons_that_touch():
    landscape = synthetic_landscape(80, lakes=2, sites_per_patch=1)
    centres = landscape.patches[["x", "y"]].to_numpy()
    touching = np.triu(np.linalg.norm(centres[:, None] - centres, axis=2) < 1.01 * SPACING, 1)
    assert sorted(np.sort(landscape.graph.edges).tolist()) == np.argwhere(touching).tolist()


def test_the_seed_alone_decides_the_range():
    first, again, other = (synthetic_landscape(30, seed=seed) for seed in (4, 4, 5))
    assert first.sites.equals(again.sites) and first.patches.equals(again.patches)
    assert not first.sites.equals(other.sites)


def test_the_example_is_as_large_as_the_paper_s_range_and_spatially_correlated():
    example = example_landscape()
    assert (len(example.patches), len(example.sites), example.synthetic) == (350, 17_150, True)
    shares = [example.in_fmu(fmu).mean() for fmu in ("west", "centre", "east")]
    assert shares == pytest.approx([0.39, 0.46, 0.15], abs=0.02)
    assert (example.settings.tolerance, example.settings.loss_tolerance) == (0.02, 0.02)
    age = np.bincount(example.site_patch, example.sites["age"])
    assert np.corrcoef(*age[example.graph.edges.T])[0, 1] > 0.4


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"patches": 5}, "patches is 5"),
        ({"fmus": 0}, "fmus is 0"),
        ({"fmus": [1, 0]}, "has no area"),
        ({"seed": -1}, "seed is -1"),
        ({"sites_per_patch": 0}, "sites_per_patch is 0"),
    ],
)
def test_impossible_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        synthetic_landscape(**arguments)


def test_the_example_keeps_its_values_and_places_each_site_in_its_patch():
    example = example_landscape()
    assert (example.sites["age"].sum(), example.sites["area_ha"].sum().round()) == (1_561_108, 1_307_393)
    centres = example.patches[["x", "y"]].to_numpy()[example.site_patch]
    assert np.hypot(*(example.site_positions - centres).T).max() < SPACING / 2
    assert set(example.origins) == {"cut", "fire"} and example.sites["age"][example.origins == "cut"].max() <= 40


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("patches", "fmus"), [(3, 1), (14, 2), (200, 8)])
def test_a_rough_range_has_the_size_asked_for_and_detached_parts(patches, fmus, seed):
    landscape = synthetic_landscape(patches, fmus, sites_per_patch=3, seed=seed, rough=True)
    assert (len(landscape.patches.drop_duplicates(["x", "y"])), len(landscape.fmus)) == (patches, fmus)
    assert (len(landscape.graph.pieces()) > 1) == (patches > 3)
    assert (np.bincount(landscape.site_patch, landscape.sites["habitat_area_ha"]) <= landscape.area + 1).all()


def test_a_rough_range_is_younger_and_patchier_and_has_holes():
    smooth, rough = (synthetic_landscape(200, sites_per_patch=9, rough=rough) for rough in (False, True))

    def roughness(land):
        habitat = land.habitat / land.area
        steps = np.abs(np.subtract(*habitat[land.graph.edges.T])).mean() / habitat.mean()
        network = nx.Graph(land.graph.edges.tolist())
        faces = len(network.edges) - len(network) + nx.number_connected_components(network)
        return np.array([(land.sites["age"] < 40).mean(), steps, faces - sum(nx.triangles(network).values()) / 3])

    assert (roughness(rough) > 1.25 * roughness(smooth)).all()
