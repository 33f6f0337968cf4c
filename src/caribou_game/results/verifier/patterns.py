"""The rules that a pattern of protected patches must keep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from caribou_game.results.verifier.facts import Facts
from caribou_game.results.verifier.tolerance import TOLERANCE, exceeds

#: A share has no unit, and one that is a sum over whole patches is right to far better than this.
SHARE = 1e-8


def patch_faults(facts: Facts, inside: np.ndarray, anchors: bool, within: np.ndarray | bool = True) -> Iterator[str]:
    """The patches, of those ``within``, that are on the wrong side."""
    for wrong, problem in (
        (inside & facts.road_entry, "road entries are protected"),
        (inside & facts.locked_out, "patches are locked open but protected"),
        (~inside & facts.locked_in, "patches are locked as protected but open"),
        (~inside & facts.anchor & anchors, "anchors are not protected"),
    ):
        if (wrong & within).any():
            yield f"These {problem}: {facts.name_patches(wrong & within)}."


def access_faults(facts: Facts, inside: np.ndarray) -> Iterator[str]:
    """The open pieces that lack the road entry that ``road_access`` asks for."""
    if facts.settings.road_access:
        piece = facts.pieces(inside)
        for first in np.setdiff1d(piece[~inside], piece[facts.road_entry]):
            yield f"The open piece with {facts.name_patches(piece == first)} has no road entry."


def share_faults(facts: Facts, where: str, share: float, target: float) -> Iterator[str]:
    """The fault of a share of area outside the band around its target."""
    settings = facts.settings
    low, high = target - (0 if settings.at_least else settings.tolerance), target + settings.tolerance
    if not low - SHARE <= share <= high + SHARE:
        yield f"The protected share of {where} is {share:.4f}, outside {low:.4f} to {high:.4f}."


def level_faults(facts: Facts, inside: np.ndarray, fmu: str, level: float) -> Iterator[str]:
    """The fault of a company that misses its level, which is a share of its area or of its habitat."""
    own = facts.patch_fmu == facts.fmu_number[fmu]
    if facts.settings.quota == "area":
        yield from share_faults(facts, fmu, facts.area[own & inside].sum() / facts.area[own].sum(), level)
    else:
        kept, whole = facts.habitat[own & inside].sum(), facts.habitat[own].sum()
        if not kept >= (level - SHARE) * whole:
            yield f"{fmu} protects {kept / (whole or 1):.4f} of its habitat, less than its level of {level:.4f}."


def range_faults(facts: Facts, inside: np.ndarray) -> Iterator[str]:
    """The regulator's rules on roads, other species and the boundary that a pattern breaks."""
    settings = facts.settings
    yield from access_faults(facts, inside)
    for name, rule in settings.species.items():
        if (amount := facts.species[name][inside].sum()) < rule.get("minimum", 0.0) * (1 - TOLERANCE):
            yield f"The habitat for {name} is {amount:g}, below its minimum."
    if settings.max_boundary is not None and exceeds(boundary := facts.boundary(inside), settings.max_boundary):
        yield f"The boundary is {boundary:g} long, above its limit."
