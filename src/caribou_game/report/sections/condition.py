"""The undisturbed share against the federal threshold, where the disturbance lies, and the herd."""

from __future__ import annotations

from typing import Any

from caribou_game.report.subject import Subject
from caribou_game.report.svg_charts import line_chart
from caribou_game.report.svg_maps import View
from caribou_game.results.condition import THRESHOLD, summary
from caribou_game.results.condition.wording import stays_from, today
from caribou_game.results.result import Result
from caribou_game.views import series
from caribou_game.views.palette import common_legend
from caribou_game.views.sentences import condition as words

ANCHOR, LINK = "condition", "Undisturbed share"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Give the details of each target's main plan, and a table row for every plan."""
    measured = [result for result in subject.results if result.condition is not None]
    if not measured:
        return None
    return {
        "plans": [_details(result) for result in subject.main_plans if result in measured],
        "rows": [_row(result) for result in measured] if len(measured) > 1 else [],
        "notes": dict.fromkeys(note for result in measured for note in result.condition_notes.get("notes", [])),
        "threshold": THRESHOLD,
    }


def _details(result: Result) -> dict[str, Any]:
    assert result.condition is not None
    maps = [View("", "", title, shading) for title, shading in series.disturbance_maps(result)]
    return {
        "result": result,
        "summary": summary(result.condition, result.condition_notes),
        "herd": words.herd(result.condition, result.condition_notes),
        "charts": [line_chart(make(result), (420, 260)) for make in (series.undisturbed_series, series.herd_series)],
        "maps": maps,
        "legend": maps and common_legend(view.shading for view in maps),
    }


def _row(result: Result) -> dict[str, Any]:
    assert result.condition is not None
    share = result.condition["undisturbed"].to_numpy()
    since = stays_from(result.condition["year"].to_numpy(), share, THRESHOLD)
    when = "never" if since is None else f"{'at best ' * words.is_upper_limit(result)}year {since:g}"
    return {"result": result, "today": today(result.condition), "after_first_cuts": share[0], "since": when}
