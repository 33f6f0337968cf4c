"""Check that a saved result's tables still agree, as someone may have edited them in a spreadsheet."""

from __future__ import annotations

from collections.abc import Iterator

from caribou_game.errors import Fault, InputError
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result

#: By table, the columns that the report and the figures read.
_SHOWN = {
    "patches": ("patch", "fmu", "protected", "area_ha", "road_entry", "anchor", "lock", "habitat", "volume", "revenue"),
    "periods": ("fmu", "year", "volume", "habitat", "protected_habitat", "uncut_habitat"),
    "ages": ("fmu", "age", "start_ha", "end_ha"),
    "frontier": ("target", "habitat", "revenue"),
    "importance": ("target", "patch", "plans", "protected_in", "frequency"),
}


def check_intact(subject: Result | Comparison, source: str) -> None:
    """Refuse a result or a comparison, read from ``source``, that cannot be shown truthfully."""
    results = [subject] if isinstance(subject, Result) else subject.results
    damaged = [name for holder in (subject, *results) for name in _incomplete(holder)]
    if not damaged:
        damaged = [name for result in results for name in _at_odds(result, results[0])]
    if not damaged and results and isinstance(subject, Comparison) and subject.importance is not None:
        ids = sorted(results[0].patches["patch"])
        damaged = ["importance" for _, rows in subject.importance.groupby("target") if sorted(rows["patch"]) != ids]
    if damaged:
        problem = f"{damaged[0]}.csv was changed or is damaged"
        raise InputError(Fault(source, problem, "Restore the file, or solve again"))


def _incomplete(holder: Result | Comparison) -> Iterator[str]:
    for name, columns in _SHOWN.items():
        table = getattr(holder, name, None)
        if table is not None and table.reindex(columns=list(columns)).isna().any(axis=None):
            yield name


def _at_odds(result: Result, first: Result) -> Iterator[str]:
    patches, fmus = result.patches, set(result.fmus["fmu"])
    if (
        not patches["patch"].is_unique
        or not patches["patch"].equals(first.patches["patch"])
        or set(patches["fmu"]) != fmus
        or set(patches["patch"][patches["protected"]]) != set(result.protected)
        or not set(result.edges[["patch_a", "patch_b"]].to_numpy().ravel()) <= set(patches["patch"])
        or (patches["area_ha"] <= 0).any()
    ):
        yield "patches"
    periods = result.periods.groupby("fmu")["year"].nunique().to_dict()
    if periods != dict.fromkeys(fmus, result.settings.periods) or result.periods.duplicated(["fmu", "year"]).any():
        yield "periods"
    if set(result.ages["fmu"]) != fmus:
        yield "ages"
