"""What a harvest block offers for rules of one's own: the standing forest, and what each variable stands for.

Each entry is made when it is first used, so a model that uses none pays nothing for them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.landscape.habitat import forest_hectares
from caribou_game.landscape.prescriptions.outputs import standing
from caribou_game.landscape.standing import Measure, old_forest, standing_habitat
from caribou_game.model.base import dot


def add_standing_forest(block: Any) -> None:
    """Add ``standing_habitat``, ``uncut_habitat``, ``area_at_least``, ``site_of`` and ``cuts_of`` to a block."""
    block.standing_habitat = pyo.Expression(pyo.PositiveIntegers, rule=_standing_habitat)
    block.uncut_habitat = pyo.Param(pyo.PositiveIntegers, default=_uncut_habitat, within=pyo.Any)
    block.area_at_least = pyo.Expression(pyo.NonNegativeReals, pyo.PositiveIntegers, rule=_area_at_least)
    block.site_of = pyo.Param(pyo.NonNegativeIntegers, default=_site_of, within=pyo.Any)
    block.cuts_of = pyo.Param(pyo.NonNegativeIntegers, default=_cuts_of, within=pyo.Any)


def _standing_habitat(block: Any, t: int) -> Any:
    return _expression(block, t, *_tabulated(block, "habitat", standing_habitat(block.prescriptions.unit)))


def _uncut_habitat(block: Any, t: int) -> float:
    return float(_tabulated(block, "habitat", standing_habitat(block.prescriptions.unit))[0][t - 1])


def _area_at_least(block: Any, age: float, t: int) -> Any:
    unit = block.prescriptions.unit
    return _expression(block, t, *_tabulated(block, age, old_forest(unit, age, forest_hectares(unit.sites))))


def _site_of(block: Any, k: int) -> str:
    return str(block.prescriptions.sites["site"].iloc[block.prescriptions.site[k]])


def _cuts_of(block: Any, k: int) -> tuple[int, ...]:
    return tuple(t + 1 for t in block.prescriptions.sequences[block.prescriptions.sequence[k]])


def _tabulated(block: Any, key: object, measure: Measure) -> tuple[np.ndarray, np.ndarray]:
    """A measure by period with no harvest, and what each prescription adds to that. It is kept under ``key``."""
    prescriptions = block.prescriptions

    def tabulate() -> tuple[np.ndarray, np.ndarray]:
        output = standing("measured", prescriptions.unit, prescriptions.steps, measure)
        measured = prescriptions.extended([output], [])
        return output.uncut, measured.yields(np.arange(len(measured)))[:, measured.outputs.place["measured"]]

    return prescriptions.unit.remember(("standing forest", key), tabulate)


def _expression(block: Any, t: int, uncut: np.ndarray, added: np.ndarray) -> Any:
    terms = np.flatnonzero(added[:, t - 1])
    # Where no cut changes it, a term in the volume keeps a row on it one that a solver can judge.
    change = dot(added[terms, t - 1], [block.follow[k] for k in terms.tolist()]) if len(terms) else 0 * block.volume[t]
    return float(uncut[t - 1]) + change
