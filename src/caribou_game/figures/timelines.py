"""What a plan does to the forest and the herd over time."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from caribou_game.figures.canvas import add_legend, canvas, expect
from caribou_game.results.result import Result
from caribou_game.views import palette
from caribou_game.views.sentences.condition import NATIONAL_AVERAGE, caution, left_out
from caribou_game.views.series import (
    Series,
    age_series,
    habitat_series,
    harvest_series,
    herd_series,
    undisturbed_series,
)
from caribou_game.views.wording import plan_name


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
    return _figure(result, habitat_series, _line)


def undisturbed_share(result: Result) -> Figure:
    """The undisturbed share in each period, beside that with no harvest, against the federal threshold."""
    expect(result, Result)
    return _figure(result, undisturbed_series, _line, caution([result]))


def herd_growth(result: Result) -> Figure:
    """The national average of a herd's growth at the plan's disturbance, and the scatter of single herds."""
    expect(result, Result)
    return _figure(result, herd_series, _line, f"{NATIONAL_AVERAGE} {left_out(result)}")


def _line(axes: Axes, series: Series, k: int) -> Artist:
    return axes.plot(series.table.iloc[:, k], color=series.colours[k], marker="sov"[k], ms=4)[0]


def _figure(
    result: Result, make: Callable[[Result], Series], draw: Callable[[Axes, Series, int], Artist], note: str = ""
) -> Figure:
    """A chart in which ``draw`` adds each column of the series and returns its mark for the legend."""
    expect(result, Result)
    series = make(result)
    with canvas(f"{series.title}\n{plan_name(result.problem, result.target)}", result.synthetic) as (figure, (axes,)):
        marks = [(draw(axes, series, k), name) for k, name in enumerate(series.table.columns)]
        years = series.table.index
        if (band := series.band) is not None:
            marks.append((axes.fill_between(years, band.low, band.high, color=palette.BAND, lw=0), band.label))
        for rule in series.rules:
            ends = [rule.start, years.max() + 0.2 * series.step]
            marks.append((axes.plot(ends, [rule.height] * 2, "--", color=rule.colour, lw=1)[0], rule.label))
        add_legend(figure, marks, note)
        axes.set_xticks(series.ticks)
        axes.set(xlabel=series.x_label, ylabel=series.y_label, ylim=series.limits or (0, 1.05 * axes.get_ylim()[1]))
        if not series.limits and not series.table.to_numpy().any():
            axes.set_ylim(0, 1)
            axes.text(0.5, 0.5, "There is none", transform=axes.transAxes, ha="center")
    return figure
