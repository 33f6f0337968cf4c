"""Small maps, one for each period, of where a plan cuts."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure

from caribou_game.errors import Fault, InputError
from caribou_game.figures.common import add_legend, check_type, titled_figure
from caribou_game.figures.map_painter import MapPainter
from caribou_game.figures.timelines import draw_series
from caribou_game.results.result import Result
from caribou_game.views import palette
from caribou_game.views.map.harvest import CELL_COLOURS, HarvestMap, harvest_map
from caribou_game.views.map.layout import lay_out
from caribou_game.views.sentences.condition import left_out
from caribou_game.views.sentences.roads import cost_of_a_point
from caribou_game.views.series import undisturbed_series
from caribou_game.views.wording import data_label, money, percent, plan_name

#: The most periods that are drawn.
_MOST_PANELS = 12
#: A map's longer side. A narrow map gets this width too, which its heading needs.
_PANEL_INCHES = 3.1


def cutting_map(result: Result) -> Figure:
    """Map when each place is cut, with a small map for each period.

    Each map shows that period's cuts, the land that counts as disturbed after them, and the protected patches. Single
    cuts show if the sites have shapes or positions. Otherwise, and for a result saved by version 1.1.0 or earlier,
    whole patches are coloured.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        A map for each period, headed by its undisturbed share with roads closed and with roads kept. Of more than
        twelve periods, twelve are drawn, spread from the first to the last. If the last row has room, it also charts
        those shares.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``, or was saved without its disturbance by patch.
    """
    check_type(result, Result)
    painter = MapPainter(lay_out(result), _PANEL_INCHES)
    if (mapped := harvest_map(result, painter.layout)) is None:
        raise InputError(Fault("cutting_map", "the result has no disturbance by patch", "Solve again"))
    count = len(mapped.periods)
    shown = np.linspace(0, count - 1, min(count, _MOST_PANELS)).round().astype(int)
    notes = [mapped.note, left_out(result), *[f"{len(shown)} of the {count} periods are shown."] * (count > len(shown))]
    outcome = f"{percent(result.protected_share)} protected, revenue {money(result.revenue)}"
    title = f"When each place is cut. {plan_name(result.problem, result.target)}: {outcome}"
    data = data_label(result.synthetic, result.assumptions)
    size = (_PANEL_INCHES, painter.panel(0.75)[1])
    with titled_figure(title, data, len(shown), size, columns=4) as (figure, grid):
        figure.suptitle(figure.get_suptitle() + "\n", fontsize=13 if len(shown) > 2 else 10.5)
        for axes, period in zip(grid, shown, strict=True):
            _draw_period(axes, painter, mapped, period)
        painter.draw_scale_bar(grid[-1])
        _chart_in_spare_panels(figure, grid[-1], result)
        note = f"{cost_of_a_point(result)}\n{' '.join(notes)}".strip()
        add_legend(figure, painter.legend(mapped.legend, markers=False), note)
    return figure


def _chart_in_spare_panels(figure: Figure, last_map: Axes, result: Result) -> None:
    """Chart the undisturbed share over time, if the last row has room for two more panels."""
    place = last_map.get_subplotspec()
    assert place is not None
    rows, columns, last, _ = place.get_geometry()
    if rows * columns - (last + 1) < 2:
        return
    panel = figure.add_subplot(place.get_gridspec()[last + 1 :])
    panel.set_axis_off()
    # As an inset, the chart's labels do not push the maps apart.
    axes = panel.inset_axes((0.12, 0.17, 0.5, 0.8))
    series = undisturbed_series(result)
    handles, labels = zip(*draw_series(axes, series), strict=True)
    axes.legend(handles, labels, loc="center left", bbox_to_anchor=(1.01, 0.5))
    axes.set_title(series.title, size=10.5, weight="bold")
    axes.set_in_layout(False)


def _draw_period(axes: Axes, painter: MapPainter, mapped: HarvestMap, period: int) -> None:
    shading = mapped.shadings[period]
    if (raster := mapped.raster) is not None:
        low, high = raster.south_west, raster.north_east
        cells = (255 * to_rgba_array(CELL_COLOURS)).astype(np.uint8)[raster.classes[period]]
        axes.imshow(cells, extent=(low.real, high.real, low.imag, high.imag), zorder=2)
    painter.draw(axes, np.array(shading.colours)[shading.classes], annotated=False, patch_borders=raster is None)
    shares = mapped.shares[period]
    axes.set_title(mapped.periods[period], size=10.5, weight="bold", pad=5 + 11 * len(shares))
    axes.text(0.5, 1.005, "\n".join(shares), transform=axes.transAxes, ha="center", va="bottom", color=palette.GREY)
