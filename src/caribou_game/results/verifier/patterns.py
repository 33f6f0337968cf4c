"""The rules that a pattern of protected patches must keep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from caribou_game.results.verifier.landscape_data import LandscapeData
from caribou_game.results.verifier.tolerance import TOLERANCE, exceeds

#: The absolute tolerance on a protected share. It is a sum over whole patches, so its rounding error is far smaller.
SHARE = 1e-8


def patch_faults(
    data: LandscapeData, is_protected: np.ndarray, anchors: bool, within: np.ndarray | bool = True
) -> Iterator[str]:
    """Report the patches that break a road entry, a lock or an anchor. Only those marked ``within`` are checked."""
    for wrong, problem in (
        (is_protected & data.road_entry, "road entries are protected"),
        (is_protected & data.locked_out, "patches are locked open but protected"),
        (~is_protected & data.locked_in, "patches are locked as protected but open"),
        (~is_protected & data.anchor & anchors, "anchors are not protected"),
    ):
        if (wrong & within).any():
            yield f"These {problem}: {data.name_patches(wrong & within)}."


def access_faults(data: LandscapeData, is_protected: np.ndarray) -> Iterator[str]:
    """The open pieces that lack the road entry that ``road_access`` asks for."""
    if data.settings.road_access:
        piece = data.pieces(is_protected)
        for first in np.setdiff1d(piece[~is_protected], piece[data.road_entry]):
            yield f"The open piece with {data.name_patches(piece == first)} has no road entry."


def share_faults(data: LandscapeData, where: str, share: float, target: float) -> Iterator[str]:
    """The fault of a share of area outside the band around its target."""
    settings = data.settings
    low = target - (0 if settings.at_least else settings.tolerance)
    high = target + settings.tolerance
    if not low - SHARE <= share <= high + SHARE:
        yield f"The protected share of {where} is {share:.4f}, outside {low:.4f} to {high:.4f}."


def level_faults(data: LandscapeData, is_protected: np.ndarray, fmu: str, level: float) -> Iterator[str]:
    """The fault of a company that misses its level, which is a share of its area or of its habitat."""
    own = data.patch_fmu == data.fmu_number[fmu]
    if data.settings.quota == "area":
        yield from share_faults(data, fmu, data.area[own & is_protected].sum() / data.area[own].sum(), level)
    else:
        kept = data.habitat[own & is_protected].sum()
        whole = data.habitat[own].sum()
        if not kept >= (level - SHARE) * whole:
            yield f"{fmu} protects {kept / (whole or 1):.4f} of its habitat, less than its level of {level:.4f}."


def range_faults(facts: LandscapeData, inside: np.ndarray) -> Iterator[str]:
    """The regulator's rules on roads, other species and the boundary that a pattern breaks."""
    settings = facts.settings
    yield from access_faults(facts, inside)
    for name, rule in settings.species.items():
        if (amount := facts.species[name][inside].sum()) < rule.get("minimum", 0.0) * (1 - TOLERANCE):
            yield f"The habitat for {name} is {amount:g}, below its minimum."
    if settings.max_boundary is not None and exceeds(boundary := facts.boundary(inside), settings.max_boundary):
        yield f"The boundary is {boundary:g} long, above its limit."
