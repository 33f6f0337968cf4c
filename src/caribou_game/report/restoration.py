"""The report on a restoration: the map of what is treated and when, the share over time, and what money buys."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from caribou_game.report.svg_charts import Chart, line_chart, spending_chart
from caribou_game.report.svg_maps import SIDE, Drawing
from caribou_game.results.condition import THRESHOLD
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.views import palette
from caribou_game.views.briefing import restoration as words
from caribou_game.views.map.layout import lay_out
from caribou_game.views.series import restoration_series
from caribou_game.views.wording import Scale, money, stated

if TYPE_CHECKING:
    import geopandas as gpd

_TREATED = (palette.BLUE, palette.ORANGE, "#009e73", "#cc79a7", "#56b4e9")
_LEFT, _FIXED = "#b9ad8c", "#4d4d4d"


@dataclass(frozen=True)
class LineLayer:
    """Shapes of one colour: an SVG path of the lines and one of the polygons."""

    label: str
    colour: str
    width: float
    lines: str
    areas: str


def contents(restoration: Restoration) -> dict[str, Any]:
    """The variables of the template."""
    from caribou_game.gis.restored import TREATED, mapped_shapes

    mapped = mapped_shapes(restoration.landscape, restoration.table)
    drawing = Drawing(lay_out(restoration.landscape))
    by_year = mapped[mapped["is_chosen"]].groupby(TREATED)[["km", "ha"]].sum()
    totals = restoration.table.groupby("treated_year")["cost"].agg(["size", "sum"])
    return {
        "restoration": restoration,
        "briefing": words.briefing_on_restoration(restoration),
        "words": words,
        "drawing": drawing,
        "layers": list(_layers(mapped, drawing)),
        "by_year": totals.join(by_year).rename(columns={"size": "units", "sum": "cost"}).to_dict("index"),
        "charts": [line_chart(restoration_series(restoration), (420, 280)), _spending(restoration)],
    }


def _layers(mapped: gpd.GeoDataFrame, drawing: Drawing) -> Iterator[LineLayer]:
    """From the bottom up: what cannot be restored, what is left or was restored before, and what is treated when."""
    from caribou_game.gis.restored import COST, TREATED

    others = mapped[~mapped["is_chosen"]]
    has_cost, is_earlier = others[COST].notna(), others[TREATED].notna()
    groups = [
        ("Cannot be restored", _FIXED, 1.0, others[~has_cost & (others["kind"] == "permanent")]),
        ("Left as it is", _LEFT, 1.0, others[has_cost & ~is_earlier]),
        ("In an earlier restoration", "#7d6bb0", 1.0, others[is_earlier]),
    ]
    chosen = mapped[mapped["is_chosen"]]
    years = np.unique(chosen[TREATED])
    for span, colour in zip(np.array_split(years, min(len(years), len(_TREATED)) or 1), _TREATED, strict=False):
        if len(span):
            when = f"year {span[0]:g}" if len(span) == 1 else f"years {span[0]:g} to {span[-1]:g}"
            groups.append((f"Restored in {when}", colour, 1.8, chosen[chosen[TREATED].isin(span)]))
    for label, colour, width, rows in groups:
        if len(rows):
            yield LineLayer(label, colour, width, *_paths(rows.geometry.to_numpy(), drawing))


def _paths(shapes: np.ndarray, drawing: Drawing) -> tuple[str, str]:
    import shapely

    origin, side = drawing.layout.origin, drawing.layout.side
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shapely.simplify(shapes, side / SIDE))))

    def path(lines: np.ndarray) -> str:
        points = ((shapely.get_coordinates(line) @ (1, 1j) - origin) / side for line in lines)
        return "".join(drawing.line(line) for line in points if len(line))

    return path(parts[shapely.get_dimensions(parts) < 2]), path(shapely.get_rings(parts))


def _spending(restoration: Restoration) -> Chart:
    curve = restoration.curve
    scale = Scale.of(max(curve["cost"].max(), restoration.cost))
    marks = [(palette.BLUE, complex(restoration.cost, words.lowest_later(restoration)), "A", "This restoration")]
    if cost := restoration.threshold_cost:
        marks.append(
            (palette.ORANGE, complex(cost, THRESHOLD), "B", f"{stated(THRESHOLD)} is reached, for {money(cost)}")
        )
    return spending_chart(
        (curve["cost"] / scale.size + 100j * curve["undisturbed"]).to_numpy(),
        [
            (colour, complex(point.real / scale.size, 100 * point.imag), label, name)
            for colour, point, label, name in marks
        ],
        (scale.label("Spending"), f"Undisturbed from year {restoration.curve_year:g} (%)"),
    )
