"""The negotiating table: a slider for each FMU's level, and the choices that none beats."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.landscape.range_rules import range_rules
from caribou_game.landscape.settings import Settings
from caribou_game.report.habitat import percent_per_score
from caribou_game.report.subject import Subject
from caribou_game.report.svg_charts import choices_chart
from caribou_game.results.result import Result
from caribou_game.views.commands import assign_options
from caribou_game.views.map.layout import edge_ends
from caribou_game.views.palette import Shading, common_legend, plan_shading
from caribou_game.views.sentences.choices import fairer
from caribou_game.views.shells import spellings
from caribou_game.views.wording import percent, stated

ANCHOR, LINK = "levels", "Try other levels"
#: A longer list of choices is folded away under its heading.
MOST_CHOICES_SHOWN = 15
#: The level with which the tolerance is explained.
_EXAMPLE_LEVEL = 0.7


def contents(subject: Subject) -> dict[str, Any] | None:
    """A table for each game that stored its menu, with the leading plan's first."""
    games = [game for game in subject.games if game.menu is not None and game.choices is not None]
    if not games:
        return None
    games.sort(key=lambda game: game is not subject.main_plan)
    tables = [_table(subject, game) for game in games]
    return {"tables": tables, "data": {"land": _land(subject), "games": [table["data"] for table in tables]}}


def _both_ways(patches: pd.DataFrame) -> list[Shading]:
    """Each patch's colour when it is open, and when it is protected."""
    return [plan_shading(patches.assign(protected=protected)) for protected in (False, True)]


def _land(subject: Subject) -> dict[str, Any]:
    """What the script knows of the range, by patch and by edge."""
    patches, edges = subject.main_plan.patches, subject.main_plan.edges
    plans = _both_ways(patches)
    return {
        "area": patches["area_ha"].tolist(),
        "habitat": patches["habitat"].tolist(),
        "percentPerScore": percent_per_score(subject.main_plan),
        "entry": patches["road_entry"].astype(int).tolist(),
        "classes": ["".join(map(str, plan.classes)) for plan in plans],
        "colours": plans[0].colours,
        "edges": edge_ends(subject.main_plan).tolist(),
        "border": edges["border_km"].tolist() if "border_km" in edges else None,
        "scale": vars(subject.scale),
    }


def _table(subject: Subject, game: Result) -> dict[str, Any]:
    assert game.menu is not None and game.choices is not None
    fmus = game.fmus["fmu"].tolist()
    menus = [game.menu[game.menu["fmu"] == fmu].sort_values("level") for fmu in fmus]

    def position(levels: Any) -> list[int]:
        return [int((menu["level"] - level).abs().argmin()) for menu, level in zip(menus, levels, strict=True)]

    levels = game.choices[[f"level_{fmu}" for fmu in fmus]].to_numpy()
    start, choices = position(game.fmus["level"]), [position(row) for row in levels]
    chart = choices_chart(game.choices, complex(game.fmus["loss"].max(), game.habitat), percent_per_score(game))
    data = {
        "fmus": [_fmu(subject, game, fmu, menu) for fmu, menu in zip(game.fmus.to_dict("records"), menus, strict=True)],
        "start": start,
        "choices": choices,
        "rules": _rules(game),
        "commands": _commands(subject, game, menus),
        "axes": [[axis.low, axis.high, axis.start, axis.end] for axis in (chart.x, chart.y)],
    }
    rows = [
        row | {"levels": [stated(level) for level in own], "planned": place == start}
        for row, own, place in zip(game.choices.to_dict("records"), levels, choices, strict=True)
    ]
    return {
        "game": game,
        "data": data,
        "chart": chart,
        "choices": rows,
        "folded": len(rows) > MOST_CHOICES_SHOWN,
        "decimals": _decimals_to_tell_apart(game.choices["habitat"] * percent_per_score(game)),
        "legend": common_legend(_both_ways(game.patches)),
        "fairer": fairer(game),
        "level_meaning": _level_meaning(game.settings),
    }


def _decimals_to_tell_apart(percentages: pd.Series) -> int:
    """The fewest decimals, from one to three, with which different percentages are printed differently."""
    return next((decimals for decimals in (1, 2) if percentages.round(decimals).nunique() == percentages.nunique()), 3)


def _level_meaning(settings: Settings) -> str:
    """What a level asks of a company, and why the share that it protects may differ from its level."""
    if settings.quota == "habitat":
        return (
            "A level is the least share of its FMU's habitat that a company must protect."
            " The share of its area that this takes is given under the slider."
        )
    text = "A level is the share of its FMU's area that a company is asked to protect."
    if not settings.tolerance:
        return f"{text} The tolerance is 0, so it must protect exactly that share."
    low, high = settings.band(_EXAMPLE_LEVEL)
    points = f"{100 * settings.tolerance:g} percentage point{'' if settings.tolerance == 0.01 else 's'}"
    text += (
        f" Patches are protected whole, so it may {'exceed' if settings.at_least else 'miss'} its level by the"
        f" tolerance of {points}: {stated(low)} to {stated(high)} meets a level of {stated(_EXAMPLE_LEVEL)}."
    )
    return text if settings.at_least else f"{text} A company usually earns most near the lower end."


def _fmu(subject: Subject, game: Result, fmu: dict[str, Any], menu: pd.DataFrame) -> dict[str, Any]:
    """One slider. Each offer's pattern has a digit for each of the FMU's patches."""
    members = np.flatnonzero(game.patches["fmu"] == fmu["fmu"])
    ids, most = game.patches["patch"].iloc[members], fmu["unprotected_revenue"]
    offers = [
        {
            "pattern": "".join(np.where(ids.isin(offer["protected"]), "1", "0")),
            "revenue": offer["revenue"],
            "loss": offer["loss"],
            "text": {
                "level": stated(offer["level"]),
                "allowed": _allowed(game.settings, offer["level"]),
                "share": percent(offer["protected_share"]),
                "revenue": f"{subject.scale.text(offer['revenue'])} {subject.scale.word}".strip(),
                "loss": percent(offer["loss"]) if most > 0 else "nothing to lose",
            },
        }
        for offer in menu.to_dict("records")
    ]
    return {"name": fmu["fmu"], "members": members.tolist(), "most": most, "offers": offers}


def _allowed(settings: Settings, level: float) -> str:
    """The shares of its area with which a company meets a level. A quota of habitat sets no such limits."""
    return "" if settings.quota == "habitat" else f"({' to '.join(map(stated, settings.band(level)))} allowed)"


def _rules(game: Result) -> dict[str, Any]:
    """The leader's rules, each None or empty where it does not apply."""
    settings = game.settings
    return {
        "band": settings.band(game.target) if game.problem != 4 or settings.quota == "habitat" else None,
        "sameLevel": game.problem == 4,
        "lossSpread": 2 * settings.loss_tolerance if game.problem == 6 else None,
        "protectedPieces": settings.protected_pieces,
        "openPieces": settings.access_points or len(game.fmus),
        "roadAccess": settings.road_access,
        "undisturbed": settings.min_undisturbed is not None,
        "limits": [
            {
                "quantity": rule.quantity,
                "amounts": rule.amounts.tolist(),
                "perBoundary": rule.per_boundary,
                "sign": rule.sign,
                "limit": rule.limit,
            }
            for rule in range_rules(settings, game.patches)
        ],
    }


def _commands(subject: Subject, game: Result, menus: list[pd.DataFrame]) -> list[dict[str, Any]]:
    """For each shell, the quoted command without its levels, and the quoted option for each level of each FMU."""
    stem = subject.repeat.assigning(game)
    values = [[assign_options({row.fmu: row.level})[1] for row in menu.itertuples()] for menu in menus]
    commands = []
    for shell, quoted in spellings([*stem, *itertools.chain(*values)]).items():
        words = iter(quoted[len(stem) :])
        assign = [[f"--assign {next(words)}" for _ in own] for own in values]
        commands.append({"shell": shell, "stem": quoted[: len(stem)], "assign": assign})
    return commands
