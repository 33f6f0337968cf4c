"""Where protection lies: a map for each plan, with its companies, its forest over time and its cuts."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from caribou_game.report import svg_charts
from caribou_game.report.habitat import percent_per_score
from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import View, frequency_view, importance_view
from caribou_game.results.result import Result
from caribou_game.views import series
from caribou_game.views.palette import habitat_shading, plan_shading
from caribou_game.views.wording import amount, money, stated, whole

ANCHOR, LINK = "maps", "Maps"
#: A sweep with more plans than this gets only a map of their agreement, to keep the page quick to open.
MOST_SCENARIOS = 30


def contents(subject: Subject) -> dict[str, Any] | None:
    """List the map's views: the plans, how often they protect each patch, and last the habitat."""
    if not subject.results:
        return None
    groups: dict[str, list[View]] = {}
    if subject.sweep is not None:
        agreement = subject.sweep.agreement.set_index("patch").loc[subject.main_plan.patches["patch"]]
        plans = subject.results if len(subject.results) <= MOST_SCENARIOS else []
        groups[""] = [frequency_view("All scenarios", agreement), *(_plan_view(subject, result) for result in plans)]
    for at_target in filter(lambda at_target: at_target.results, subject.by_target):
        group = [_plan_view(subject, result) for result in at_target.results]
        group += filter(None, [importance_view(subject.comparison, at_target.results[0])])
        groups[f"Target of {stated(at_target.target)}" if len(subject.by_target) > 1 else ""] = group
    title = "Habitat per hectare, as a share of the richest patch's"
    [*groups.values()][-1].append(
        View("Habitat", "What is at stake", title, habitat_shading(subject.main_plan.patches))
    )
    stepped = subject.main_plans or [plan.result for plan in subject.opening_plans]
    views = [view for group in groups.values() for view in group]
    return {
        "groups": groups,
        "views": views,
        "shown": views[0] if subject.sweep else next(view for view in views if view.result is subject.main_plan),
        "timelines": functools.partial(_timelines, with_condition=len(subject.results) > 1),
        "harvests": [mapped for mapped in map(subject.map_of, stepped) if mapped.has_cuts],
        "hover": _hover(subject.main_plan, views),
    }


def _plan_view(subject: Subject, result: Result) -> View:
    patches = result.patches
    figures = {
        "Volume cut": [f"{whole(volume)} m³" if volume else "" for volume in patches["volume"]],
        "Revenue": [money(revenue) if revenue else "" for revenue in patches["revenue"]],
    }
    return View(*subject.caption(result), plan_shading(patches), figures, result, result.target)


def _timelines(result: Result, with_condition: bool) -> list[svg_charts.Chart]:
    """The charts of a plan over time, without those that would be empty."""
    harvest, habitat, ages = (
        make(result) for make in (series.harvest_series, series.habitat_share_series, series.age_series)
    )
    charts = [
        (harvest, svg_charts.bar_chart(harvest, stacked=True)),
        (habitat, svg_charts.line_chart(habitat)),
        (ages, svg_charts.bar_chart(ages, stacked=False)),
    ]
    drawn = [chart for plotted, chart in charts if plotted.table.to_numpy().any()]
    if with_condition and result.condition is not None:
        drawn.append(svg_charts.line_chart(series.undisturbed_series(result)))
    return drawn


def _hover(result: Result, views: list[View]) -> dict[str, Any]:
    """The data with which the page's script switches views and describes the patch under the pointer."""
    patches = result.patches
    habitat_shares = patches["habitat"] * percent_per_score(result)
    roles = {"road_entry": "road entry", "anchor": "anchor"}
    return {
        "ids": patches["patch"].tolist(),
        "figures": [
            ("FMU", patches["fmu"].tolist()),
            ("Role", [", ".join(np.compress(row, list(roles.values()))) for row in patches[list(roles)].to_numpy()]),
            ("Area", [f"{whole(area)} ha" for area in patches["area_ha"]]),
            ("Habitat", [f"{amount(share)}% of the range's" for share in habitat_shares]),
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
