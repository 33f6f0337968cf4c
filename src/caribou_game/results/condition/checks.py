"""What the verifier asks of a result's condition."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.assessment import PATCH_DECIMALS, assess
from caribou_game.results.condition.wording import ROUNDING, percent

if TYPE_CHECKING:
    from caribou_game.results.result import Result

#: A stated share or rate may differ by this much from the one recomputed, as on another machine.
_CLOSE = 1e-6


def ruled_periods(landscape: Landscape) -> np.ndarray:
    """By period, whether ``min_undisturbed`` holds in it: from the one in which ``undisturbed_from`` falls."""
    settings = landscape.settings
    return landscape.years + settings.period_years > settings.undisturbed_from + ROUNDING


def threshold_faults(landscape: Landscape, undisturbed: np.ndarray) -> Iterator[str]:
    """How the shares by period break ``min_undisturbed``, if they do."""
    least, ruled = landscape.settings.min_undisturbed, np.where(ruled_periods(landscape), undisturbed, np.inf)
    if least is not None and ruled.min() < least - ROUNDING:
        yield (
            f"The range is {percent(ruled.min())} undisturbed in year {landscape.years[ruled.argmin()]:g},"
            f" below the min_undisturbed of {100 * least:g}%."
        )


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
    yield from _table_faults("condition", result.condition, true.table, _CLOSE)
    if result.disturbance is not None:
        stated_map, true_map = (t.sort_values(["patch", "year"]) for t in (result.disturbance, true.by_patch))
        yield from _table_faults("disturbance by patch", stated_map, true_map, 1.5 * 10**-PATCH_DECIMALS)


def _table_faults(name: str, stated: pd.DataFrame, true: pd.DataFrame, tolerance: float) -> Iterator[str]:
    if len(stated) != len(true):
        yield f"The {name} has {len(stated)} rows, not {len(true)}."
        return
    for column in true.select_dtypes("number"):
        values = pd.to_numeric(stated[column], errors="coerce") if column in stated else np.nan
        if not np.allclose(np.asarray(values, dtype=float), true[column].to_numpy(float), rtol=0, atol=tolerance):
            yield f"The {name} states a wrong '{column}'."
