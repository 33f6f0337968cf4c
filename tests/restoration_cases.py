"""Small synthetic ranges with lines to restore."""

import numpy as np
from gis_fixtures import run, save, squares
from shapely import LineString, Point


def across(x):
    """A line of 3 km that crosses the strip, and disturbs a tenth of it."""
    return LineString([(x, -1), (x, 2)])


def strip(folder, lines, settings=None, layer=None, **columns):
    """A strip of ten squares of 100 ha over six periods, with ``lines`` that cost 100 a km by default."""
    path = save(folder / "lines.gpkg", lines, **columns)
    layer = (
        {"path": path, "restore_cost": 100} | ({"restore_unit": "UNIT"} if "UNIT" in columns else {}) | (layer or {})
    )
    return run(folder, squares(10), disturbances=layer, patch_ha=200, settings={"periods": 6} | (settings or {}))


def overlapping_strip(folder, **keys):
    """Lines A and B overlap by half, and C stands alone. Together they leave 75% undisturbed, and each costs 300."""
    return strip(folder, [across(2), across(2.5), across(7)], UNIT=["A", "B", "C"], **keys).landscape


def random_range(folder, seed):
    """Five overlapping units on 5 by 4 km, among past cuts, burns, expected fire and a road that stays."""
    rng = np.random.default_rng(seed)
    ends = rng.uniform((0, 0), (5, 4), (9, 2, 2))
    shapes = [LineString(pair) for pair in ends[:8]] + [Point(ends[8, 0]).buffer(0.1)]
    columns = {
        "UNIT": [*"ABCDEABCD"],
        "COST": np.where(np.arange(9) == 7, np.nan, rng.integers(20, 200, 9)),
        "UNTIL": np.where(np.arange(9) == 6, 30, np.nan),
    }
    layer = {"restore_cost": "COST", "restore_unit": "UNIT", "until_year": "UNTIL"}
    stands = {"AGE": rng.choice([5, 25, 100, 100, 100], 20), "FROM": rng.choice(["cut", "fire", "fire"], 20)}
    return run(
        folder,
        squares(5, 4),
        stands,
        origin="FROM",
        fire_rate=0.004,
        patch_ha=500,
        disturbances={"path": save(folder / "lines.gpkg", shapes, **columns)} | layer,
        fires={"path": save(folder / "fire.gpkg", [Point(1, 1).buffer(0.8)]), "age": 15},
        settings={"periods": 6},
    ).landscape
