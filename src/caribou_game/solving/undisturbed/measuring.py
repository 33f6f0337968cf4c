"""Arithmetic on added disturbance: by period, the share of the range that a harvest disturbs and nothing else does."""

from __future__ import annotations

import numpy as np

from caribou_game.footprint.limits import ROUNDING, Footprint, FootprintLimit


def on_all_sites(footprint: Footprint, recently_cut: np.ndarray) -> np.ndarray:
    """A table by harvestable site and period, spread over all the sites of the range as the measure needs it."""
    table = np.zeros(footprint.measure.burnt.shape)
    table[footprint.sites] = recently_cut
    return table


def fits(limit: FootprintLimit, added: np.ndarray) -> bool:
    """What :meth:`FootprintLimit.allows` says of a harvest whose disturbance is already measured."""
    return bool((added <= limit.allowance + limit.footprint.territory * ROUNDING / 2).all())


def fitting_fraction(limit: FootprintLimit, added: np.ndarray) -> float:
    """The largest fraction of the disturbance that the limit allows in every period."""
    disturbs = added > ROUNDING
    return float((limit.allowance[disturbs].clip(min=0) / added[disturbs]).min(initial=1.0))
