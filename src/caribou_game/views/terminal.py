"""Results as tables for a terminal."""

from __future__ import annotations

import functools
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from caribou_game.landscape.range_rules import range_rules
from caribou_game.results.choices import quota_effect
from caribou_game.results.comparison import Comparison
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.shares import ROADS_CLOSED, ROADS_KEPT
from caribou_game.results.condition.standing_habitat import LOWEST, lowest_of_range
from caribou_game.results.condition.wording import percent as undisturbed_percent
from caribou_game.results.frontier import Frontier
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.views.sentences import evaluation, roads
from caribou_game.views.sentences import restoration as restoring
from caribou_game.views.sentences.choices import fairer, who_pays, won_back
from caribou_game.views.sentences.condition import DISTINCTION, caution
from caribou_game.views.sentences.findings import range_loss
from caribou_game.views.sentences.verdict import Verdict, verdict_of, verdict_of_several
from caribou_game.views.shells import for_terminal
from caribou_game.views.wording import Scale, amount, counted, data_label, percent, stated, varied_value

Format = Callable[[Any], str]
_SHARE: Format = percent
_GAP: Format = functools.partial(percent, decimals=2)
#: Each column that can be shown, with its heading and its format. In place of a format, "money" or "habitat" means
#: that the format is chosen to suit the largest value of that quantity in the table.
_COLUMNS: Mapping[str, tuple[str, Format | str]] = {
    "fmu": ("FMU", str),
    "problem": ("problem", str),
    "maximises": ("maximises", str),
    "weight": ("weight", "{:.4g}".format),
    "level": ("level", stated),
    "habitat_level": ("level of habitat", stated),
    "protected_share": ("protected", _SHARE),
    "lowest_undisturbed": ("undisturbed at lowest", undisturbed_percent),
    "own_undisturbed": ("own share undisturbed", undisturbed_percent),
    ROADS_CLOSED: ("if roads closed", undisturbed_percent),
    ROADS_KEPT: ("if roads kept", undisturbed_percent),
    "verdict": ("verdict", str),
    LOWEST: ("standing habitat", _SHARE),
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
_HABITAT_EXTREMES = ["worst_habitat", "best_habitat", "worst_habitat_bound", "best_habitat_bound"]
#: The characters that rich puts between two columns, and at a table's edges.
_PADDING = 2
#: The most assumptions that are printed. The report lists them all.
_MOST_ASSUMPTIONS = 6
_UNITS = {"thousand": " (thousand)", "million": " (M)", "trillion": " (trillion)", "": ""}


def show_table(table: pd.DataFrame, first: Sequence[str] = ()) -> None:
    """Print the numeric columns named in ``first``, then every column in ``_COLUMNS`` that ``table`` has values for."""
    columns: list[tuple[str, str, Format]] = [(name, name, functools.partial(varied_value, name)) for name in first]
    columns += [(name, *_format(table, name)) for name in _COLUMNS if name in table and table[name].notna().any()]
    rows = table.to_dict("records")
    texts = [
        _Column(heading, ["" if pd.isna(row[name]) else write(row[name]) for row in rows], write is str)
        for name, heading, write in columns
    ]
    console = Console(width=None if sys.stdout.isatty() else 200, highlight=False)
    for part in _split_to_fit(texts, console.width):
        shown = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        tight = sum(max(column.width, len(column.heading)) + _PADDING for column in part) > console.width
        for column in part:
            justify: Any = "left" if column.is_text else "right"
            width = column.width if tight else None
            shown.add_column(Text(column.heading), justify=justify, overflow="fold", width=width)
        for cells in zip(*(column.cells for column in part), strict=True):
            shown.add_row(*map(Text, cells))
        console.print(shown)


@dataclass(frozen=True)
class _Column:
    heading: str
    cells: list[str]
    is_text: bool

    @property
    def width(self) -> int:
        """The least width that breaks no number and no word of the heading."""
        return max(map(cell_len, [*self.heading.split(), *self.cells]))


def _split_to_fit(columns: list[_Column], width: int) -> list[list[_Column]]:
    """Split the columns into two tables if they exceed ``width``.

    Both tables start with the first column, and the columns of gaps stay together.
    """
    if len(columns) < 3 or sum(column.width + _PADDING for column in columns) <= width:
        return [columns]
    split = next((k for k, column in enumerate(columns) if column.heading.endswith("gap")), len(columns) // 2 + 1)
    while split > 2 and sum(column.width + _PADDING for column in columns[:split]) > width:
        split -= 1
    return [columns[:split], [columns[0], *columns[split:]]]


def _format(table: pd.DataFrame, name: str) -> tuple[str, Format]:
    """A column's heading and format. All columns of one quantity share a unit."""
    heading, quantity = _COLUMNS[name]
    if not isinstance(quantity, str):
        return heading, quantity
    alike = table[[other for other in table if _COLUMNS.get(other, ("", ""))[1] == quantity]].astype(float).abs()
    largest = float(np.max(alike.to_numpy(), initial=0, where=np.isfinite(alike.to_numpy())))
    scale = Scale.of(largest if quantity == "money" else 0)
    style = "z,.2f" if largest == 0 or 0.5 <= largest / scale.size < 1e9 else "z.4g"
    return heading + _UNITS[scale.word], lambda value: format(value / scale.size, style)


def _show_verdict(verdict: Verdict) -> None:
    """Print a verdict. What fails is red, and is also marked in words for where there is no colour."""
    console = Console(highlight=False, soft_wrap=True)
    console.print(Text(f"{verdict.label.upper()}. {verdict.headline}", "bold red" if verdict.fails else "bold"))
    values = [figure.value.replace("≤", "at most").replace("≥", "at least") for figure in verdict.figures]
    for value, figure in zip(values, verdict.figures, strict=True):
        line = f"{'FAILS' if figure.failing else '':>7}  {value:>{max(map(len, values))}}  {figure.label}"
        console.print(Text(line, "red" if figure.failing else ""))
    print(*verdict.sentences, "", sep="\n")


def _show_subject(subject: str, results: Sequence[Result]) -> None:
    """Print what the output is about, with the kind of data that it rests on and what that data assumes."""
    assumptions = list(dict.fromkeys(text for result in results for text in result.assumptions))
    label = data_label(any(result.synthetic for result in results), assumptions)
    print(f"{subject} ({label})" if label else subject)
    for assumption in assumptions[:_MOST_ASSUMPTIONS]:
        print(f"  Assumed: {assumption}")
    if hidden := assumptions[_MOST_ASSUMPTIONS:]:
        print(f"  The report lists {counted(len(hidden), 'more assumption')}.")


def show_result(result: Result, transfers: bool = False) -> None:
    """Print a result: the verdict, what was asked, a row for each FMU and the range, and what is proved."""
    fmus = result.fmus
    _show_verdict(verdict_of(result))
    print(result.title)
    _show_subject(f"Landscape: {result.landscape}", [result])
    whole = {name: getattr(result, name) for name in ("protected_share", "habitat", "revenue")}
    whole |= {"fmu": "whole range", "loss": range_loss(result), LOWEST: lowest_of_range(fmus, result.periods)}
    table = pd.DataFrame([*fmus.to_dict("records"), whole]).drop(columns=_HABITAT_EXTREMES, errors="ignore")
    table = table.rename(columns={"lowest_undisturbed": "own_undisturbed"})
    if result.problem in GAMES:
        table = table.rename(columns={"gap": "own_gap"})
    if result.settings.quota == "habitat":
        table = table.rename(columns={"level": "habitat_level"})
    show_table(table if fmus["withheld"].any() else table.drop(columns="withheld"))
    if "own_undisturbed" in table and table["own_undisturbed"].notna().any():
        print(roads.own_share_meaning(result))

    print(_status_line(result))
    patches = f"{len(result.protected)} of {len(result.patches)} patches protected"
    if result.evaluation:
        print(evaluation.PROOF, f"{patches}. {evaluation.verdict(result)}", sep="\n")
        broken = [f"Broken rule: {rule}" for rule in result.evaluation["broken_rules"]]
        print(*broken, evaluation.gain(result), *result.evaluation["notes"], sep="\n")
    else:
        print(f"{patches}, {counted(result.extra_pieces, 'extra piece')}. The plan passed the verifier.")
    print(DISTINCTION)
    _show_fairer(result)
    for rule in range_rules(result.settings, result.patches):
        print(f"Rule in force: {rule.sentence}")
    for floor in result.age_floors:
        print(f"Rule in force: each FMU keeps {floor}.")
    if result.settings.max_boundary is not None or result.settings.boundary_cost:
        print(f"Boundary between protected and open land: {amount(result.boundary)}.")
    for name, habitat in result.species.items():
        print(f"Protected habitat for {name}: {amount(habitat)}.")
    if _HABITAT_EXTREMES[0] in fmus:
        print(f"\nHabitat among responses within {stated(result.settings.revenue_slack or 0)} of best revenue:")
        extremes = fmus[["fmu", "habitat", *_HABITAT_EXTREMES]]
        total = {"fmu": "whole range", **extremes.drop(columns="fmu").sum(skipna=False)}
        show_table(pd.DataFrame([*extremes.to_dict("records"), total]))
    if transfers:
        print("\nTransfers that would equalise losses:")
        show_table(result.transfers())


def _show_fairer(result: Result, opening: str = "") -> None:
    if choice := fairer(result):
        print(f"{opening}{choice.sentence}: add {for_terminal(choice.option)}")


def _status_line(result: Result) -> str:
    size = abs(result.objective)
    number = ("{:,.0f}" if 1e4 <= size < 1e15 else "{:.4f}" if size == 0 or 0.1 <= size < 1e4 else "{:.5g}").format
    text = f"Status {result.status}: objective ({result.objective_name}) {number(result.objective)}, "
    if result.follower_gap is None:
        return f"{text}bound {number(result.bound)}, gap {_GAP(result.gap)}."
    return (
        f"{text}leader's bound {number(result.bound)}, leader's gap {_GAP(result.gap)} given the followers' plans,"
        f" worst follower's gap {_GAP(result.follower_gap)}."
    )


def _show_plans(table: pd.DataFrame, plans: Sequence[Result | None], first: Sequence[str] = ()) -> None:
    """Print a table that has a row for each of ``plans``, adding each plan's lowest undisturbed share and verdict.

    A game's gap goes in a column of its own, because it is only the leader's gap.
    """
    game = np.array([plan is not None and plan.follower_gap is not None for plan in plans])
    lowest = [np.nan if p is None or p.condition is None else p.condition["undisturbed"].min() for p in plans]
    gaps = {"gap": table["gap"].mask(game), "leader_gap": table["gap"].where(game)}
    verdicts = [None if plan is None else _verdict_cell(verdict_of(plan)) for plan in plans]
    otherwise = {
        column: [roads.other_lowest(plan) if plan and roads.other_column(plan) == column else np.nan for plan in plans]
        for column in roads.WITH_ROADS
    }
    otherwise[LOWEST] = [lowest_of_range(plan.fmus, plan.periods) if plan else np.nan for plan in plans]
    show_table(table.assign(**gaps, **otherwise, lowest_undisturbed=lowest, verdict=verdicts), first)
    if results := list(filter(None, plans)):
        print(caution(results))


def _verdict_cell(verdict: Verdict) -> str:
    if verdict.needs_closed_roads:
        return "if closed"
    return "FAILS" if verdict.fails else "passes" if verdict.passes else "unknown"


def _show_verdict_of_several(plans: Mapping[int | str, Result], noun: str) -> None:
    if plans:
        _show_verdict(verdict_of_several(plans, noun))


def show_comparison(comparison: Comparison, transfers: bool = False) -> None:
    """Print a row for each problem, and the reasons of those without a plan."""
    table = comparison.table
    table["largest_loss"] = table.filter(regex="^loss_").max(axis=1)
    for target in comparison.targets:
        _show_verdict_of_several({r.problem: r for r in comparison.results if r.target == target}, "problem")
        _show_subject(f"Target {stated(target)}", comparison.results)
        rows = table[table["target"] == target]
        _show_plans(rows, [comparison.get(problem, target) for problem in rows["problem"]])
        for failure in comparison.failures:
            if failure.target == target:
                print(
                    failure.reason if failure.status == "infeasible" else f"Problem {failure.problem}: {failure.reason}"
                )
        if game := comparison.get(2, target):
            _show_fairer(game, "Problem 2: ")
        if (effect := quota_effect(comparison, target)) is not None:
            print(won_back(effect, comparison.results[0]), who_pays(effect))
        if transfers and comparison.get(1, target) and game:
            print("Compensation that makes problem 1's plan as good for each company as problem 2's:")
            show_table(comparison.compensation(target))


def show_frontier(frontier: Frontier) -> None:
    """Print a row for each plan of a frontier."""
    _show_verdict_of_several(dict(enumerate(frontier.results, 1)), "row")
    _show_subject(f"Frontier at {stated(frontier.results[0].target)}", frontier.results)
    _show_plans(frontier.table, frontier.results)


def show_sweep(sweep: Sweep) -> None:
    """Print a row for each scenario, the reasons of those without a plan, and what the plans agree on."""
    table = sweep.table
    plans: dict[int | str, Result] = {number: plan for number, plan in enumerate(sweep.results, 1) if plan}
    _show_verdict_of_several(plans, "scenario")
    _show_subject(f"Problem {sweep.problem} on {sweep.landscape}", list(plans.values()))
    _show_plans(table, sweep.results, ["scenario", *sweep.varied])
    for row, result in zip(table.to_dict("records"), sweep.results, strict=True):
        if result is None:
            print(f"Scenario {row['scenario']}: {row['reason']}")
    if len(agreement := sweep.agreement):
        print(f"Protected in every plan: {(agreement['frequency'] == 1).sum()} of {counted(len(agreement), 'patch')}.")


def show_restoration(restoration: Restoration, folder: str | None) -> None:
    """Print what a restoration does and what is proved, and how to go on from the ``folder`` that it is saved in."""
    landscape = restoration.landscape
    _show_verdict(restoring.verdict_on(restoration))
    label = data_label(landscape.synthetic, landscape.assumptions)
    print(f"Landscape: {restoration.source}{f' ({label})' * bool(label)}")
    print(*restoring.proof(restoration))
    if folder is not None and (since := restoring.keeps_threshold_from(restoration)) is not None:
        rule = ["--min-undisturbed", f"{THRESHOLD:g}", *["--undisturbed-from", f"{since:g}"] * bool(since)]
        words = ["caribou-game", "solve", os.path.join(folder, "landscape"), "--problem", "7", "--target", "0", *rule]
        print(f"To plan the harvest that this leaves room for: {for_terminal(words)}")
