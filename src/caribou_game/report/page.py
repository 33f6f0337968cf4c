"""``report.html``: one file that works offline, for a result or a comparison."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, write_files
from caribou_game.landscape.settings import SPECS, Settings
from caribou_game.report import svg_charts
from caribou_game.report.repeat import command_line, example_settings, setting_text
from caribou_game.report.svg_maps import Drawing, views_of
from caribou_game.results.comparison import Comparison, Failure
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.views import palette, series, wording
from caribou_game.views.findings import Finding, finding, lead_plan, range_loss
from caribou_game.views.map.layout import lay_out
from caribou_game.views.replaceable import check_own_files
from caribou_game.views.terms import terms

_NAME = "report.html"
#: In the head of every report, so that one is told from another program's file of the same name.
_SIGNATURE = b'<meta name="generator" content="caribou-game">'


@dataclass(frozen=True)
class Study:
    """All that the report has at one target."""

    target: float
    results: list[Result]
    failures: list[Failure]
    finding: Finding
    trade_off: svg_charts.Chart | None
    compensation: pd.DataFrame | None


def write_report(subject: Result | Comparison, folder: StrPath, *, transfers: bool = False) -> Path:
    """Write ``report.html`` in ``folder`` and return its path. It replaces only an earlier report.

    With ``transfers`` it shows the payments that would even out the losses, and the compensation that would
    make problem 1's plan as good for each company as problem 2's.
    """
    if not isinstance(subject, Result | Comparison):
        problem = f"a {type(subject).__name__} has no report"
        raise InputError(Fault("write_report", problem, "Give a Result or a Comparison"))
    check_own_files(folder, [_NAME], _SIGNATURE)
    page = _environment().get_template("page.html").render(_contents(subject, transfers))
    write_files(folder, {_NAME: page})
    return Path(folder) / _NAME


def _contents(subject: Result | Comparison, transfers: bool) -> dict[str, Any]:
    comparison = Comparison(results=[subject], failures=[]) if isinstance(subject, Result) else subject
    results = comparison.results
    studies = [_study(comparison, target, transfers) for target in comparison.targets]
    contents = {"studies": studies, "results": results, "transfers": transfers, "lead": None}
    if not results:
        return contents
    lead = lead_plan(next(study.results for study in studies if study.results))
    views, built_in = views_of(comparison), example_settings(lead)
    warnings: dict[str, list[Result]] = {}
    for result in results:
        for warning in result.warnings:
            warnings.setdefault(warning, []).append(result)
    return contents | {
        "lead": lead,
        "comparison": comparison,
        "drawing": Drawing(lay_out(lead)),
        "views": views,
        "shown": next(view for view in views if view.result is lead),
        "terms": list(terms(lead)),
        "warnings": warnings,
        "built_in": built_in,
        "command": command_line(subject, built_in, transfers),
    }


def _study(comparison: Comparison, target: float, transfers: bool) -> Study:
    results = [result for result in comparison.results if result.target == target]
    failures = [failure for failure in comparison.failures if failure.target == target]
    trade_off = next((t for t in series.trade_offs(comparison) if t.target == target), None)
    chart = None
    if trade_off is not None and max(len(trade_off.plans), len(trade_off.frontier)) > 1:
        chart = svg_charts.trade_off_chart(trade_off)
    compensated = transfers and {1, 2} <= {result.problem for result in results}
    compensation = comparison.compensation(target) if compensated else None
    return Study(target, results, failures, finding(target, results, failures), chart, compensation)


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


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("caribou_game.report"),
        extensions=["jinja2.ext.do"],
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    formats = ("percent", "stated", "amount", "signed", "money", "counted", "problem_name")
    environment.filters |= {name: getattr(wording, name) for name in formats}
    environment.filters |= {"setting_text": setting_text, "range_loss": range_loss, "timelines": _timelines}
    environment.globals |= {
        "palette": palette,
        "Scale": wording.Scale,
        "NAMES": wording.NAMES,
        "TITLES": TITLES,
        "GAMES": GAMES,
        "SPECS": SPECS,
        "defaults": Settings(),
    }
    return environment
