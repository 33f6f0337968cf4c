"""Whether a plan breaks the rules ``min_undisturbed`` and ``min_fmu_undisturbed``."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from caribou_game.footprint.limits import ruled_periods
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.wording import ROUNDING, percent


def threshold_faults(landscape: Landscape, undisturbed: np.ndarray) -> Iterator[str]:
    """How the shares by period break ``min_undisturbed``, if they do."""
    least = landscape.settings.min_undisturbed
    ruled = np.where(ruled_periods(landscape), undisturbed, np.inf)
    if least is not None and ruled.min() < least - ROUNDING:
        yield (
            f"The range is {percent(ruled.min())} undisturbed in year {landscape.years[ruled.argmin()]:g},"
            f" below the min_undisturbed of {100 * least:g}%."
        )


def own_share_faults(landscape: Landscape, own_shares: Mapping[str, np.ndarray]) -> Iterator[str]:
    """How the FMUs' own shares by period break ``min_fmu_undisturbed``, if they do."""
    for fmu, shares in own_shares.items():
        least = landscape.settings.for_fmu(fmu).min_fmu_undisturbed
        ruled = np.where(ruled_periods(landscape), shares, np.inf)
        if least and ruled.min() < least - ROUNDING:
            yield (
                f"{fmu} keeps {percent(ruled.min())} undisturbed in year {landscape.years[ruled.argmin()]:g},"
                f" below its min_fmu_undisturbed of {100 * least:g}%."
            )
