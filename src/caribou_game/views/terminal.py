"""Results as tables for a terminal."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from caribou_game.errors import counted
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result

Format = Callable[[Any], str]
_SHARE: Format = "{:.1%}".format
_MONEY: Format = lambda amount: f"{amount / 1e6:,.2f}"  # noqa: E731
#: By column of any table: its heading and its format. Other columns are not shown.
_COLUMNS: Mapping[str, tuple[str, Format]] = {
    "fmu": ("FMU", str),
    "problem": ("problem", str),
    "maximises": ("maximises", str),
    "weight": ("weight", "{:.4g}".format),
    "level": ("level", lambda level: f"{100 * level:g}%"),
    "protected_share": ("protected", _SHARE),
    "habitat": ("habitat", "{:.2f}".format),
    "worst_habitat": ("worst", "{:.2f}".format),
    "best_habitat": ("best", "{:.2f}".format),
    "worst_habitat_bound": ("never below", "{:.2f}".format),
    "best_habitat_bound": ("never above", "{:.2f}".format),
    "revenue": ("revenue (M)", _MONEY),
    "revenue_1": ("problem 1 (M)", _MONEY),
    "revenue_2": ("problem 2 (M)", _MONEY),
    "compensation": ("compensation (M)", _MONEY),
    "loss": ("loss", _SHARE),
    "largest_loss": ("largest loss", _SHARE),
    "withheld": ("withheld (M)", _MONEY),
    "transfer": ("receives (M)", _MONEY),
    "loss_after": ("loss after", _SHARE),
    "extra_pieces": ("extra pieces", "{:.0f}".format),
    "gap": ("gap", lambda gap: f"{gap:.2%}" if math.isfinite(gap) else "unknown"),
    "status": ("status", str),
}
_TRUST = ["worst_habitat", "best_habitat", "worst_habitat_bound", "best_habitat_bound"]


def show_table(table: pd.DataFrame) -> None:
    """Print those columns of ``table`` that have a heading and are not empty."""
    names = [name for name in _COLUMNS if name in table and table[name].notna().any()]
    shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for name in names:
        shown.add_column(_COLUMNS[name][0], justify="left" if _COLUMNS[name][1] is str else "right", overflow="fold")
    for row in table[names].to_dict("records"):
        shown.add_row(*(Text("" if pd.isna(row[name]) else _COLUMNS[name][1](row[name])) for name in names))
    Console(width=None if sys.stdout.isatty() else 200, highlight=False).print(shown)


def show_result(result: Result, transfers: bool = False) -> None:
    """Print a result: what was asked, a row for each FMU and the range, and what is proved."""
    fmus = result.fmus
    print(result.title)
    print(f"Landscape: {result.landscape}{' (synthetic data)' if result.synthetic else ''}")
    most = fmus["unprotected_revenue"].sum()
    whole = {name: getattr(result, name) for name in ("protected_share", "habitat", "revenue", "gap")}
    whole |= {"fmu": "whole range", "loss": 1 - result.revenue / most if most > 0 else 0.0}
    table = pd.DataFrame([*fmus.to_dict("records"), whole]).drop(columns=_TRUST, errors="ignore")
    show_table(table if fmus["withheld"].any() else table.drop(columns="withheld"))

    number = "{:,.0f}".format if result.objective_name == "revenue" else "{:.4f}".format
    gap = _COLUMNS["gap"][1]
    followers = "" if result.follower_gap is None else f", worst follower's gap {gap(result.follower_gap)}"
    print(
        f"Status {result.status}: objective ({result.objective_name}) {number(result.objective)}, "
        f"bound {number(result.bound)}, gap {gap(result.gap)}{followers}."
    )
    print(
        f"{len(result.protected)} of {len(result.patches)} patches protected, "
        f"{counted(result.extra_pieces, 'extra piece')}. The plan passed the verifier."
    )
    if result.settings.max_boundary is not None or result.settings.boundary_cost:
        print(f"Boundary between protected and open land: {result.boundary:,.1f}.")
    for name, amount in result.species.items():
        print(f"Protected habitat for {name}: {amount:,.2f}.")
    if _TRUST[0] in fmus:
        print(f"\nHabitat among responses within {100 * (result.settings.revenue_slack or 0):g}% of best revenue:")
        trust = fmus[["fmu", "habitat", *_TRUST]]
        show_table(
            pd.DataFrame(
                [
                    *trust.to_dict("records"),
                    {"fmu": "whole range", **trust.drop(columns="fmu").sum(skipna=False)},
                ]
            )
        )
    if transfers:
        print("\nTransfers that would equalise losses:")
        show_table(result.transfers())


def show_comparison(comparison: Comparison, transfers: bool = False) -> None:
    """Print a row for each problem, and the reasons of those without a plan."""
    table = comparison.table
    table["largest_loss"] = table.filter(regex="^loss_").max(axis=1)
    table["gap"] = table[["gap", "follower_gap"]].max(axis=1)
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
