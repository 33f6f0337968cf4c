"""The assumptions that the program writes itself and reads back, and keeping them true when tables are edited.

An import advises the user to correct its stand-in habitat and its fire rate in the tables. The sentences that disclose
those two are defined here, so that they can be dropped once the tables contradict them.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd

from caribou_game.errors import counted
from caribou_game.landscape.habitat import default_habitat_ages

#: If no cover type is recognised, all get the ages of this one from the paper's Table 3, the last to become habitat.
FALLBACK_COVER = "mixedwood_conifer"
NO_HABITAT = "other"
NO_FIRE = "No future fire is expected, as fire_rate is 0 everywhere."
_RESTORATION = re.compile(
    r"Restoration returns .* a cost of (?P<cost>\d[\d,]*) .* (?P<delay>\d+(\.\d+)?) years later\."
)


def stand_in_habitat() -> str:
    """The sentence which discloses that no cover type was recognised."""
    age = default_habitat_ages().set_index("cover").loc[FALLBACK_COVER].min()
    return f"As a stand-in, all forest is habitat from age {age:g}, because no cover type was recognised."


def still_true(assumptions: Sequence[str], sites: pd.DataFrame, habitat_ages: pd.DataFrame) -> list[str]:
    """The assumptions as a list, without those that the tables contradict."""
    texts = [assumptions] if isinstance(assumptions, str) else [str(text) for text in assumptions]
    if NO_FIRE in texts and sites["fire_rate"].any():
        texts.remove(NO_FIRE)
    if texts and stand_in_habitat() in texts:
        stand_in = default_habitat_ages().set_index("cover").loc[FALLBACK_COVER]
        ages = habitat_ages.set_index("cover").reindex(index=sites["cover"].unique(), columns=stand_in.index)
        if not ages.fillna(-1).eq(stand_in.fillna(-1)).all(axis="columns").any():
            texts.remove(stand_in_habitat())
        elif not ages.drop(NO_HABITAT, errors="ignore").fillna(-1).eq(stand_in.fillna(-1)).all(axis=None):
            texts[texts.index(stand_in_habitat())] = "Some cover types still have the import's stand-in habitat ages."
    return texts


def restoration_assumed(first_year: float, last_year: float, units: int, cost: float, delay: float) -> str:
    """The sentence which discloses a restoration. A result has no other record of it."""
    when = f"in year {first_year:g}" if first_year == last_year else f"in years {first_year:g} to {last_year:g}"
    return (
        f"Restoration returns old roads and lines to forest {when} ({counted(units, 'unit')}), at a cost of {cost:,.0f}"
        f" that the revenue does not include. They are assumed to stop counting as disturbance {delay:g} years later."
    )


def restorations(assumptions: Sequence[str]) -> list[tuple[float, float]]:
    """The cost and the delay in each sentence of :func:`restoration_assumed` among the assumptions."""
    return [
        (float(found["cost"].replace(",", "")), float(found["delay"]))
        for found in map(_RESTORATION.fullmatch, assumptions)
        if found
    ]
