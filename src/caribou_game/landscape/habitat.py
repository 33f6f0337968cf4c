"""Caribou habitat from cover and age: the paper's Table 3 and equations [16, 17]."""

from __future__ import annotations

import numpy as np
import pandas as pd

from caribou_game.landscape.schema import HABITAT_CLASSES

_TABLE_3 = {
    "lowland_spruce": (None, None, 61),
    "mixedwood_conifer": (None, None, 71),
    "other_lowland_conifer": (51, None, 41),
    "jack_pine": (41, 61, 41),
    "jack_pine_mixedwood": (41, 61, 41),
    "black_spruce": (61, None, 41),
    "black_spruce_lowland": (41, 101, 41),
    "treed_bog_fen": (0, None, 0),
    "other": (None, None, None),
}


def default_habitat_ages() -> pd.DataFrame:
    """Table 3: by cover, the youngest age of each habitat class, or NaN for never."""
    ages = pd.DataFrame(list(_TABLE_3.values()), columns=list(HABITAT_CLASSES), dtype=float)
    ages.insert(0, "cover", list(_TABLE_3))
    return ages


def site_habitat(sites: pd.DataFrame, habitat_ages: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
    """Unscaled habitat of each site (rows) when it has each of ``ages`` (sites by periods)."""
    youngest = habitat_ages.set_index("cover")[list(HABITAT_CLASSES)].reindex(sites["cover"]).to_numpy(float)
    score = (ages[:, :, None] >= youngest[:, None, :]).sum(axis=2)
    return score * (sites["habitat_area_ha"] * sites["intactness"]).to_numpy()[:, None]


def forest_hectares(sites: pd.DataFrame) -> np.ndarray:
    """By site, all its forest: the larger of its harvestable area and its area of habitat."""
    return np.maximum(sites["area_ha"].to_numpy(float), sites["habitat_area_ha"].to_numpy(float))
