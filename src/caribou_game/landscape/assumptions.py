"""Keep a landscape's assumptions true when its tables are edited.

An import advises the user to correct its stand-in habitat and its fire rate in the tables. The sentences that disclose
those two are defined here, so that they can be dropped once the tables contradict them.
"""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from caribou_game.landscape.habitat import default_habitat_ages

#: If no cover type is recognised, all get the ages of this one from the paper's Table 3, the last to become habitat.
FALLBACK_COVER = "mixedwood_conifer"
NO_HABITAT = "other"
NO_FIRE = "No future fire is expected, as fire_rate is 0 everywhere."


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
