"""Sentences on the regulator's alternatives: a fairer choice of levels, and a quota of habitat in place of area."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from caribou_game.results.choices import QuotaEffect, fairer_choice
from caribou_game.results.result import Result
from caribou_game.views.commands import assign_options, setting_text
from caribou_game.views.sentences.habitat import of_range
from caribou_game.views.wording import joined, money, percent


@dataclass(frozen=True)
class Fairer:
    """A choice of levels that protects nearly as much habitat as the plan, with a much smaller largest loss."""

    #: Its position among the result's choices.
    row: int
    sentence: str
    #: The words to add to the command to get it.
    option: list[str]


def fairer(result: Result) -> Fairer | None:
    """Describe the fairer choice that is worth suggesting for a result, or return None if it has none."""
    if result.choices is None or (choice := fairer_choice(result)) is None:
        return None
    if pd.isna(slack := choice["habitat_slack"]):
        option = assign_options({fmu: choice[f"level_{fmu}"] for fmu in result.fmus["fmu"]})
    else:
        option = ["--habitat-slack", setting_text(float(slack))]
    return Fairer(
        result.choices.index.tolist().index(choice.name),
        f"Giving up {percent(1 - choice['habitat'] / result.habitat)} of the habitat would cut the largest loss from"
        f" {percent(result.fmus['loss'].max())} to {percent(choice['largest_loss'])}",
        option,
    )


def won_back(effect: QuotaEffect, result: Result) -> str:
    """How much of the habitat lost between problems 1 and 2 a habitat quota wins back in the range of ``result``."""
    difference = f"{of_range(abs(effect.won), result)} of the range's habitat"
    if pd.isna(effect.won_share):
        text = "With a quota of area, problem 2 loses no habitat against problem 1, so there is none to win back."
        change = f"{'adds' if effect.won > 0 else 'loses'} {difference}" if effect.won else "adds none"
        text += f" The habitat quota {change}."
    else:
        lost = of_range(effect.lost, result)
        text = f"With a quota of area, problem 2 falls short of problem 1 by {lost} of the range's habitat."
        if effect.won > 0:
            text += f" The habitat quota wins back {percent(effect.won_share)} of that, or {difference}."
        else:
            further = f", and loses a further {difference}" if effect.won else ""
            text += f" The habitat quota wins back none of that{further}."
    first, by_area, by_habitat = map(percent, effect.shares)
    if not first == by_area == by_habitat:
        text += (
            f" The areas differ too, which bears on these figures: problem 1 protects {first}, the area quota"
            f" {by_area} and the habitat quota {by_habitat}."
        )
    return text


def who_pays(effect: QuotaEffect) -> str:
    """The companies that earn less under a habitat quota, and those that earn more."""
    fmus = effect.fmus.sort_values("pays", ascending=False)
    paying, gaining = (
        [f"{row.fmu} ({money(abs(row.pays))})" for row in fmus.itertuples() if sign * row.pays > 0] for sign in (1, -1)
    )
    text = f"It is paid for by {joined(paying)}." if paying else "No company earns less for it."
    return f"{text} More is earned by {joined(gaining[::-1])}." if gaining else text
