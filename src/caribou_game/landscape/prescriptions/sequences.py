"""Count and list the sequences of cuts that sites allow, by dynamic programming over the period of the last cut.

It takes the periods in which each site may be cut. Each sequence that it returns is packed into an integer, in which
bit t marks a cut in period t.
"""

from __future__ import annotations

import numpy as np

from caribou_game.errors import Fault, InputError
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions.site_rules import Windows, cutting_windows

#: A packed sequence stays exact as a float up to 53 periods.
MOST_PERIODS = 50
#: Beyond these, the lists outgrow an ordinary computer's memory.
MOST_SEQUENCES = 50_000
MOST_PRESCRIPTIONS = 10_000_000


def check_size(landscape: Landscape) -> None:
    """Refuse settings that give more prescriptions than can be held, before any is listed."""
    periods = landscape.settings.periods
    remedy = "Use fewer and longer periods or a higher min_harvest_age, or merge sites"
    if periods > MOST_PERIODS:
        problem = f"{periods} periods give too many prescriptions; the limit is {MOST_PERIODS} periods"
        raise InputError(Fault("settings", problem, remedy))
    units = [landscape.part(fmu) for fmu in landscape.fmus] if landscape.settings.fmu else [landscape]
    counts = np.concatenate([_counts(unit) for unit in units])
    if (most := int(counts.max(initial=0))) > MOST_SEQUENCES:
        problem = f"a site could have {most:,} prescriptions; the limit is {MOST_SEQUENCES:,}"
        raise InputError(Fault("settings", problem, remedy))
    if (total := int(counts.sum())) > MOST_PRESCRIPTIONS:
        problem = f"the sites would have {total:,} prescriptions; the limit is {MOST_PRESCRIPTIONS:,}"
        raise InputError(Fault("settings", problem, remedy))


def site_kinds(unit: Landscape, allowed: np.ndarray | None = None) -> tuple[Windows, np.ndarray]:
    """Group an FMU's harvestable sites by when they may be cut. Return each group's windows and each site's group.

    ``allowed`` narrows the windows further: it says by site and period whether a cut may be made.
    """
    if allowed is None:
        return unit.remember("site kinds", lambda: _grouped(cutting_windows(unit)))
    windows = cutting_windows(unit)
    return _grouped(windows._replace(opened=windows.opened & allowed))


def _grouped(windows: Windows) -> tuple[Windows, np.ndarray]:
    kind = first = np.zeros(len(windows.present), dtype=np.int64)
    for flags in windows:
        pattern = np.unique(flags @ (1 << np.arange(flags.shape[1], dtype=np.int64)), return_inverse=True)[1]
        _, first, kind = np.unique(kind * len(kind) + pattern, return_index=True, return_inverse=True)
    return Windows(*(flags[first] for flags in windows)), kind


def list_sequences(windows: Windows) -> list[int]:
    """The packed sequences that one kind of site allows, the empty one among them."""
    periods = len(windows.present)
    after: dict[int, list[int]] = {}

    def following(before: int) -> list[int]:
        if before not in after:
            later = [period for period in range(before + 1, periods) if windows.allow(before, period)]
            after[before] = [0, *(1 << period | rest for period in later for rest in following(period))]
        return after[before]

    return following(-1)


def periods_of(packed: int) -> tuple[int, ...]:
    """The periods of a packed sequence."""
    return tuple(period for period in range(packed.bit_length()) if packed >> period & 1)


def _counts(unit: Landscape) -> np.ndarray:
    """By harvestable site, its number of prescriptions."""
    windows, kind = site_kinds(unit)
    periods, after = unit.settings.periods, {}
    for before in reversed(range(-1, periods)):
        after[before] = np.ones(len(windows.present), dtype=np.int64)
        for period in range(before + 1, periods):
            after[before] += windows.allow(before, period) * after[period]
    return after[-1][kind]
