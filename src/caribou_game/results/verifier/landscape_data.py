"""The verifier's own reading of a landscape's tables, as arrays that serve every plan on it."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from caribou_game.errors import listing
from caribou_game.landscape.landscape import Landscape


def landscape_data(landscape: Landscape) -> LandscapeData:
    """The verifier's arrays for a landscape, which are computed once."""
    return landscape.remember("the verifier's arrays", lambda: LandscapeData(landscape))


class LandscapeData:
    """A landscape's tables as arrays. Patches, sites, FMUs and yield curves are numbered in order of appearance."""

    def __init__(self, landscape: Landscape) -> None:
        self.landscape, self.settings = landscape, landscape.settings
        patches, sites = landscape.patches, landscape.sites
        self.years = np.arange(self.settings.periods) * self.settings.period_years
        self.patch_number = _numbered(patches["patch"].tolist())
        self.site_number = _numbered(sites["site"].tolist())
        self.fmu_number = _numbered(patches["fmu"].tolist())
        self.fmus = list(self.fmu_number)
        #: By FMU, the settings in force there.
        self.rules = [self.settings.for_fmu(fmu) for fmu in self.fmus]

        self.patch_fmu = look_up(self.fmu_number, patches["fmu"].tolist())
        self.area = patches["area_ha"].to_numpy(float)
        self.road_entry, self.anchor = (patches[name].to_numpy(bool) for name in ("road_entry", "anchor"))
        self.locked_in, self.locked_out = ((patches["lock"] == lock).to_numpy(bool) for lock in ("protected", "open"))
        self.ends = [look_up(self.patch_number, landscape.edges[end].tolist()) for end in ("patch_a", "patch_b")]
        self.species = {name: patches[f"habitat_{name}"].to_numpy(float) for name in self.settings.species}

        self.site_patch = look_up(self.patch_number, sites["patch"].tolist())
        self.site_fmu = self.patch_fmu[self.site_patch]
        self.site_area, self.age, self.net_price, self.regen_cost, self.fire_rate = (
            sites[name].to_numpy(float) for name in ("area_ha", "age", "net_price", "regen_cost", "fire_rate")
        )
        first = sites["curve"].tolist()
        later = landscape.regen_curves.tolist()
        curves = _numbered(first + later)
        self.curve = look_up(curves, first)
        self.regen_curve = look_up(curves, later)
        points: dict[str, dict[float, float]] = {curve: {0.0: 0.0} for curve in curves}
        for curve, age, volume in zip(*(landscape.yields[n].tolist() for n in ("curve", "age", "volume")), strict=True):
            points.setdefault(curve, {})[age] = volume
        #: By curve, its ages and its volumes.
        self.yields = [np.array(sorted(points[curve].items())).T for curve in curves]
        #: By curve, the ages from and up to which it may be cut; NaN where the settings decide.
        self.operable = np.full((len(curves), 2), np.nan)
        for curve, *ages in landscape.operability[["curve", "min_age", "max_age"]].itertuples(index=False):
            if curve in curves:
                self.operable[curves[curve]] = ages

    def by_fmu(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts by patch, added up by FMU."""
        return np.bincount(self.patch_fmu, amounts, len(self.fmus))

    def setting(self, name: str) -> np.ndarray:
        """By FMU, the value of a setting."""
        return np.array([getattr(rules, name) for rules in self.rules])

    def pattern(self, protected: Iterable[str]) -> np.ndarray:
        """By patch, whether its id is among ``protected``."""
        is_protected = np.zeros(len(self.area), dtype=bool)
        is_protected[look_up(self.patch_number, protected)] = True
        return is_protected

    def name_patches(self, which: np.ndarray) -> str:
        """The ids of some patches, for a message."""
        return listing(self.landscape.patches["patch"].to_numpy()[which])

    def pieces(self, is_protected: np.ndarray) -> np.ndarray:
        """Label the connected components of protected and of open land, by union-find.

        Each patch gets the lowest patch number in its component.
        """
        a, b = self.ends
        alike = is_protected[a] == is_protected[b]
        first = list(range(len(is_protected)))
        for one, other in zip(a[alike].tolist(), b[alike].tolist(), strict=True):
            while first[one] != one:
                first[one] = one = first[first[one]]
            while first[other] != other:
                first[other] = other = first[first[other]]
            first[max(one, other)] = min(one, other)
        for patch, earlier in enumerate(first):
            first[patch] = first[earlier]
        return np.array(first)

    def extra_pieces(self, is_protected: np.ndarray) -> int:
        """The protected and open pieces beyond those allowed."""
        is_first = self.pieces(is_protected) == np.arange(len(is_protected))
        free = self.settings.access_points or len(self.fmus)
        closed = int((is_first & is_protected).sum())
        opened = int((is_first & ~is_protected).sum())
        return max(closed - self.settings.protected_pieces, 0) + max(opened - free, 0)

    def boundary(self, is_protected: np.ndarray) -> float:
        """The length of the borders between protected and open patches, or their number."""
        crossing = is_protected[self.ends[0]] != is_protected[self.ends[1]]
        edges = self.landscape.edges
        return float(edges["border_km"].to_numpy(float)[crossing].sum() if "border_km" in edges else crossing.sum())

    def habitat_at(self, sites: np.ndarray, ages: np.ndarray, with_fire: bool = False) -> np.ndarray:
        """The unscaled habitat of each of ``sites`` (rows) at its ``ages`` by period."""
        weight, classes = self._habitat_rules
        survival = 1 - self.fire_rate[sites, None]
        score = np.zeros(ages.shape)
        for youngest in classes[:, sites, None]:
            is_reached = ages >= youngest
            burns = with_fire and self.fire_rate.any()
            score += is_reached * survival ** np.fmin(self.years, youngest) if burns else is_reached
        return score * weight[sites, None]

    @cached_property
    def _habitat_rules(self) -> tuple[np.ndarray, np.ndarray]:
        sites, table = self.landscape.sites, self.landscape.habitat_ages
        weight = (sites["habitat_area_ha"] * sites["intactness"]).to_numpy(float)
        youngest = table.set_index("cover")[["useable", "preferred", "refuge"]].reindex(sites["cover"])
        roads = self.landscape.patches["road_factor"].to_numpy(float)
        return weight * roads[self.site_patch], youngest.to_numpy(float).T

    @cached_property
    def uncut_habitat(self) -> np.ndarray:
        """By patch and period, its unscaled habitat from cover and age if nothing is cut."""
        by_site = self.habitat_at(np.arange(len(self.age)), self.age[:, None] + self.years)
        return np.column_stack([np.bincount(self.site_patch, column, len(self.area)) for column in by_site.T])

    @cached_property
    def habitat(self) -> np.ndarray:
        """By patch, B_j."""
        if "habitat" in self.landscape.patches:
            return self.landscape.patches["habitat"].to_numpy(float)
        amounts = self.uncut_habitat.sum(axis=1)
        return amounts / (amounts.max() or 1.0)

    @cached_property
    def worth(self) -> np.ndarray:
        """By patch, its habitat and that of the other species, weighted."""
        rules = self.settings.species
        return self.habitat + sum(rules[name].get("weight", 0.0) * self.species[name] for name in rules)

    @cached_property
    def stock(self) -> np.ndarray:
        """The m3 in each FMU if every site were at its curve's peak. It sets the scale of tolerances on volume."""
        peak = np.array([volumes.max() for _, volumes in self.yields])
        most = self.site_area * np.maximum(peak[self.curve], peak[self.regen_curve])
        return np.bincount(self.site_fmu, most, len(self.fmus))


def look_up(numbers: dict[str, int], ids: Iterable[str]) -> np.ndarray:
    """The number of each id."""
    return np.fromiter(map(numbers.__getitem__, ids), dtype=np.int64)


def _numbered(ids: Iterable[str]) -> dict[str, int]:
    return {name: number for number, name in enumerate(dict.fromkeys(ids))}
