"""What a plan does to the forest and the herd over time."""

from __future__ import annotations

from collections.abc import Callable

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from caribou_game.figures.common import add_legend, check_type, titled_figure
from caribou_game.results.result import Result
from caribou_game.views import palette
from caribou_game.views.sentences.condition import NATIONAL_AVERAGE, caution, left_out
from caribou_game.views.sentences.roads import cost_of_a_point
from caribou_game.views.series import (
    Series,
    age_series,
    habitat_share_series,
    harvest_series,
    herd_series,
    undisturbed_series,
)
from caribou_game.views.wording import data_label, plan_name


def harvest_volume(result: Result) -> Figure:
    """Chart the volume of timber that is cut in each period.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        Bars of volume in m³, stacked by FMU. With more than eight FMUs, those that cut least share one colour.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=cg.Settings(split_sites=True))
    >>> result = cg.solve(landscape, problem=1, target=0.5)
    >>> figure = cg.figures.harvest_volume(result)
    >>> figure.axes[0].get_xlabel()
    'Year in which the period starts'
    """

    def draw(axes: Axes, series: Series, k: int) -> Artist:
        table = series.table
        below = table.iloc[:, :k].sum(axis=1)
        axes.bar(table.index, table.iloc[:, k], 0.8 * series.step, below, color=series.colours[k])
        return Patch(color=series.colours[k])

    return _figure(result, harvest_series, draw)


def age_structure(result: Result) -> Figure:
    """Chart the age structure of the harvestable forest before and after the plan.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        Bars of the area in hectares in each age class, at the start and at the end of the horizon.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``.
    """

    def draw(axes: Axes, series: Series, k: int) -> Artist:
        middles = series.table.index + (0.3 + 0.4 * k) * series.step
        axes.bar(middles, series.table.iloc[:, k], 0.4 * series.step, color=series.colours[k])
        return Patch(color=series.colours[k])

    return _figure(result, age_series, draw)


def habitat_over_time(result: Result) -> Figure:
    """Chart the habitat that stands in each period under the plan's harvests.

    Habitat is scored from each stand's cover type and age, as in the paper's equation 16.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        Lines of the habitat with no harvest, under the plan, and on protected land alone, in percent of the range's
        at the start.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``.
    """
    return _figure(result, habitat_share_series, _line)


def undisturbed_share(result: Result) -> Figure:
    """Chart the share of the range that is undisturbed in each period.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        Lines of the share with no harvest, and under the plan with roads closed and kept, in percent. Dashed lines
        mark today's share, before any planned cut, the federal threshold of 65%, and ``min_undisturbed`` if it is set.
        A note gives the estimated cost of one more point, if the result has it.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``, or was saved without the range's condition.
    """
    check_type(result, Result)
    return _figure(result, undisturbed_series, _line, f"{cost_of_a_point(result)}\n{caution([result])}".strip())


def herd_growth(result: Result) -> Figure:
    """Chart the yearly growth of an average boreal herd at the plan's level of disturbance.

    This is a national average, not a forecast for any one herd.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        A line of the growth rate, where 1 is a stable herd, and a band that holds 95% of single herds.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``, or was saved without the range's condition.
    """
    check_type(result, Result)
    return _figure(result, herd_series, _line, f"{NATIONAL_AVERAGE} {left_out(result)}")


def _line(axes: Axes, series: Series, k: int) -> Artist:
    return axes.plot(series.table.iloc[:, k], color=series.colours[k], marker="sov"[k], ms=4)[0]


def _figure(
    result: Result, make: Callable[[Result], Series], draw: Callable[[Axes, Series, int], Artist], note: str = ""
) -> Figure:
    """Chart the series that ``make`` returns. ``draw`` plots one of its columns and returns the legend handle."""
    check_type(result, Result)
    series = make(result)
    title = f"{series.title}\n{plan_name(result.problem, result.target)}"
    with titled_figure(title, data_label(result.synthetic, result.assumptions)) as (figure, (axes,)):
        add_legend(figure, draw_series(axes, series, draw), note)
    return figure


def draw_series(
    axes: Axes, series: Series, draw: Callable[[Axes, Series, int], Artist] = _line
) -> list[tuple[Artist, str]]:
    """Chart a series on ``axes``, and return the entries for its legend."""
    handles = [(draw(axes, series, k), name) for k, name in enumerate(series.table.columns)]
    years = series.table.index
    if (band := series.band) is not None:
        handles.append((axes.fill_between(years, band.low, band.high, color=palette.BAND, lw=0), band.label))
    for line in series.reference_lines:
        ends = [line.start, years.max() + 0.2 * series.step]
        handles.append((axes.plot(ends, [line.height] * 2, "--", color=line.colour, lw=1)[0], line.label))
    axes.set_xticks(series.ticks)
    axes.set(xlabel=series.x_label, ylabel=series.y_label, ylim=series.limits or (0, 1.05 * axes.get_ylim()[1]))
    if not series.limits and not series.table.to_numpy().any():
        axes.set_ylim(0, 1)
        axes.text(0.5, 0.5, "There is none", transform=axes.transAxes, ha="center")
    return handles
