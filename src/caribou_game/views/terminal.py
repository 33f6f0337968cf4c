"""The summaries that the commands print: the briefing first, then the tables and the verdict in full."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.landscape.range_rules import range_rules
from caribou_game.results.choices import quota_effect
from caribou_game.results.comparison import Comparison
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.condition.shares import lowest_shares
from caribou_game.results.condition.standing_habitat import LOWEST, lowest_of_range
from caribou_game.results.frontier import Frontier
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.studies.side_by_side import side_by_side_table
from caribou_game.views import differences
from caribou_game.views.briefing import restoration as restoring
from caribou_game.views.briefing.briefing import Briefing, briefing_on
from caribou_game.views.briefing.several import (
    NamedPlan,
    briefing_on_several,
    plans_of_comparison,
    plans_of_sweep,
    plans_side_by_side,
)
from caribou_game.views.console import say, show_table
from caribou_game.views.sentences import evaluation, roads
from caribou_game.views.sentences.choices import fairer, who_pays, won_back
from caribou_game.views.sentences.condition import DISTINCTION, is_upper_limit
from caribou_game.views.sentences.findings import range_loss
from caribou_game.views.sentences.verdict import Verdict, verdict_of
from caribou_game.views.shells import for_terminal
from caribou_game.views.wording import NAMES, amount, counted, data_label, percent, stated

_HABITAT_EXTREMES = ["worst_habitat", "best_habitat", "worst_habitat_bound", "best_habitat_bound"]
#: The most assumptions that are printed. The report lists them all.
_MOST_ASSUMPTIONS = 6


def _show_briefing(briefing: Briefing) -> None:
    """Print the verdict and the figures that decide. What fails is red, and is also marked in words."""
    verdict = briefing.verdict
    say(f"{verdict.label.upper()}. {briefing.summary}", style="bold red" if verdict.fails else "bold")
    print()
    values = [figure.value.replace("≤", "at most") for figure in briefing.figures]
    for value, figure in zip(values, briefing.figures, strict=True):
        start = f"  {figure.name:<{max(len(each.name) for each in briefing.figures)}}  "
        text = f"{start}{value}{' (FAILS)' * figure.failing} {figure.meaning}. {figure.note}".rstrip()
        say(text, style="red" * figure.failing, indent=" " * len(start))


def _show_grounds(briefing: Briefing) -> None:
    """Print what the verdict rests on."""
    if briefing.figures:
        print()
    say(f"What it rests on: {briefing.rests_on}", briefing.proof)
    print()


def _show_in_full(verdict: Verdict, assumptions: Sequence[str]) -> None:
    """Print the verdict with every caveat, and what the data assumes."""
    say(f"In full: {verdict.headline}", *verdict.sentences)
    say(*(f"  Assumed: {assumption}" for assumption in assumptions[:_MOST_ASSUMPTIONS]), indent="    ")
    if hidden := assumptions[_MOST_ASSUMPTIONS:]:
        say(f"  The report lists {counted(len(hidden), 'more assumption')}.")


def _assumptions(results: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(text for result in results for text in result.assumptions))


def _show_subject(subject: str, results: Sequence[Result]) -> None:
    """Print what the output is about, with the kind of data that it rests on."""
    label = data_label(any(result.synthetic for result in results), _assumptions(results))
    say(f"{subject} ({label})" if label else subject)


def show_result(result: Result, transfers: bool = False) -> None:
    """Print a result: the briefing, a row for each FMU and the range, the verdict in full, and what is proved."""
    fmus, briefing = result.fmus, briefing_on(result)
    _show_briefing(briefing)
    _show_grounds(briefing)
    say(result.title)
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
        say(roads.own_share_meaning(result), "")

    _show_in_full(briefing.verdict, result.assumptions)
    say(_status_line(result))
    patches = f"{len(result.protected)} of {len(result.patches)} patches protected"
    if result.evaluation:
        say(evaluation.PROOF, f"{patches}. {evaluation.verdict(result)}")
        broken = [f"Broken rule: {rule}" for rule in result.evaluation["broken_rules"]]
        say(*broken, evaluation.gain(result), *result.evaluation["notes"])
    else:
        say(f"{patches}, {counted(result.extra_pieces, 'extra piece')}. The plan passed the verifier.")
    say(DISTINCTION)
    _show_fairer(result)
    for rule in range_rules(result.settings, result.patches):
        say(f"Rule in force: {rule.sentence}")
    for floor in result.age_floors:
        say(f"Rule in force: each FMU keeps {floor}.")
    if result.settings.max_boundary is not None or result.settings.boundary_cost:
        say(f"Boundary between protected and open land: {amount(result.boundary)}.")
    for name, habitat in result.species.items():
        say(f"Protected habitat for {name}: {amount(habitat)}.")
    if _HABITAT_EXTREMES[0] in fmus:
        say("", f"Habitat among responses within {stated(result.settings.revenue_slack or 0)} of best revenue:")
        extremes = fmus[["fmu", "habitat", *_HABITAT_EXTREMES]]
        total = {"fmu": "whole range", **extremes.drop(columns="fmu").sum(skipna=False)}
        show_table(pd.DataFrame([*extremes.to_dict("records"), total]))
    if transfers:
        say("", "Transfers that would equalise losses:")
        show_table(result.transfers())


def _show_fairer(result: Result, opening: str = "") -> None:
    if choice := fairer(result):
        say(f"{opening}{choice.sentence}: add {for_terminal(choice.option)}")


def _status_line(result: Result) -> str:
    size = abs(result.objective)
    number = ("{:,.0f}" if 1e4 <= size < 1e15 else "{:.4f}" if size == 0 or 0.1 <= size < 1e4 else "{:.5g}").format
    text = f"Status {result.status}: objective ({result.objective_name}) {number(result.objective)}, "
    if result.follower_gap is None:
        return f"{text}bound {number(result.bound)}, gap {percent(result.gap, 2)}."
    return (
        f"{text}leader's bound {number(result.bound)}, leader's gap {percent(result.gap, 2)} given the followers'"
        f" plans, worst follower's gap {percent(result.follower_gap, 2)}."
    )


def _show_plans(table: pd.DataFrame, plans: Sequence[Result | None], first: Sequence[str] = ()) -> None:
    """Print a table that has a row for each of ``plans``, adding each plan's verdict and lowest shares.

    A game's gap goes in a column of its own, because it is only the leader's gap.
    """
    game = np.array([plan is not None and plan.follower_gap is not None for plan in plans])
    added: dict[str, Any] = {"gap": table["gap"].mask(game), "leader_gap": table["gap"].where(game)}
    added["verdict"] = [None if plan is None else _verdict_cell(verdict_of(plan)) for plan in plans]
    lowest = [lowest_shares(plan.condition) if plan else {} for plan in plans]
    added |= {column: [shares.get(f"lowest_{column}", np.nan) for shares in lowest] for column in roads.WITH_ROADS}
    added[LOWEST] = [lowest_of_range(plan.fmus, plan.periods) if plan else np.nan for plan in plans]
    show_table(table.assign(**added), first)
    if any(plan and is_upper_limit(plan) for plan in plans):
        say("Where cuts have no place on the map, the undisturbed shares are upper limits.")


@contextlib.contextmanager
def _briefed(subject: str, plans: Sequence[NamedPlan], noun: str) -> Iterator[None]:
    """Print the briefing on some plans around their table, which the ``with`` block prints."""
    results = [plan.result for plan in plans]
    briefing = briefing_on_several(plans, noun) if plans else None
    if briefing is not None:
        _show_briefing(briefing)
        if briefing.figures:
            _show_grounds(briefing)
    _show_subject(subject, results)
    yield
    if briefing is not None:
        if not briefing.figures:  # the table stands in for them
            _show_grounds(briefing)
        _show_in_full(briefing.verdict, _assumptions(results))
        say(DISTINCTION)


def _verdict_cell(verdict: Verdict) -> str:
    if verdict.needs_closed_roads:
        return "if closed"
    return verdict.label.replace("Fails", "FAILS") if verdict.fails else "passes" if verdict.passes else "unknown"


def show_comparison(comparison: Comparison, transfers: bool = False) -> None:
    """Print a row for each problem, and the reasons of those without a plan."""
    table = comparison.table
    table["largest_loss"] = table.filter(regex="^loss_").max(axis=1)
    for target in comparison.targets:
        rows = table[table["target"] == target]
        at_target = Comparison(results=[r for r in comparison.results if r.target == target], failures=[])
        with _briefed(f"Target {stated(target)}", plans_of_comparison(at_target), "problem"):
            results = [comparison.get(problem, target) for problem in rows["problem"]]
            _show_plans(rows.assign(plan=rows["problem"].map(NAMES)), results)
        for failure in comparison.failures:
            if failure.target == target:
                say(
                    failure.reason if failure.status == "infeasible" else f"Problem {failure.problem}: {failure.reason}"
                )
        if game := comparison.get(2, target):
            _show_fairer(game, "Problem 2: ")
        if (effect := quota_effect(comparison, target)) is not None:
            say(f"{won_back(effect, comparison.results[0])} {who_pays(effect)}")
        if transfers and comparison.get(1, target) and game:
            say("Compensation that makes problem 1's plan as good for each company as problem 2's:")
            show_table(comparison.compensation(target))


def show_frontier(frontier: Frontier) -> None:
    """Print a row for each plan of a frontier."""
    plans = [NamedPlan(k, f"Row {k}", "", result) for k, result in enumerate(frontier.results, 1)]
    with _briefed(f"Frontier at {stated(frontier.results[0].target)}", plans, "row"):
        _show_plans(frontier.table, frontier.results)


def show_sweep(sweep: Sweep) -> None:
    """Print a row for each scenario, the reasons of those without a plan, and what the plans agree on."""
    table = sweep.table
    with _briefed(f"Problem {sweep.problem} on {sweep.landscape}", plans_of_sweep(sweep), "scenario"):
        _show_plans(table, sweep.results, ["scenario", *sweep.varied])
    for row, result in zip(table.to_dict("records"), sweep.results, strict=True):
        if result is None:
            say(f"Scenario {row['scenario']}: {row['reason']}")
    if len(agreement := sweep.agreement):
        say(f"Protected in every plan: {(agreement['frequency'] == 1).sum()} of {counted(len(agreement), 'patch')}.")


def show_side_by_side(plans: Mapping[str, Result]) -> None:
    """Print a row for each saved plan, and the differences in revenue."""
    landscapes = ", ".join(dict.fromkeys(result.landscape for result in plans.values()))
    with _briefed(f"Landscape: {landscapes}", plans_side_by_side(plans), "plan"):
        table = side_by_side_table(plans)[["plan", "revenue", "protected_share", "gap", "follower_gap"]]
        _show_plans(table, list(plans.values()))
    say("", *differences.revenue_sentences(plans))


def show_restoration(restoration: Restoration, folder: str | None) -> None:
    """Print what a restoration does and what is proved, and how to go on from the ``folder`` that it is saved in."""
    landscape, briefing = restoration.landscape, restoring.briefing_on_restoration(restoration)
    _show_briefing(briefing)
    _show_grounds(briefing)
    label = data_label(landscape.synthetic, landscape.assumptions)
    say(f"Landscape: {restoration.source}{f' ({label})' * bool(label)}")
    _show_in_full(briefing.verdict, landscape.assumptions)
    say(" ".join(restoring.proof(restoration)))
    if folder is not None and (since := restoring.keeps_threshold_from(restoration)) is not None:
        rule = ["--min-undisturbed", f"{THRESHOLD:g}", *["--undisturbed-from", f"{since:g}"] * bool(since)]
        words = ["caribou-game", "solve", os.path.join(folder, "landscape"), "--problem", "7", "--target", "0", *rule]
        print(f"To plan the harvest that this leaves room for: {for_terminal(words)}")
