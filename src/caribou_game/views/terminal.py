"""Results as tables for a terminal."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from caribou_game.results.comparison import Comparison
from caribou_game.results.result import GAMES, Result
from caribou_game.views.findings import range_loss
from caribou_game.views.wording import Scale, amount, counted, percent, stated

Format = Callable[[Any], str]
_SHARE: Format = percent
_GAP: Format = functools.partial(percent, decimals=2)
#: By column of any table: its heading, and its format or the quantity whose size decides that. Others are not shown.
_COLUMNS: Mapping[str, tuple[str, Format | str]] = {
    "fmu": ("FMU", str),
    "problem": ("problem", str),
    "maximises": ("maximises", str),
    "weight": ("weight", "{:.4g}".format),
    "level": ("level", stated),
    "habitat_level": ("level of habitat", stated),
    "protected_share": ("protected", _SHARE),
    "lowest_undisturbed": ("undisturbed at lowest", _SHARE),
    "habitat": ("habitat", "habitat"),
    "worst_habitat": ("worst", "habitat"),
    "best_habitat": ("best", "habitat"),
    "worst_habitat_bound": ("never below", "habitat"),
    "best_habitat_bound": ("never above", "habitat"),
    "revenue": ("revenue", "money"),
    "revenue_1": ("problem 1", "money"),
    "revenue_2": ("problem 2", "money"),
    "compensation": ("compensation", "money"),
    "loss": ("loss", _SHARE),
    "largest_loss": ("largest loss", _SHARE),
    "withheld": ("withheld", "money"),
    "transfer": ("receives", "money"),
    "loss_after": ("loss after", _SHARE),
    "extra_pieces": ("extra pieces", "{:.0f}".format),
    "gap": ("gap", _GAP),
    "leader_gap": ("leader's gap", _GAP),
    "own_gap": ("follower's gap", _GAP),
    "follower_gap": ("worst follower's gap", _GAP),
    "status": ("status", str),
}
_TRUST = ["worst_habitat", "best_habitat", "worst_habitat_bound", "best_habitat_bound"]
_UNITS = {"thousand": " (thousand)", "million": " (M)", "trillion": " (trillion)", "": ""}


def show_table(table: pd.DataFrame, first: Sequence[str] = ()) -> None:
    """Print those columns of ``table`` that have a heading and are not empty, after the numbers in ``first``."""
    columns = [(name, name, "{:g}".format) for name in first]
    columns += [(name, *_column(table, name)) for name in _COLUMNS if name in table and table[name].notna().any()]
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for _, heading, write in columns:
        shown.add_column(heading, justify="left" if write is str else "right", overflow="fold")
    for row in table.to_dict("records"):
        shown.add_row(*(Text("" if pd.isna(row[name]) else write(row[name])) for name, _, write in columns))
    Console(width=None if sys.stdout.isatty() else 200, highlight=False).print(shown)


def _column(table: pd.DataFrame, name: str) -> tuple[str, Format]:
    """A column's heading and format. All columns of one quantity share a unit."""
    heading, quantity = _COLUMNS[name]
    if not isinstance(quantity, str):
        return heading, quantity
    alike = table[[other for other in table if _COLUMNS.get(other, ("", ""))[1] == quantity]].astype(float).abs()
    largest = float(np.max(alike.to_numpy(), initial=0, where=np.isfinite(alike.to_numpy())))
    scale = Scale.of(largest if quantity == "money" else 0)
    style = "z,.2f" if largest == 0 or 0.5 <= largest / scale.size < 1e9 else "z.4g"
    return heading + _UNITS[scale.word], lambda value: format(value / scale.size, style)


def show_result(result: Result, transfers: bool = False) -> None:
    """Print a result: what was asked, a row for each FMU and the range, and what is proved."""
    fmus = result.fmus
    print(result.title)
    print(f"Landscape: {result.landscape}{' (synthetic data)' if result.synthetic else ''}")
    whole = {name: getattr(result, name) for name in ("protected_share", "habitat", "revenue")}
    whole |= {"fmu": "whole range", "loss": range_loss(result)}
    table = pd.DataFrame([*fmus.to_dict("records"), whole]).drop(columns=_TRUST, errors="ignore")
    if result.problem in GAMES:
        table = table.rename(columns={"gap": "own_gap"})
    if result.settings.quota == "habitat":
        table = table.rename(columns={"level": "habitat_level"})
    show_table(table if fmus["withheld"].any() else table.drop(columns="withheld"))

    print(_proof(result))
    print(
        f"{len(result.protected)} of {len(result.patches)} patches protected, "
        f"{counted(result.extra_pieces, 'extra piece')}. The plan passed the verifier."
    )
    if result.settings.max_boundary is not None or result.settings.boundary_cost:
        print(f"Boundary between protected and open land: {amount(result.boundary)}.")
    for name, habitat in result.species.items():
        print(f"Protected habitat for {name}: {amount(habitat)}.")
    if _TRUST[0] in fmus:
        print(f"\nHabitat among responses within {stated(result.settings.revenue_slack or 0)} of best revenue:")
        trust = fmus[["fmu", "habitat", *_TRUST]]
        total = {"fmu": "whole range", **trust.drop(columns="fmu").sum(skipna=False)}
        show_table(pd.DataFrame([*trust.to_dict("records"), total]))
    if transfers:
        print("\nTransfers that would equalise losses:")
        show_table(result.transfers())


def _proof(result: Result) -> str:
    size = abs(result.objective)
    number = ("{:,.0f}" if 1e4 <= size < 1e15 else "{:.4f}" if size == 0 or 0.1 <= size < 1e4 else "{:.5g}").format
    text = f"Status {result.status}: objective ({result.objective_name}) {number(result.objective)}, "
    if result.follower_gap is None:
        return f"{text}bound {number(result.bound)}, gap {_GAP(result.gap)}."
    return (
        f"{text}leader's bound {number(result.bound)}, leader's gap {_GAP(result.gap)} given the followers' plans,"
        f" worst follower's gap {_GAP(result.follower_gap)}."
    )


def _name_gaps(table: pd.DataFrame) -> pd.DataFrame:
    """The table with each game's gap in a column that says it is the leader's."""
    game = table["follower_gap"].notna()
    return table.assign(gap=table["gap"].mask(game), leader_gap=table["gap"].where(game))


def show_comparison(comparison: Comparison, transfers: bool = False) -> None:
    """Print a row for each problem, and the reasons of those without a plan."""
    table = comparison.table
    table["largest_loss"] = table.filter(regex="^loss_").max(axis=1)
    table = _name_gaps(table)
    synthetic = " (synthetic data)" if any(result.synthetic for result in comparison.results) else ""
    for target in comparison.targets:
        print(f"Target {100 * target:g}%{synthetic}")
        show_table(table[table["target"] == target])
        for failure in comparison.failures:
            if failure.target == target:
                print(
                    failure.reason if failure.status == "infeasible" else f"Problem {failure.problem}: {failure.reason}"
                )
        if transfers and comparison.get(1, target) and comparison.get(2, target):
            print("Compensation that makes problem 1's plan as good for each company as problem 2's:")
            show_table(comparison.compensation(target))
