"""What a plan does to the forest over time."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from caribou_game.figures.canvas import add_legend, canvas, expect
from caribou_game.results.result import Result
from caribou_game.views.series import Series, age_series, habitat_series, harvest_series
from caribou_game.views.wording import problem_name, stated


def harvest_volume(result: Result) -> Figure:
    """The volume cut in each period, stacked by FMU."""

    def draw(axes: Axes, series: Series, k: int) -> Artist:
        table = series.table
        below = table.iloc[:, :k].sum(axis=1)
        axes.bar(table.index, table.iloc[:, k], 0.8 * series.step, below, color=series.colours[k])
        return Patch(color=series.colours[k])

    return _figure(result, harvest_series, draw)


def age_structure(result: Result) -> Figure:
    """The harvestable area in each age class, at the start and at the end."""

    def draw(axes: Axes, series: Series, k: int) -> Artist:
        middles = series.table.index + (0.3 + 0.4 * k) * series.step
        axes.bar(middles, series.table.iloc[:, k], 0.4 * series.step, color=series.colours[k])
        return Patch(color=series.colours[k])

    return _figure(result, age_series, draw)


def habitat_over_time(result: Result) -> Figure:
    """The habitat standing in each period under the plan's schedule [16], from cover and age."""

    def draw(axes: Axes, series: Series, k: int) -> Artist:
        return axes.plot(series.table.iloc[:, k], color=series.colours[k], marker="sov"[k], ms=4)[0]

    return _figure(result, habitat_series, draw)


def _figure(result: Result, make: Callable[[Result], Series], draw: Callable[[Axes, Series, int], Artist]) -> Figure:
    """A chart in which ``draw`` adds each column of the series and returns its mark for the legend."""
    expect(result, Result)
    series = make(result)
    title = f"{series.title}: {problem_name(result.problem).lower()} at {stated(result.target)}"
    with canvas(title, result.synthetic) as (figure, (axes,)):
        add_legend(figure, [(draw(axes, series, k), name) for k, name in enumerate(series.table.columns)])
        axes.set_xticks(series.ticks)
        axes.set(xlabel=series.x_label, ylabel=series.y_label, ylim=(0, 1.05 * axes.get_ylim()[1]))
        if not series.table.to_numpy().any():
            axes.set_ylim(0, 1)
            axes.text(0.5, 0.5, "There is none", transform=axes.transAxes, ha="center")
    return figure
