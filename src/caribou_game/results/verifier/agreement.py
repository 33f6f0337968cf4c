"""Check that a saved result's tables still agree, as someone may have edited them in a spreadsheet."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from caribou_game.errors import Fault, InputError
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result

#: By table, the columns that the report and the figures read.
_SHOWN_COLUMNS = {
    "patches": ("patch", "fmu", "protected", "area_ha", "road_entry", "anchor", "lock", "habitat", "volume", "revenue"),
    "periods": ("fmu", "year", "volume", "habitat", "protected_habitat", "uncut_habitat"),
    "ages": ("fmu", "age", "start_ha", "end_ha"),
    "condition": ("year", "undisturbed", "human", "fire", "growth", "undisturbed_no_harvest"),
    "disturbance": ("patch", "year", "human", "fire"),
    "choices": ("habitat", "revenue", "largest_loss", "protected_share"),
    "menu": ("fmu", "level", "protected", "habitat", "revenue", "loss", "protected_share"),
    "area_quota": ("target", "fmu", "habitat", "revenue", "loss"),
    "frontier": ("target", "habitat", "revenue"),
    "importance": ("target", "patch", "plans", "protected_in", "frequency"),
}


def check_intact(subject: Result | Comparison, source: str) -> None:
    """Refuse a result or a comparison, read from ``source``, that cannot be shown truthfully."""
    results = [subject] if isinstance(subject, Result) else subject.results
    damaged = [name for holder in (subject, *results) for name in _incomplete(holder)]
    if not damaged:
        damaged = [name for result in results for name in _inconsistent(result, results[0])]
    if not damaged and results and isinstance(subject, Comparison) and subject.importance is not None:
        ids = sorted(results[0].patches["patch"])
        damaged = ["importance" for _, rows in subject.importance.groupby("target") if sorted(rows["patch"]) != ids]
    if damaged:
        name = {"menu": "menu.json", "area_quota": "area-quota.csv"}.get(damaged[0], f"{damaged[0]}.csv")
        problem = f"{name} was changed or is damaged"
        raise InputError(Fault(source, problem, "Restore the file, or solve again"))


def _incomplete(holder: Result | Comparison) -> Iterator[str]:
    for name, columns in _SHOWN_COLUMNS.items():
        table = getattr(holder, name, None)
        if table is not None and table.reindex(columns=list(columns)).isna().any(axis=None):
            yield name


def _inconsistent(result: Result, first: Result) -> Iterator[str]:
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
    ids = set(patches["patch"])
    years = sorted(set(result.periods["year"]))
    if result.condition is not None and result.condition["year"].tolist() != years:
        yield "condition"
    if (table := result.disturbance) is not None:
        cells = list(zip(table["patch"].tolist(), table["year"].tolist(), strict=True))
        if len(cells) != len(ids) * len(years) or set(cells) != set(itertools.product(ids, years)):
            yield "disturbance"
    if (menu := result.menu) is not None:
        offers = set(zip(menu["fmu"], menu["level"], strict=True))
        chosen = set(zip(result.fmus["fmu"], result.fmus["level"], strict=True))
        if set(menu["fmu"]) != fmus or not offers >= chosen or not all(map(ids.issuperset, menu["protected"])):
            yield "menu"
        if (table := result.choices) is not None and not all(
            f"level_{fmu}" in table and offers >= {(fmu, level) for level in table[f"level_{fmu}"]} for fmu in fmus
        ):
            yield "choices"
