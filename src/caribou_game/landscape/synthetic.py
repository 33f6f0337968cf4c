"""Seeded synthetic ranges. None of their figures describes a real place."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.settings import Settings, number_fault

PATCH_HA = 6125.0
#: Metres between the centres of neighbouring patches.
SPACING = math.sqrt(PATCH_HA * 1e4 * 2 / math.sqrt(3))
#: From dry to wet ground. By cover: its share of sites, top volume in m3/ha and rate of growth.
_COVERS = {
    "other": (0.07, 215, 0.036),
    "jack_pine": (0.15, 190, 0.036),
    "jack_pine_mixedwood": (0.09, 200, 0.033),
    "mixedwood_conifer": (0.15, 205, 0.029),
    "black_spruce": (0.27, 170, 0.029),
    "black_spruce_lowland": (0.11, 125, 0.023),
    "lowland_spruce": (0.05, 115, 0.021),
    "other_lowland_conifer": (0.04, 105, 0.021),
    "treed_bog_fen": (0.07, 0, 0.02),
}
#: The share of a rough range's patches that lie apart from the rest.
_DETACHED_SHARE = 0.03
#: A young stand counts as disturbed up to this age.
_YOUNG = 40


def example_landscape() -> Landscape:
    """Make the built-in example, a synthetic range about as large as the paper's.

    Returns
    -------
    Landscape
        350 patches in the FMUs ``west``, ``centre`` and ``east``, with ``tolerance`` and ``loss_tolerance`` of 0.02.
    """
    settings = Settings(tolerance=0.02, loss_tolerance=0.02)
    return synthetic_landscape(350, (0.39, 0.46, 0.15), lakes=3, seed=1, settings=settings, name="example")


def synthetic_landscape(
    patches: int = 350,
    fmus: int | Sequence[float] = 3,
    *,
    lakes: int | None = None,
    sites_per_patch: int = 49,
    seed: int = 0,
    settings: Settings | None = None,
    name: str = "synthetic",
    rough: bool = False,
) -> Landscape:
    """Generate a synthetic range of hexagonal patches of 6,125 ha.

    It has spatially correlated ages and cover types, roads, hauling costs, road entries and anchors. The same arguments
    always give the same range.

    Parameters
    ----------
    patches : int, default 350
        The number of patches, at least three for each FMU.
    fmus : int or sequence of float, default 3
        The number of equally large FMUs, or each FMU's share of the area.
    lakes : int, optional
        The number of holes in the range. The default is one for every 100 patches, or for every 25 if ``rough``.
    sites_per_patch : int, default 49
        The number of harvest sites in each patch.
    seed : int, default 0
        The seed of the random numbers.
    settings : Settings, optional
        The landscape's settings. The default is ``Settings()``.
    name : str, default "synthetic"
        The landscape's name.
    rough : bool, default False
        Make it more like a real inventory, with sharp-edged burns and cutting areas, barren ground, patches of unequal
        size along the shores, and detached parts.

    Returns
    -------
    Landscape
        The range, marked as synthetic.

    Raises
    ------
    InputError
        If a count is too small or not a whole number, or if a share is not positive.

    Examples
    --------
    >>> import caribou_game as cg
    >>> cg.synthetic_landscape(12, 2, sites_per_patch=2)
    <synthetic Landscape 'synthetic': 12 patches, 24 sites, 2 FMUs>
    """
    given: Any = fmus
    count = len(given) if np.ndim(given) else given
    arguments = [("fmus", count, 1), ("patches", patches, 3 * count), ("sites_per_patch", sites_per_patch, 1)]
    arguments += [("lakes", lakes or 0, 0), ("seed", seed, 0)]
    if faults := [f for n, v, low in arguments if (f := number_fault("generator", n, v, low, whole=True))]:
        raise InputError(faults)
    shares = np.array(given, dtype=float) if np.ndim(given) else np.ones(int(count))
    if not (shares > 0).all():
        raise InputError(Fault("generator", "an FMU has no area", "Give positive shares"))

    rng = np.random.default_rng(seed)
    detached = min(patches - 3 * count, round(_DETACHED_SHARE * patches + 0.5)) if rough else 0
    centres = _outline(rng, patches - detached, patches // (25 if rough else 100) if lakes is None else lakes)
    graph = _adjacency(centres)
    owner, remoteness = _divide(rng, centres, graph, shares / shares.sum())
    anchor, entry = _anchors_and_entries(centres, graph, owner, remoteness)
    roads = [road for j in entry for road in _roads(rng, centres[owner == owner[j]], centres[j])]
    if detached:
        centres, owner = _with_islands(rng, centres, owner, detached)
        graph = _adjacency(centres)

    patch = np.repeat(np.arange(patches), sites_per_patch)
    turn = np.arange(sites_per_patch) + 0.5
    spiral = 0.5 * SPACING * np.sqrt(turn / sites_per_patch) * np.exp(2.399963j * turn)
    places = centres[patch] + np.tile(np.c_[spiral.real, spiral.imag], (patches, 1))
    gates = centres[entry][np.argsort(owner[entry])][owner[patch]]
    off_road = functools.reduce(np.minimum, (_distance(places, *road) for road in roads))
    sites = _sites(rng, places, off_road, np.hypot(*(places - gates).T), PATCH_HA / sites_per_patch, patches)
    land = np.ones(patches)
    if rough:
        shore = np.array([len(around) < 6 for around in graph.neighbours])
        land[shore] = rng.uniform(0.15, 1, shore.sum()).round(2)
        _roughen(rng, sites, places, land[patch])

    ids = np.array([f"P{j + 1}" for j in range(patches)])
    sites.insert(0, "site", [f"S{n + 1}" for n in range(len(patch))])
    sites.insert(1, "patch", ids[patch])
    names = ["west", "centre", "east"] if count == 3 else [f"unit-{d + 1}" for d in range(count)]
    table = pd.DataFrame(
        {
            "patch": ids,
            "fmu": np.array(names)[owner],
            "area_ha": PATCH_HA * land,
            "road_entry": np.isin(np.arange(patches), entry),
            "anchor": np.isin(np.arange(patches), anchor),
            "road_factor": (np.bincount(patch, off_road > 2000) / sites_per_patch).round(2),
            "x": centres[:, 0].round(),
            "y": centres[:, 1].round(),
        }
    )
    side = round(SPACING / math.sqrt(3) / 1000, 2)
    edges = pd.DataFrame({"patch_a": ids[graph.edges[:, 0]], "patch_b": ids[graph.edges[:, 1]], "border_km": side})
    points = [
        (cover, age, round(top * (1 - math.exp(-rate * age)) ** 3, 1))
        for cover, (_, top, rate) in _COVERS.items()
        for age in range(0, 210, 10)
    ]
    yields = pd.DataFrame(points, columns=["curve", "age", "volume"])
    return Landscape(table, edges, sites, yields, settings=settings, name=name, synthetic=True)


def _random_field(rng: np.random.Generator, places: np.ndarray, reach: float) -> np.ndarray:
    """A smooth random surface of unit variance, correlated over ``reach`` metres."""
    waves = rng.normal(size=(2, 48)) / reach
    return np.cos(places @ waves + rng.uniform(0, 2 * np.pi, 48)).sum(axis=1) * math.sqrt(2 / 48)


def _adjacency(centres: np.ndarray) -> PatchGraph:
    cells = (centres / SPACING * (2, 2 / math.sqrt(3))).round().astype(int).tolist()
    node = {(x, y): j for j, (x, y) in enumerate(cells)}
    steps = ((2, 0), (1, 1), (-1, 1))
    pairs = [
        sorted((j, node[x + dx, y + dy])) for (x, y), j in node.items() for dx, dy in steps if (x + dx, y + dy) in node
    ]
    return PatchGraph(len(centres), np.array(sorted(pairs)))


def _outline(rng: np.random.Generator, patches: int, lakes: int) -> np.ndarray:
    """Centres of a ragged oval of hexagons with holes, from west to east."""
    reach = int(math.sqrt(patches + 3 * lakes)) + 4
    column, row = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    centres = SPACING * np.c_[column + row % 2 / 2, row * math.sqrt(3) / 2]
    distance = np.hypot(centres[:, 0] / 1.5, centres[:, 1])
    distance *= np.exp(0.1 * _random_field(rng, centres, reach * SPACING / 7))
    order = np.argsort(distance, kind="stable")
    graph = _adjacency(centres)
    dry = np.ones(len(centres), dtype=bool)
    inland = order[: max(1, patches // 2)]
    for lake in rng.choice(inland, min(lakes, len(inland) // 4), replace=False):
        dry[[lake, *graph.neighbours[lake][: rng.integers(3)]]] = False
    order = order[dry[order]]
    for size in itertools.count(patches):
        land = graph.pieces(np.isin(np.arange(len(centres)), order[:size]))[0]
        if len(land) >= patches:
            break
    return centres[np.sort(order[np.isin(order, land)][:patches])]


def _with_islands(
    rng: np.random.Generator, centres: np.ndarray, owner: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """The centres and FMUs with ``count`` more patches, in up to six parts that lie one hexagon off the shore."""
    places, owners = [centres], [owner]
    for side, members in zip(
        rng.permutation(6), np.array_split(np.arange(count), min(6, 1 + count // 4)), strict=False
    ):
        out, aside = (SPACING * np.array([math.cos(a), math.sin(a)]) for a in np.array([side, side + 1]) * math.pi / 3)
        cape = np.argmax(centres @ out)
        row, column = np.divmod(np.arange(len(members)), math.ceil(math.sqrt(len(members))))
        island = centres[cape] + (2 + row[:, None]) * out + column[:, None] * aside
        taken = np.vstack(places)
        while (np.abs(island[:, None] - taken).max(axis=2) < SPACING / 4).any():
            island += out
        places.append(island)
        owners.append(np.full(len(members), owner[cape]))
    return np.vstack(places), np.concatenate(owners)


def _roughen(rng: np.random.Generator, sites: pd.DataFrame, places: np.ndarray, land: np.ndarray) -> None:
    """Lay burns and cutting areas of very unequal size over ``sites``, and thin the forest out in places."""
    age = sites["age"].to_numpy(copy=True)
    origin = sites["origin"].to_numpy(dtype=object, copy=True)
    ragged = np.exp(0.3 * _random_field(rng, places, 0.3 * SPACING))
    spread = np.ptp(places, axis=0).prod() / SPACING**2
    for years in np.sort(rng.uniform(0, 160, 2 + int(spread / 4)).round())[::-1]:
        reach = SPACING * min(rng.lognormal(-0.2, 0.6), math.sqrt(spread) / 4)
        hit = np.hypot(*(places - places[rng.integers(len(places))]).T) * ragged < reach
        age[hit], origin[hit] = years, "cut" if years < _YOUNG and rng.random() < 0.5 else "fire"
    forest = land * np.clip(0.8 + 0.35 * _random_field(rng, places, 0.7 * SPACING), 0.02, 1)
    sites["age"], sites["origin"] = age, origin
    for area in ("area_ha", "habitat_area_ha"):
        sites[area] = (sites[area] * forest).round(1)


def _divide(
    rng: np.random.Generator, centres: np.ndarray, graph: PatchGraph, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Divide the patches among FMUs, which lie in one row, or in two rows if there are five or more.

    Return each patch's FMU, and its distance from the side of the range at which the roads enter.
    """
    x, y = (centres[:, axis] + 0.6 * SPACING * _random_field(rng, centres, 3 * SPACING) for axis in (0, 1))
    rows = np.array_split(np.arange(len(shares)), 1 if len(shares) < 5 else 2)

    def split(nodes: np.ndarray, key: np.ndarray, parts: np.ndarray) -> list[np.ndarray]:
        sizes = 1 + parts / parts.sum() * (len(nodes) - len(parts))
        return np.split(nodes[np.argsort(key[nodes], kind="stable")], np.cumsum(sizes)[:-1].round().astype(int))

    owner = np.zeros(len(centres), dtype=int)
    bands = split(np.arange(len(centres)), y, np.array([shares[row].sum() for row in rows]))
    for row, band in zip(rows, bands, strict=True):
        for fmu, nodes in zip(row, split(band, x, shares[row]), strict=True):
            owner[nodes] = fmu
    for fmu in range(len(shares)):
        for stray in graph.pieces(owner == fmu)[1:]:
            around = [owner[k] for j in stray for k in graph.neighbours[j] if owner[k] != fmu]
            owner[stray] = max(around, key=around.count, default=fmu)
    return owner, centres[:, 1] if len(rows) == 1 else -np.abs(centres[:, 1] - centres[bands[0], 1].max())


def _anchors_and_entries(
    centres: np.ndarray, graph: PatchGraph, owner: np.ndarray, remoteness: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An entry on each FMU's near side, and anchors facing each other at the remote end of its borders."""
    entries = []
    for fmu in np.unique(owner):
        nodes = np.flatnonzero(owner == fmu)
        aside = np.abs(centres[nodes, 0] - centres[nodes, 0].mean())
        entries.append(nodes[np.argmin(remoteness[nodes] + 0.3 * aside)])
    anchors, group = [], np.arange(owner.max() + 1)
    for a, b in graph.edges[np.argsort(-remoteness[graph.edges].sum(axis=1), kind="stable")]:
        if group[owner[a]] != group[owner[b]] and a not in entries and b not in entries:
            group[group == group[owner[a]]] = group[owner[b]]
            anchors += [a, b]
    return np.array(anchors, dtype=int), np.array(entries)


def _roads(rng: np.random.Generator, centres: np.ndarray, entry: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The start and the run of a trunk road from ``entry`` into an FMU, and of its branches."""
    trunk = 1.2 * (centres.mean(axis=0) - entry)
    roads = [(entry, trunk)]
    for _ in range(1 + int(math.sqrt(len(centres)) / 5)):
        fork = entry + rng.integers(200) / 199 * trunk
        roads.append((fork, 0.6 * (centres[rng.integers(len(centres))] - fork)))
    return roads


def _distance(places: np.ndarray, start: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Metres from each place to a straight road."""
    along = (((places - start) * run).sum(axis=1) / max((run**2).sum(), 1.0)).clip(0, 1)
    return np.hypot(*(places - start - along[:, None] * run).T)


def _sites(
    rng: np.random.Generator,
    places: np.ndarray,
    off_road: np.ndarray,
    haul: np.ndarray,
    size: float,
    patches: int,
) -> pd.DataFrame:
    count = len(places)
    wetness = _random_field(rng, places, 2 * SPACING) + 0.8 * rng.normal(size=count)
    rank = (wetness.argsort().argsort() + 0.5) / count
    cover = np.array(list(_COVERS))[np.searchsorted(np.cumsum([c[0] for c in _COVERS.values()]), rank)]
    age = 92 + 28 * _random_field(rng, places, 1.5 * SPACING) + 18 * _random_field(rng, places, 0.4 * SPACING)
    logged = rng.random(count) < 0.35 * np.exp(-off_road / 6000)
    age = np.where(logged, rng.uniform(0, _YOUNG, count), age + rng.normal(0, 8, count))
    forest = size * np.clip(0.8 + 0.08 * _random_field(rng, places, SPACING) + rng.normal(0, 0.07, count), 0.2, 1)
    # A larger range has nearer mills, so that its far side stays worth cutting.
    hours = 1 + 2 * ((80 + 1.3 * haul / 1000 / max(1, math.sqrt(patches / 350))) / 70 + off_road / 1000 / 25)
    intact = 1 - 0.45 * np.exp(-off_road / 9000) - 0.3 * logged + rng.normal(0, 0.04, count)
    return pd.DataFrame(
        {
            "area_ha": np.where(cover == "treed_bog_fen", 0, 0.8 * forest).round(1),
            "habitat_area_ha": forest.round(1),
            "age": np.clip(age, 0, 200).round(),
            "cover": cover,
            "net_price": (60 - 15 - 4 - 90 * hours / 40).round(2),
            "regen_cost": 900.0,
            "intactness": np.clip(intact, 0, 1).round(2),
            "x": places[:, 0].round(),
            "y": places[:, 1].round(),
            "origin": np.where(logged, "cut", "fire"),
        }
    )
