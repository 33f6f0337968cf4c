"""Check the rules on the undisturbed share, and the tables that describe the range's condition.

There are two checks. The code that measured the condition is called again, which finds an edited table or a broken
rule to the last decimals. Then that code's figures are compared with estimates from :mod:`sampling`, which finds an
error in the measurement itself if it is larger than the estimates' margins.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.footprint.layout import layout_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.condition.assessment import PATCH_DECIMALS, Condition, assess
from caribou_game.results.condition.checks import own_share_faults, threshold_faults
from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT, lowest_own_shares, own_shares, range_around
from caribou_game.results.result import Result
from caribou_game.results.verifier.sampling.measure import Estimate, SampledMeasure
from caribou_game.results.verifier.tolerance import WHOLE, column_faults

#: A stated share or rate may differ by this much from the one recomputed, as on another machine.
_CLOSE = 1e-6


def condition_faults(landscape: Landscape, result: Result) -> Iterator[str]:
    """Where a result's condition does not follow from its schedule, or breaks a rule on the undisturbed share.

    ``landscape`` has the result's settings. An evaluated plan is scored, not held to ``min_undisturbed``. A solve
    verifies its plan before it adds the condition, so without either rule it measures nothing here.
    """
    settings = landscape.settings
    has_fmu_rule = any(settings.for_fmu(fmu).min_fmu_undisturbed for fmu in landscape.fmus)
    states_own_shares = "lowest_undisturbed" in result.fmus  # releases before 1.2 did not
    if result.condition is None and settings.min_undisturbed is None and not (has_fmu_rule or states_own_shares):
        return
    true = assess(landscape, result.schedule)
    own = own_shares(landscape, result.schedule) if has_fmu_rule or states_own_shares else {}
    if result.problem != "evaluate":
        yield from threshold_faults(landscape, true.table["undisturbed"].to_numpy())
    admitted = result.evaluation.get("broken_rules", ()) if result.problem == "evaluate" else ()
    yield from (fault for fault in own_share_faults(landscape, own) if fault not in admitted)
    if result.condition is not None and (stated := result.condition_notes.get("basis")) != true.notes["basis"]:
        yield (
            f"The condition was measured on the basis '{stated}' and cannot be checked here, where the basis is"
            f" '{true.notes['basis']}'. The basis 'shapes' needs the landscape's geometry.gpkg and the gis extra."
        )
        return
    if result.condition is not None:
        # Releases before 1.2 did not give the shares with roads closed and kept.
        absent = [column for column in (ROADS_CLOSED, ROADS_KEPT) if column not in result.condition]
        yield from _table_faults("condition", result.condition, true.table.drop(columns=absent), ["year"], _CLOSE)
    if result.disturbance is not None:
        keys, tolerance = ["patch", "year"], 1.5 * 10**-PATCH_DECIMALS
        yield from _table_faults("disturbance by patch", result.disturbance, true.by_patch, keys, tolerance)
    if states_own_shares:
        fmus, column = result.fmus["fmu"], "lowest_undisturbed"
        lowest = lowest_own_shares(landscape, own)[fmus]
        yield from column_faults("table of FMUs", result.fmus, fmus, {column: lowest}, {column: WHOLE})
    yield from measurement_faults(landscape, result.schedule, true, own)


def measurement_faults(
    landscape: Landscape, schedule: pd.DataFrame, condition: Condition, own: Mapping[str, np.ndarray]
) -> Iterator[str]:
    """Where the measured ``condition``, or an FMU's ``own`` share, is not what sample points give."""
    sampled, table = _sampled(landscape, schedule), condition.table
    human, undisturbed = sampled.range_shares(roads_kept=landscape.settings.keep_roads)
    figures: dict[str, tuple[pd.Series | np.ndarray, Estimate]] = {
        "undisturbed share": (table["undisturbed"], undisturbed),
        "share that people disturb": (table["human"], human),
        "undisturbed share with no harvest": (table["undisturbed_no_harvest"], sampled.without_harvest()),
        "undisturbed share with roads closed": (table[ROADS_CLOSED], sampled.range_shares(roads_kept=False)[1]),
        "undisturbed share with roads kept": (table[ROADS_KEPT], sampled.range_shares(roads_kept=True)[1]),
    }
    if own and landscape.parent is not None:
        sampled = _sampled(range_around(landscape), schedule)
    figures |= {f"own undisturbed share of {fmu}": (shares, sampled.own_share(fmu)) for fmu, shares in own.items()}
    for name, (figure, estimate) in figures.items():
        measured = np.asarray(figure)
        excess = np.abs(measured - estimate.value) - estimate.margin
        if not (excess <= 0).all():
            t = excess.argmax()
            yield (
                f"The {name} is measured as {measured[t]:.2%} in year {landscape.years[t]:g}, but the verifier's own"
                f" sample points give {estimate.value[t]:.2%}, to within {100 * estimate.margin[t]:.2f} points."
            )


def _sampled(landscape: Landscape, schedule: pd.DataFrame) -> SampledMeasure:
    layout = layout_of(landscape)
    return SampledMeasure(landscape, schedule, layout.basis, layout.spacing)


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
