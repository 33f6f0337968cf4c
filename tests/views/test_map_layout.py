import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path
from report_cases import plan

import caribou_game as cg
from caribou_game.landscape.landscape import Geometry
from caribou_game.views.map.layout import lay_out
from caribou_game.views.series import label_places


def ranged(points, edges):
    """A result with a patch at each point x + iy, or with that many patches and no coordinates."""
    count = points if isinstance(points, int) else len(points)
    patches = pd.DataFrame({"patch": map(str, range(count)), "fmu": "all", "area_ha": 100.0})
    if not isinstance(points, int):
        patches = patches.assign(x=np.real(points), y=np.imag(points))
    return plan(patches=patches, edges=pd.DataFrame(edges, columns=["patch_a", "patch_b"]).astype(str))


def neighbours(points, reach):
    return [(a, b) for a, p in enumerate(points) for b, q in enumerate(points[:a]) if abs(p - q) < reach]


def covering(layout, points):
    """By patch and point, whether the patch covers the point."""
    pairs = np.c_[points.real, points.imag]
    return np.array([Path(np.c_[ring.real, ring.imag]).contains_points(pairs) for (ring,) in layout.rings])


def assert_each_patch_has_its_own_ground(layout):
    assert (covering(layout, layout.centres) == np.eye(len(layout.centres))).all()
    assert covering(layout, np.random.default_rng(0).random((2000, 2)) @ (1, 1j)).sum(axis=0).max() == 1


@pytest.mark.parametrize(("sides", "reach"), [(6, 1.1), (4, 1.1), (4, 1.5)])
@pytest.mark.parametrize("unit", [1e-3, 8000 * np.exp(0.3j), 1j])
def test_a_regular_grid_is_tiled_in_any_unit_and_direction(sides, reach, unit):
    grid = np.array([a + b * np.exp(2j * np.pi / sides) for a in range(5) for b in range(4)])
    edges = neighbours(grid, reach)
    layout = lay_out(ranged(unit * (grid + 700), edges))
    assert {len(ring) for (ring,) in layout.rings} == {sides}
    assert_each_patch_has_its_own_ground(layout)
    a, b = layout.centres[np.array(edges)].T
    assert covering(layout, 0.52 * a + 0.48 * b).any(axis=0).all()


@pytest.mark.parametrize("seed", range(3))
def test_scattered_centres_get_cells_that_do_not_overlap(seed):
    points = np.random.default_rng(seed).random((60, 2)) @ (1, 1j)
    layout = lay_out(ranged(points, neighbours(points, 0.2)))
    assert_each_patch_has_its_own_ground(layout)
    assert layout.scale_bar() is None and not len(layout.links)


@pytest.mark.parametrize(
    ("points", "edges"),
    [
        ([5 + 5j], []),
        ([0, 3], []),
        ([0, 1, 3, 7], [(0, 1), (1, 2), (2, 3)]),
        ([0, 0, 0], [(0, 1)]),
        (1, []),
        (2, [(0, 1)]),
        (5, []),
        (7, [(0, leaf) for leaf in range(1, 7)]),
        (6, [(0, 1), (1, 2), (3, 4)]),
    ],
)
def test_degenerate_ranges_have_a_map(points, edges):
    assert_each_patch_has_its_own_ground(lay_out(ranged(points, edges)))


def test_patches_that_share_a_centre_are_both_seen():
    layout = lay_out(ranged([0, 1, 1, 2, 1 + 1j], [(0, 1), (1, 2), (2, 3), (1, 4)]))
    seen = covering(layout, np.random.default_rng(0).random((2000, 2)) @ (1, 1j))
    assert seen.any(axis=1).all() and seen.sum(axis=0).max() == 1


def test_a_schematic_puts_neighbours_side_by_side():
    landscape = cg.synthetic_landscape(120, sites_per_patch=1)
    layout = lay_out(landscape.replace(patches=landscape.patches.drop(columns=["x", "y"])))
    apart = np.abs(layout.centres[:, None] - layout.centres) + np.eye(120)
    assert all(k in around for k, around in zip(apart.argmin(axis=1), landscape.graph.neighbours, strict=True))
    assert "schematic" in layout.note and len(layout.links) == len(landscape.edges)
    assert layout.scale_bar() is None


def test_the_scale_bar_is_true_and_needs_metres():
    result = plan()
    layout = lay_out(result)
    length, label = layout.scale_bar()
    metres = np.ptp(result.patches["x"]) * length / np.ptp(layout.centres.real)
    assert label == f"{round(metres / 1000, 2):g} km"
    in_feet = result.patches.assign(x=result.patches["x"] / 0.3048, y=result.patches["y"] / 0.3048)
    assert lay_out(plan(patches=in_feet)).scale_bar() is None


def test_real_outlines_are_used_only_if_every_patch_has_one():
    ids = plan().patches["patch"]
    outlines = {patch: [[[k, 0], [k + 1, 0], [k, 3], [k, 0]]] for k, patch in enumerate(ids)}
    layout = lay_out(plan(geometry=Geometry(outlines)))
    assert layout.corner == pytest.approx(1 + 3j / len(ids))
    assert layout.centres[0] == pytest.approx((1 / 3 + 1j) / len(ids))
    del outlines[ids[0]]
    assert len(lay_out(plan(geometry=Geometry(outlines))).rings[1][0]) == 6


def test_the_labels_of_plans_that_coincide_stay_apart():
    places = np.r_[0, label_places(np.zeros(7, dtype=complex), 10)]
    assert (np.abs(places[:, None] - places) + 99 * np.eye(8)).min() > 9.8
