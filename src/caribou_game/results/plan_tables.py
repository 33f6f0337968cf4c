"""The tables and notes that describe a plan, from the landscape, the pattern and the schedule."""

from __future__ import annotations

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.landscape.habitat import site_habitat
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.standing import standing_habitat
from caribou_game.results.result import AGE_CLASS_YEARS


def with_parts(schedule: pd.DataFrame) -> pd.DataFrame:
    """A schedule with the columns ``share`` and ``part``. Where it has none, its sites are whole."""
    return schedule.assign(**{name: whole for name, whole in (("share", 1.0), ("part", 1)) if name not in schedule})


class PlanTables:
    """A plan's tables. ``protected`` is by patch, and ``schedule`` has a row for each cut."""

    def __init__(self, landscape: Landscape, protected: np.ndarray, schedule: pd.DataFrame) -> None:
        self.landscape = landscape
        self.protected = protected
        self.schedule = schedule
        sites, settings = landscape.sites, landscape.settings
        self.site = pd.Index(sites["site"]).get_indexer(schedule["site"])
        self.period = schedule["period"].to_numpy(dtype=int) - 1
        self.site_fmu = landscape.patches["fmu"].factorize()[0][landscape.site_patch]
        # A stand is the uncut rest of a site, or a part of it that follows one sequence of cuts.
        parts = self.site + len(sites) * schedule["part"].to_numpy(dtype=int)
        _, first, part = np.unique(parts, return_index=True, return_inverse=True)
        shares = schedule["share"].to_numpy(dtype=float)[first]
        rest = (1 - np.bincount(self.site[first], shares, len(sites))).clip(min=0)
        #: By stand, its site and its share of that site.
        self.stand_site, self.share = np.r_[np.arange(len(sites)), self.site[first]], np.r_[rest, shares]
        # The year in which each stand began, as seen from each period and from the horizon's end.
        born = np.repeat(-sites["age"].to_numpy()[self.stand_site, None], settings.periods + 1, axis=1)
        born[len(sites) + part, self.period] = landscape.years[self.period]
        self.age = np.arange(settings.periods + 1) * settings.period_years - np.maximum.accumulate(born, axis=1)

    def patches(self) -> pd.DataFrame:
        """By patch: its inputs, whether it is protected, what is cut in it, and the user's own columns as text."""
        landscape = self.landscape
        names = ("patch", "fmu", "area_ha", "road_entry", "anchor", "lock", "x", "y")
        table = landscape.patches[[name for name in names if name in landscape.patches]].copy()
        table.insert(2, "protected", self.protected)
        table["habitat"] = landscape.habitat
        for name in ("volume", "revenue"):
            table[name] = np.bincount(landscape.site_patch[self.site], self.schedule[name], len(table)).astype(float)
        own: dict[str, pd.Series] = {}
        for header, cells in landscape.patches.items():
            if header not in (*names, "habitat", "road_factor"):
                name = str(header)
                while name in table or name in own:
                    name += "_input"
                own[name] = cells.astype(object).where(cells.notna(), "").astype(str)
        return pd.concat([table, pd.DataFrame(own, index=table.index)], axis=1)

    def periods(self) -> pd.DataFrame:
        """By FMU and period: volume, revenue, and the habitat standing after that period's cuts [16].

        Habitat is from cover and age, and counts expected fire. Its scale is that of the patches' scores: the patch
        that has most over the whole horizon, with no harvest and no fire, has 1.
        """
        landscape, count = self.landscape, self.landscape.settings.periods
        roads = landscape.patches["road_factor"].to_numpy()[landscape.site_patch, None]
        by_stand = standing_habitat(landscape, self.stand_site)(self.age[:, :-1], False)
        uncut = by_stand[: len(roads)]
        standing = np.zeros_like(uncut)
        np.add.at(standing, self.stand_site, self.share[:, None] * by_stand)
        unburnt = roads * site_habitat(landscape.sites, landscape.habitat_ages, self.age[: len(roads), :-1])
        scale = np.bincount(landscape.site_patch, unburnt.sum(axis=1), 1).max() or 1.0
        index = pd.MultiIndex.from_product([landscape.fmus, range(1, count + 1)], names=["fmu", "period"])
        table = index.to_frame(index=False).assign(year=np.tile(landscape.years, len(landscape.fmus)))
        for name in ("volume", "revenue"):
            table[name] = np.bincount(
                self.site_fmu[self.site] * count + self.period, self.schedule[name], len(table)
            ).astype(float)
        cell = (self.site_fmu[:, None] * count + np.arange(count)).ravel()
        kept = standing * self.protected[landscape.site_patch, None]
        for name, amounts in (("habitat", standing), ("protected_habitat", kept), ("uncut_habitat", uncut)):
            table[name] = np.bincount(cell, amounts.ravel(), len(table)) / scale
        return table

    def ages(self) -> pd.DataFrame:
        """By FMU and age class (named by its first year): harvestable hectares at the start and at the end."""
        landscape = self.landscape
        held = self.share > 0
        site = self.stand_site[held]
        area = landscape.sites["area_ha"].to_numpy()[site] * self.share[held]
        start, end = (
            (age // AGE_CLASS_YEARS).astype(int)
            for age in (landscape.sites["age"].to_numpy()[site], self.age[held, -1])
        )
        classes = np.union1d(np.arange(min(end.max(initial=0), 50) + 1), np.r_[start, end])
        index = pd.MultiIndex.from_product([landscape.fmus, classes * float(AGE_CLASS_YEARS)], names=["fmu", "age"])
        table = index.to_frame(index=False)
        for name, age in (("start_ha", start), ("end_ha", end)):
            cell = self.site_fmu[site] * len(classes) + np.searchsorted(classes, age)
            table[name] = np.bincount(cell, area, len(table)).astype(float)
        return table


def habitat_ceiling(landscape: Landscape, target: float, amounts: np.ndarray) -> float:
    """An upper bound on the protected total of ``amounts``, from the continuous knapsack relaxation.

    The relaxation keeps the limit on area and the locks, but lets patches be split and drops connectivity.
    """
    must_protect, must_open = landscape.fixed()
    free = np.flatnonzero(~must_protect & ~must_open)
    free = free[np.argsort(-amounts[free] / landscape.area[free], kind="stable")]
    room = landscape.settings.band(target)[1] * landscape.area.sum() - landscape.area[must_protect].sum()
    gained = np.interp(room, np.r_[0, landscape.area[free].cumsum()], np.r_[0, amounts[free].cumsum()])
    return float(amounts[must_protect].sum() + gained)


def _places(landscape: Landscape, pieces: list[np.ndarray]) -> str:
    ids, fmus = landscape.patches["patch"], landscape.patches["fmu"]
    named = [f"{listing(ids.iloc[piece], 3)} in {listing(fmus.iloc[piece].unique())}" for piece in pieces[:5]]
    return "; ".join(named) + (f"; and {len(pieces) - 5} more" if len(pieces) > 5 else "")


def piece_warnings(
    landscape: Landscape, protected: np.ndarray, unavoidable: bool, game: bool, assigned: bool
) -> list[str]:
    """Where a pattern has extra pieces, and why."""
    graph, causes = landscape.graph, []
    if (parts := len(graph.pieces())) > 1:
        causes.append(f"The range itself is in {parts} separate parts.")
    if not unavoidable:
        causes.append("A plan with fewer pieces may exist: the search stopped before it could tell.")
    elif game:
        causes.append(
            f"No choice of levels{' that keeps the assigned ones' * assigned} joins the companies' patterns into"
            " fewer pieces; anchors that face each other across FMU borders help."
        )
    else:
        causes.append("No plan that meets the rules has fewer pieces.")
    closed = graph.pieces(protected)
    opened = graph.pieces(~protected)
    warnings = []
    if len(closed) > (allowed := landscape.settings.protected_pieces):
        which = ". Apart from the largest" if allowed == 1 else f", with {allowed} allowed. The smallest"
        warnings.append(
            f"The protected area is in {len(closed)} pieces{which}: {_places(landscape, closed[allowed:])}."
        )
    if len(opened) > landscape.access_points:
        small = _places(landscape, opened[landscape.access_points :])
        warnings.append(
            f"The open land is in {len(opened)} pieces, with {landscape.access_points} allowed. The smallest: {small}."
        )
    if warnings:
        warnings[-1] = " ".join([warnings[-1], *causes])
    return warnings


def road_warnings(landscape: Landscape, protected: np.ndarray) -> list[str]:
    """Which of a pattern's open pieces no road enters."""
    entry = landscape.patches["road_entry"].to_numpy()
    if entry.any() and (stranded := [piece for piece in landscape.graph.pieces(~protected) if not entry[piece].any()]):
        advice = "That breaks road_access." if landscape.settings.road_access else "To rule that out, set road_access."
        return [f"No road enters this open land: {_places(landscape, stranded)}. {advice}"]
    return []
