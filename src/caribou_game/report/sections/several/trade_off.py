"""Habitat against revenue: each problem's plan, and the frontier."""

from __future__ import annotations

from typing import Any

from caribou_game.report.habitat import percent_per_score
from caribou_game.report.subject import Subject
from caribou_game.report.svg_charts import trade_off_chart
from caribou_game.views.series import trade_offs

ANCHOR, LINK = "trade-off", "Trade-off"


def contents(subject: Subject) -> dict[str, Any] | None:
    """Give a chart for each target that has more than one point to plot."""
    panels = [panel for panel in trade_offs(subject.comparison) if max(len(panel.plans), len(panel.frontier)) > 1]
    if not panels:
        return None
    factor = percent_per_score(subject.main_plan)
    return {"charts": {panel.target: trade_off_chart(panel, factor) for panel in panels}}
