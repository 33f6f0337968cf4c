"""The undisturbed share with roads closed and with roads kept, and what one more point of it costs.

With roads *closed*, a planned cut recovers in time. With roads *kept*, it counts as disturbed for ever. The setting
``keep_roads`` chooses the share that the rules hold to, and a result gives the other beside it.
"""

from __future__ import annotations

from collections.abc import Iterator

from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.result import Result
from caribou_game.views.sentences.condition import is_upper_limit
from caribou_game.views.wording import joined, money, percent, stated

#: The words for each of the condition's two columns.
WITH_ROADS = {ROADS_CLOSED: "with roads closed", ROADS_KEPT: "with roads kept"}


def ruled_column(result: Result) -> str:
    """The column of the share that the rules hold to. It equals the column ``undisturbed``."""
    return ROADS_KEPT if result.settings.keep_roads else ROADS_CLOSED


def other_column(result: Result) -> str | None:
    """The column of the other share, or None for a result from before both were measured."""
    column = ROADS_CLOSED if result.settings.keep_roads else ROADS_KEPT
    return column if result.condition is not None and column in result.condition else None


def other_lowest(result: Result) -> float | None:
    """The other share at its lowest, if the result has it."""
    column = other_column(result)
    return None if result.condition is None or column is None else float(result.condition[column].min())


def fmu_rule(result: Result) -> str:
    """The sentence that states ``min_fmu_undisturbed``. It is empty if no FMU has that rule."""
    by_share: dict[float, list[str]] = {}
    for fmu in result.fmus["fmu"]:
        if least := result.settings.for_fmu(fmu).min_fmu_undisturbed:
            by_share.setdefault(least, []).append(fmu)
    if not by_share:
        return ""
    when = f"from year {year:g} on" if (year := result.settings.undisturbed_from) else "in every year"
    if [len(fmus) for fmus in by_share.values()] == [len(result.fmus)]:
        (least,) = by_share
        return f"Each company must keep at least {stated(least)} of its FMU undisturbed {when} (min_fmu_undisturbed)."
    shares = "; ".join(f"{stated(least)} in {joined(fmus)}" for least, fmus in by_share.items())
    return f"Companies must keep a share of their own FMU undisturbed {when} (min_fmu_undisturbed): {shares}."


def own_share_meaning(result: Result) -> str:
    """The sentence that explains the column ``lowest_undisturbed`` of the table of FMUs."""
    since = f" from year {year:g} on" if (year := result.settings.undisturbed_from) else ""
    return (
        f"An FMU's own undisturbed share is its lowest{since}, {WITH_ROADS[ruled_column(result)]}. It counts all the"
        f" land that its own cuts disturb, and no neighbour's cuts.{' It is an upper limit.' * is_upper_limit(result)}"
    )


def roads_rule(result: Result) -> Iterator[str]:
    """Say which share the rules hold to, if there is a rule on it or ``keep_roads`` is set."""
    if result.settings.keep_roads:
        yield "Roads are taken as kept (keep_roads), so a planned cut counts as disturbed for ever."
    elif result.settings.min_undisturbed is not None or fmu_rule(result):
        yield (
            f"Roads are taken as closed, so a planned cut recovers after {result.settings.recovery_years:g} years:"
            " --keep-roads plans for roads that stay."
        )


def cost_of_a_point(result: Result) -> str:
    """The sentence on what one more point of undisturbed share would cost. It is empty if that is unknown."""
    if (cost := result.condition_notes.get("cost_of_a_point")) is None:
        return ""
    subject = "With the same protected patches, one more percentage point of undisturbed share"
    if cost <= 0:
        return f"{subject} would cost next to no revenue, by estimate."
    part = f" ({percent(cost / result.revenue)} of the plan's)" if result.revenue > 0 else ""
    return f"{subject} would cost an estimated {money(cost)} in revenue{part}."
