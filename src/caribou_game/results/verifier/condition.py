"""Check the tables that describe the range's condition.

Unlike the rest of the verifier, this calls the code that measured the condition. It therefore finds an edited table,
but not an error in the measurement.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.assessment import PATCH_DECIMALS, assess
from caribou_game.results.condition.checks import threshold_faults
from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.result import Result

#: A stated share or rate may differ by this much from the one recomputed, as on another machine.
_CLOSE = 1e-6


def condition_faults(landscape: Landscape, result: Result) -> Iterator[str]:
    """Where a result's condition does not follow from its schedule, or breaks ``min_undisturbed``.

    ``landscape`` has the result's settings. An evaluated plan is scored, not held to the rule.
    """
    if result.condition is None and landscape.settings.min_undisturbed is None:
        return
    true = assess(landscape, result.schedule)
    if result.problem != "evaluate":
        yield from threshold_faults(landscape, true.table["undisturbed"].to_numpy())
    if result.condition is None:
        return
    if (stated := result.condition_notes.get("basis")) != true.notes["basis"]:
        yield (
            f"The condition was measured on the basis '{stated}' and cannot be checked here, where the basis is"
            f" '{true.notes['basis']}'. The basis 'shapes' needs the landscape's geometry.gpkg and the gis extra."
        )
        return
    # Releases before 1.2 did not give the shares with roads closed and kept.
    absent = [column for column in (ROADS_CLOSED, ROADS_KEPT) if column not in result.condition]
    yield from _table_faults("condition", result.condition, true.table.drop(columns=absent), ["year"], _CLOSE)
    if result.disturbance is not None:
        keys, tolerance = ["patch", "year"], 1.5 * 10**-PATCH_DECIMALS
        yield from _table_faults("disturbance by patch", result.disturbance, true.by_patch, keys, tolerance)


def _table_faults(
    name: str, stated: pd.DataFrame, true: pd.DataFrame, keys: list[str], tolerance: float
) -> Iterator[str]:
    """How a table differs from the true one, in whatever order its rows are."""
    if missing := [column for column in true if column not in stated]:
        yield f"The {name} has no column {listing(missing)}."
    elif len(stated) != len(true):
        yield f"The {name} has {len(stated)} rows, not {len(true)}."
    else:
        numbers = list(true.select_dtypes("number"))
        stated = stated.assign(**{column: pd.to_numeric(stated[column], errors="coerce") for column in numbers})
        stated, true = (table.sort_values(keys) for table in (stated, true))
        for column in true:
            given, right = stated[column].to_numpy(), true[column].to_numpy()
            if not (np.abs(given - right) <= tolerance if column in numbers else given == right).all():
                yield f"The {name} states a wrong '{column}'."
