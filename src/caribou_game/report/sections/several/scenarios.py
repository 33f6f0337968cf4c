"""A sweep's scenarios side by side, and who pays in each."""

from __future__ import annotations

from typing import Any

from caribou_game.report.habitat import AXIS, percent_per_score, standing_habitat
from caribou_game.report.subject import Subject
from caribou_game.report.svg_charts import scenario_chart

ANCHOR, LINK = "scenarios", "Scenarios"


def contents(subject: Subject) -> dict[str, Any] | None:
    """The table of the plans, the reasons of the scenarios without one, and what the plans agree on."""
    sweep, scale = subject.sweep, subject.scale
    assert sweep is not None
    rows = list(zip(sweep.table.to_dict("records"), sweep.results, strict=True))
    heights = [100 * share for plan in subject.results if (share := standing_habitat(plan)) is not None]
    y_label = "Standing habitat at its lowest (% of that with no harvest)"
    if len(heights) < len(subject.results):
        heights, y_label = [plan.habitat * percent_per_score(plan) for plan in subject.results], AXIS
    points = {
        int(plan.key): complex(plan.result.revenue / scale.size, height)
        for plan, height in zip(subject.plans, heights, strict=True)
    }
    frequency = sweep.agreement.set_index("patch")["frequency"]
    area = subject.main_plan.patches.set_index("patch")["area_ha"] if subject.results else None
    return {
        "sweep": sweep,
        "rows": rows,
        "chart": scenario_chart(points, (scale.label("Harvest revenue"), y_label)) if len(points) > 1 else None,
        "agreed": area is not None
        and {
            name: (int(members.sum()), area[members].sum() / area.sum())
            for name, members in (("always", frequency == 1), ("never", frequency == 0))
        },
    }
