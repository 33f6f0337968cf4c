"""A landscape at a glance, with warnings of what would spoil a solve. No solver is used."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import counted, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Prescriptions, check_size
from caribou_game.landscape.review.plausibility import doubtful_figures
from caribou_game.landscape.review.timber import describe_timber_rules, harvest_warnings
from caribou_game.landscape.schema import SHARED_NAMES, TABLES, species_columns

#: The columns of ``LandscapeSummary.fmus``, each with its heading and format in print.
_PRINTED = {
    "fmu": ("FMU", ""),
    "patches": ("patches", ","),
    "pieces": ("pieces", ","),
    "area_ha": ("area ha", ",.0f"),
    "harvestable_ha": ("harvestable", ",.0f"),
    "profitable_ha": ("profitable", ",.0f"),
    "mean_age": ("age", ".0f"),
    "habitat": ("habitat", ",.2f"),
    "road_entries": ("entries", ","),
    "anchors": ("anchors", ","),
    "least_share": ("least", ".1%"),
    "most_share": ("most", ".1%"),
}
_EPSILON = 1e-9


@dataclass(frozen=True, eq=False)
class LandscapeSummary:
    """What :func:`check_landscape` found. Print it to read it.

    Attributes
    ----------
    facts : list of str
        Sentences that describe the whole range.
    fmus : pandas.DataFrame
        A row for each FMU, with its areas in hectares, mean age in years and habitat. ``least_share`` and
        ``most_share`` bound the share that its company can protect.
    warnings : list of str
        What looks wrong, or would spoil a solve.
    """

    facts: list[str]
    fmus: pd.DataFrame
    warnings: list[str]

    @property
    def overview(self) -> str:
        """The facts and the table of FMUs, without the warnings."""
        table = pd.DataFrame(
            {
                heading: ["-" if pd.isna(value) else format(value, form) for value in self.fmus[name]]
                for name, (heading, form) in _PRINTED.items()
            }
        )
        key = "Harvestable and profitable are in ha; least and most bound the share that a company protects."
        verdict = f"{counted(len(self.warnings), 'warning')}." if self.warnings else "No warnings."
        return "\n".join([*self.facts, "", table.to_string(index=False), "", key, verdict])

    def __str__(self) -> str:
        return "\n".join([self.overview, *(f"Warning: {warning}" for warning in self.warnings)])


def check_landscape(landscape: Landscape) -> LandscapeSummary:
    """Summarise a landscape and warn of likely mistakes in it, without solving anything.

    Parameters
    ----------
    landscape : Landscape
        The range and its settings.

    Returns
    -------
    LandscapeSummary
        Print it to read it. ``fmus`` is a table with a row for each FMU, and ``warnings`` is a list of sentences.

    Raises
    ------
    InputError
        If the settings allow more harvest prescriptions than fit in memory.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
    >>> cg.check_landscape(landscape).fmus["patches"].tolist()
    [6, 6]
    """
    check_size(landscape)
    warnings = [*landscape.warnings, *doubtful_figures(landscape), *_range_warnings(landscape)]
    rows = []
    for fmu in landscape.fmus:
        unit = landscape.part(fmu)
        prescriptions = Prescriptions(unit)
        rows.append({"fmu": fmu} | _figures(unit, prescriptions))
        found = [*_pattern_warnings(unit), *harvest_warnings(prescriptions)]
        if len(landscape.fmus) > 1 and (pieces := _pieces(unit)):
            found.insert(0, f"{pieces}. Its company's plans may need extra pieces.")
        warnings += [f"FMU {fmu} {warning}" for warning in found]
    return LandscapeSummary(list(_describe_range(landscape)), pd.DataFrame(rows, columns=list(_PRINTED)), warnings)


def _describe_range(landscape: Landscape) -> Iterator[str]:
    settings = landscape.settings
    yield (
        f"{landscape.name}: {landscape.area.sum():,.0f} ha in "
        f"{counted(len(landscape.patches), 'patch', 'patches')}, "
        f"{counted(len(landscape.sites), 'site')} and {counted(len(landscape.fmus), 'FMU')}."
    )
    if landscape.synthetic:
        yield "This landscape is synthetic: its figures describe no real place."
    yield from (f"Assumed: {assumption}" for assumption in landscape.assumptions)
    yield (
        f"{counted(settings.periods, 'period')} of {settings.period_years:g} years; "
        f"{counted(len(settings.levels), 'level')}{' of habitat' * (settings.quota == 'habitat')}; "
        f"shares within {settings.tolerance:g} of their target."
    )
    least, most = _share_limits(landscape, anchors=False)
    yield f"The regulator can protect from {least:.1%} to {most:.1%} of the range."
    yield from describe_timber_rules(landscape)
    for name in ("patches", "edges", "sites", "yields", "operability"):
        used = {column.name for column in TABLES[name] + species_columns(settings.species)}
        used |= {column.name for column in SHARED_NAMES.get(name, ()) if landscape.gives(column.name)}
        if unused := [column for column in getattr(landscape, name) if column not in used]:
            yield f"Columns of {name} that play no part: {listing(unused)}."


def _figures(unit: Landscape, prescriptions: Prescriptions) -> dict[str, Any]:
    area = prescriptions.sites["area_ha"].to_numpy()
    age = prescriptions.sites["age"].to_numpy()
    least, most = _share_limits(unit, anchors=True)
    return {
        "patches": len(unit.patches),
        "pieces": len(unit.graph.pieces()),
        "area_ha": unit.area.sum(),
        "harvestable_ha": area.sum(),
        "profitable_ha": area[np.unique(prescriptions.site[prescriptions.revenue > 0])].sum(),
        "mean_age": area @ age / area.sum() if len(area) else np.nan,
        "habitat": unit.habitat.sum(),
        "road_entries": unit.patches["road_entry"].sum(),
        "anchors": unit.patches["anchor"].sum(),
        "least_share": least,
        "most_share": most,
    }


def _share_limits(land: Landscape, anchors: bool) -> tuple[float, float]:
    protected, kept_open = land.fixed(anchors=anchors)
    return land.area[protected].sum() / land.area.sum(), land.area[~kept_open].sum() / land.area.sum()


def _names(land: Landscape, patches: np.ndarray, most: int = 8) -> str:
    return listing((land.patch_ids[patch] for patch in patches), most)


def _pieces(land: Landscape) -> str:
    """A phrase on the land's separate pieces, which is empty if it is in one."""
    largest, *others = sorted(land.graph.pieces(), key=lambda piece: -land.area[piece].sum())
    if not others:
        return ""
    share = land.area[largest].sum() / land.area.sum()
    return (
        f"is in {len(others) + 1} separate pieces: the largest holds {share:.1%} of its area, "
        f"and outside it lie {_names(land, np.concatenate(others))}"
    )


def _unjoinable(land: Landscape, anchors: bool) -> str:
    """The patches that must be protected, in groups that no protected patches can join. Empty if few enough."""
    protected, kept_open = land.fixed(anchors=anchors)
    groups = [piece[protected[piece]] for piece in land.graph.pieces(~kept_open) if protected[piece].any()]
    too_many = len(groups) > land.settings.protected_pieces
    return listing(f"({_names(land, group, 3)})" for group in sorted(groups, key=min)) if too_many else ""


def _range_warnings(landscape: Landscape) -> Iterator[str]:
    if pieces := _pieces(landscape):
        yield f"The range {pieces}. Plans may need extra pieces; add missing edges, or raise protected_pieces."
    if groups := _unjoinable(landscape, anchors=False):
        yield f"Patches locked as protected cannot be joined: {groups}. Every plan will have extra pieces."
    if not landscape.worth.any():
        yield (
            "No patch has any habitat, so all plans are alike to the regulator. "
            "Check the covers, their minimum ages, intactness and road_factor."
        )
    _, kept_open = landscape.fixed()
    for species, rule in landscape.settings.species.items():
        if (most := landscape.species_habitat(species)[~kept_open].sum()) < rule.get("minimum", 0) * (1 - _EPSILON):
            yield f"The minimum for {species} cannot be met: at most {most:g} can be protected."


def _pattern_warnings(unit: Landscape) -> Iterator[str]:
    if groups := _unjoinable(unit, anchors=True):
        yield (
            f"has anchors or locks that cannot be joined within it: {groups}. Its company's plans will have "
            "extra pieces; move an anchor, or the road entries and open locks between them."
        )
    if unit.settings.quota == "habitat":
        most = unit.habitat[~unit.fixed()[1]].sum() / (unit.habitat.sum() or np.nan)
        if beyond := [f"{level:g}" for level in unit.settings.levels if level > most + _EPSILON]:
            yield (
                f"cannot meet the level{'s' * (len(beyond) > 1)} {listing(beyond)}: with its entries and locks "
                f"it protects at most {most:.1%} of its habitat."
            )
    elif levels := _missed_levels(unit):
        least, most = _share_limits(unit, anchors=True)
        outcome = "Problems 2, 4 and 6 need one" if len(levels) == len(unit.settings.levels) else ""
        missed = listing(f"{level:g}" for level in levels)
        yield (
            f"cannot meet the level{'s' * (len(levels) > 1)} {missed}: "
            f"with its entries, anchors and locks it protects {least:.1%} to {most:.1%}, in whole patches. "
            f"{outcome or 'The leader chooses among the rest'}; a wider tolerance admits more."
        )
    if unit.settings.road_access and not unit.patches["road_entry"].any():
        yield "has no road entry, so under road_access its company can leave nothing open. Mark an entry."


def _missed_levels(unit: Landscape) -> list[float]:
    """The levels that no set of whole patches meets, connected or not."""
    protected, kept_open = unit.fixed(anchors=True)
    shares = unit.area / unit.area.sum()
    # Attainable shares as intervals. A gap narrower than the tolerance cannot hold a band, so it is closed.
    gap = max(unit.settings.tolerance, 1e-4)
    starts = ends = np.array([shares[protected].sum()])
    for share in np.sort(shares[~protected & ~kept_open]):
        starts = np.sort(np.r_[starts, starts + share])
        ends = np.sort(np.r_[ends, ends + share])
        apart = starts[1:] - ends[:-1] > gap
        starts = starts[np.r_[True, apart]]
        ends = ends[np.r_[apart, True]]
    bands = {level: unit.settings.band(level) for level in unit.settings.levels}
    return [
        level
        for level, (low, high) in bands.items()
        if not ((starts <= high + _EPSILON) & (ends >= low - _EPSILON)).any()
    ]
