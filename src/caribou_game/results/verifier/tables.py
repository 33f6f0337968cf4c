"""A result's tables of patches, edges, periods and ages, each worked out again from the plan."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.results.condition.standing_habitat import LOWEST
from caribou_game.results.result import AGE_CLASS_YEARS, Result
from caribou_game.results.verifier.floors import standing_habitat
from caribou_game.results.verifier.harvest import Cuts
from caribou_game.results.verifier.landscape_data import LandscapeData, look_up
from caribou_game.results.verifier.tolerance import NOISE, column_faults, is_wrong


def table_faults(result: Result, cuts: Cuts, is_protected: np.ndarray) -> Iterator[str]:
    """The figures in those tables that do not follow from the landscape, the pattern and the cuts."""
    yield from _patch_faults(result.patches, cuts)
    yield from _edge_faults(result.edges, cuts.data)
    yield from _period_faults(result, cuts, is_protected)
    yield from _age_faults(result.ages, cuts)


def _patch_faults(table: pd.DataFrame, cuts: Cuts) -> Iterator[str]:
    data, ids = cuts.data, table["patch"].tolist()
    if sorted(ids) != sorted(data.patch_number):
        yield "The table of patches does not have one row for each of the landscape's patches."
        return
    given = data.landscape.patches
    rows = look_up(data.patch_number, ids)
    true = {name: given[name].to_numpy() for name in ("fmu", "area_ha", "road_entry", "anchor", "lock")}
    optional = ("x", "y", *(f"habitat_{name}" for name in data.species))
    true |= {name: given[name].to_numpy(float) for name in optional if name in given and name in table}
    volume, revenue, turnover = (
        np.bincount(cuts.patch, amounts, len(ids)) for amounts in (cuts.volume, cuts.revenue, cuts.turnover)
    )
    true |= {"habitat": data.habitat, "volume": volume, "revenue": revenue}
    ordered = {name: values[rows] for name, values in true.items()}
    yield from column_faults("table of patches", table, ids, ordered, {"revenue": turnover[rows]})


def _edge_faults(table: pd.DataFrame, data: LandscapeData) -> Iterator[str]:
    def lengths(edges: pd.DataFrame) -> dict[frozenset[str], float]:
        pairs = map(frozenset, zip(edges["patch_a"].tolist(), edges["patch_b"].tolist(), strict=True))
        return dict(
            zip(pairs, edges["border_km"].tolist() if "border_km" in edges else [1.0] * len(edges), strict=True)
        )

    stated, true = lengths(table), lengths(data.landscape.edges)
    if len(table) != len(true) or stated.keys() != true.keys():
        yield "The table of edges does not have one row for each of the landscape's edges."
    elif "border_km" in table and is_wrong([stated[edge] for edge in true], list(true.values())).any():
        yield "The table of edges states a wrong border_km."


def _split_allowance(cuts: Cuts) -> float:
    """A factor that widens the tolerance when rounding makes a split site's parts add up to slightly more than 1."""
    return 1 + (cuts.taken.max(initial=1.0) - 1) / NOISE


def _period_faults(result: Result, cuts: Cuts, is_protected: np.ndarray) -> Iterator[str]:
    data, table = cuts.data, result.periods
    keys = list(zip(table["fmu"].tolist(), table["period"].tolist(), strict=True))
    periods = np.arange(len(data.years))
    if len(keys) != len(data.fmus) * len(periods) or set(keys) != {(f, t + 1) for f in data.fmus for t in periods}:
        yield "The table of periods does not have one row for each FMU and period."
        return
    scale = data.uncut_habitat.sum(axis=1).max() or 1.0
    with_fire = LOWEST in result.fmus  # releases before 1.3 left fire out of the standing habitat
    habitat, uncut = (amounts / scale for amounts in standing_habitat(cuts, with_fire))
    protected = standing_habitat(cuts, with_fire, is_protected[data.site_patch])[1] / scale
    if with_fire:
        shares = np.divide(habitat, uncut, out=np.full(uncut.shape, np.inf), where=uncut > 0).min(axis=1)
        lowest = np.where(uncut.any(axis=1), shares, np.nan)[look_up(data.fmu_number, result.fmus["fmu"].tolist())]
        sizes = {LOWEST: np.full(len(lowest), _split_allowance(cuts))}
        yield from column_faults("table of FMUs", result.fmus, result.fmus["fmu"], {LOWEST: lowest}, sizes)
    true = {
        "year": np.broadcast_to(data.years, uncut.shape),
        "volume": cuts.by_fmu_and_period(cuts.volume),
        "revenue": cuts.by_fmu_and_period(cuts.revenue),
        "habitat": habitat,
        "protected_habitat": protected,
        "uncut_habitat": uncut,
    }
    rows = look_up(data.fmu_number, table["fmu"].tolist()), table["period"].to_numpy(int) - 1
    sizes = {"revenue": cuts.by_fmu_and_period(cuts.turnover)[rows], "habitat": uncut[rows] * _split_allowance(cuts)}
    labels = [f"{fmu} in period {period}" for fmu, period in keys]
    yield from column_faults("table of periods", table, labels, {name: t[rows] for name, t in true.items()}, sizes)


def _age_faults(table: pd.DataFrame, cuts: Cuts) -> Iterator[str]:
    data = cuts.data
    keys = list(zip(table["fmu"].tolist(), table["age"].tolist(), strict=True))
    classes = np.unique(table["age"].to_numpy(float))
    whole = len(classes) and not (classes % AGE_CLASS_YEARS).any()
    if (
        not whole
        or len(keys) != len(data.fmus) * len(classes)
        or set(keys) != {(f, a) for f in data.fmus for a in classes}
    ):
        yield "The table of ages does not have one row for each FMU and age class."
        return

    def hectares(fmu: np.ndarray, age: np.ndarray, area: np.ndarray) -> np.ndarray:
        """By FMU and class, and in a last column outside every class."""
        first_year = age // AGE_CLASS_YEARS * AGE_CLASS_YEARS
        column = np.where(np.isin(first_year, classes), np.searchsorted(classes, first_year), len(classes))
        width = len(classes) + 1
        return np.bincount(fmu * width + column, area, len(data.fmus) * width).reshape(-1, width)

    horizon = len(data.years) * data.settings.period_years
    born = np.where(cuts.again, cuts.year[cuts.before], -data.age[cuts.site])
    start = hectares(data.site_fmu, data.age, data.site_area)
    end = hectares(data.site_fmu, horizon + data.age, data.site_area)
    end = end + hectares(cuts.fmu, horizon - cuts.year, cuts.area) - hectares(cuts.fmu, horizon - born, cuts.area)
    size = start.sum(axis=1) * _split_allowance(cuts)
    if (start[:, -1] + np.abs(end[:, -1]) > NOISE * size).any():
        yield "The table of ages lacks an age class that holds some of the forest."
    rows = look_up(data.fmu_number, table["fmu"].tolist()), np.searchsorted(classes, table["age"].to_numpy(float))
    labels = [f"{fmu} at {age:g} years" for fmu, age in keys]
    true = {"start_ha": start[rows], "end_ha": end[rows]}
    yield from column_faults("table of ages", table, labels, true, {"end_ha": size[rows[0]]})
