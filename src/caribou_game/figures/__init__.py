"""Figures of landscapes, plans and studies.

Each function returns a matplotlib ``Figure`` that needs no display, leaves matplotlib's settings as they were
and shows in Jupyter. :func:`save` writes one as PNG, SVG or PDF.
"""

from caribou_game.figures.common import save
from caribou_game.figures.harvest import cutting_map
from caribou_game.figures.inputs import input_maps
from caribou_game.figures.maps import disturbance_map, importance_map, protection_map
from caribou_game.figures.studies import revenue_curves, trade_off
from caribou_game.figures.timelines import (
    age_structure,
    habitat_over_time,
    harvest_volume,
    herd_growth,
    undisturbed_share,
)

__all__ = [
    "age_structure",
    "cutting_map",
    "disturbance_map",
    "habitat_over_time",
    "harvest_volume",
    "herd_growth",
    "importance_map",
    "input_maps",
    "protection_map",
    "revenue_curves",
    "save",
    "trade_off",
    "undisturbed_share",
]
