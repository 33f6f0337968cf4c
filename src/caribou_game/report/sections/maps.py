"""Where protection lies: a map for each plan, with its companies and its forest over time."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from caribou_game.report import svg_charts
from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import View, importance_view
from caribou_game.results.result import Result
from caribou_game.views import series
from caribou_game.views.palette import habitat_shading, plan_shading
from caribou_game.views.wording import NAMES, amount, money, problem_name, whole

ANCHOR, LINK = "maps", "Map"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Each target's plans and importance, and then the habitat."""
    if not subject.results:
        return None
    views: list[View] = []
    for study in subject.studies:
        views += map(_plan_view, study.results)
        if study.results and (importance := importance_view(subject.comparison, study.results[0])):
            views.append(importance)
    title = "Habitat per hectare, as a share of the richest patch's"
    views.append(View("Habitat", "What is at stake", title, habitat_shading(subject.lead.patches)))
    return {
        "views": views,
        "shown": next(view for view in views if view.result is subject.lead),
        "timelines": _timelines,
        "hover": _hover(subject.lead.patches, views),
    }


def _plan_view(result: Result) -> View:
    patches = result.patches
    figures = {
        "Volume cut": [f"{whole(volume)} m³" if volume else "" for volume in patches["volume"]],
        "Revenue": [money(revenue) if revenue else "" for revenue in patches["revenue"]],
    }
    name, caption = problem_name(result.problem), NAMES[result.problem]
    return View(name, caption, result.title, plan_shading(patches), figures, result, result.target)


def _timelines(result: Result) -> list[svg_charts.Chart]:
    """The charts of a plan over time, without those that would be empty."""
    harvest, habitat, ages = (
        make(result) for make in (series.harvest_series, series.habitat_series, series.age_series)
    )
    charts = [
        (harvest, svg_charts.bar_chart(harvest, stacked=True)),
        (habitat, svg_charts.line_chart(habitat)),
        (ages, svg_charts.bar_chart(ages, stacked=False)),
    ]
    return [chart for plotted, chart in charts if plotted.table.to_numpy().any()]


def _hover(patches: pd.DataFrame, views: list[View]) -> dict[str, Any]:
    """What the script needs to switch views and describe a patch."""
    roles = {"road_entry": "road entry", "anchor": "anchor"}
    return {
        "ids": patches["patch"].tolist(),
        "figures": [
            ("FMU", patches["fmu"].tolist()),
            ("Role", [", ".join(np.compress(row, list(roles.values()))) for row in patches[list(roles)].to_numpy()]),
            ("Area", [f"{whole(area)} ha" for area in patches["area_ha"]]),
            ("Habitat", [amount(habitat) for habitat in patches["habitat"]]),
        ],
        "views": [
            {
                "classes": "".join(map(str, view.shading.classes)),
                "colours": view.shading.colours,
                "labels": view.shading.labels,
                "figures": list(view.figures.items()),
            }
            for view in views
        ],
    }
