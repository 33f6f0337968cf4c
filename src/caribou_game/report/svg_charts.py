"""Compute the SVG coordinates of the report's charts. This avoids matplotlib, which is slow to load."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from caribou_game.report import habitat
from caribou_game.views import palette
from caribou_game.views.series import FEDERAL_LINE, Series, TradeOff, label_places, who_picks
from caribou_game.views.wording import NAMES, is_legible, problem_name

#: Room for the axes' text: left, right, top and bottom.
_MARGINS = (46, 14, 26, 40)
#: The size of a small chart. Three of them fit across the page.
_SMALL = (330, 230)
#: A labelled point: its colour, its place, a short label and a full name.
Mark = tuple[str, complex, str, str]


class Axis:
    """A linear scale from values to the pixels between ``start`` and ``end``, with ticks at round values."""

    def __init__(self, label: str, low: float, high: float, start: float, end: float) -> None:
        self.label, self.start, self.end = label, start, end
        self.low, self.high = low, high if high > low else low + 1
        rough = (self.high - self.low) / 6
        power = 10 ** math.floor(math.log10(rough))
        step = next(k * power for k in (1, 2, 5, 10) if k * power >= rough)
        decimals = max(0, -math.floor(math.log10(step) + 1e-9))
        counts = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        style = f"z,.{decimals}f" if is_legible(step) else "z.6g"
        self.ticks = [(self(k * step), format(k * step, style)) for k in counts]

    def __call__(self, value: float) -> float:
        return round(self.start + (self.end - self.start) * (value - self.low) / (self.high - self.low), 1)


@dataclass
class Chart:
    """Everything that the template draws, in pixels."""

    title: str
    width: int
    height: int
    x: Axis
    y: Axis
    #: Colour and label.
    legend: list[tuple[str, str]] = field(default_factory=list)
    #: Colour and path of each set of bars, or band.
    areas: list[tuple[str, str]] = field(default_factory=list)
    #: Colour and points.
    lines: list[tuple[str, list[complex]]] = field(default_factory=list)
    #: Colour, point, the place of its label, the label and its long form.
    points: list[tuple[str, complex, complex, str, str]] = field(default_factory=list)
    #: Colour, left end and label of each dashed horizontal line.
    reference_lines: list[tuple[str, complex, str]] = field(default_factory=list)

    def place(self, point: complex) -> complex:
        """The pixel of a point x + iy."""
        return complex(self.x(point.real), self.y(point.imag))


def _chart(title: str, labels: tuple[str, str], low: complex, high: complex, size: tuple[int, int]) -> Chart:
    left, right, top, bottom = _MARGINS
    y = Axis(labels[1], low.imag, high.imag, size[1] - bottom, top)
    left = max(left, 12 + 7 * max(len(text) for _, text in y.ticks))
    return Chart(title, *size, Axis(labels[0], low.real, high.real, left, size[0] - right), y)


def _series_chart(
    series: Series, heights: tuple[float, float], before: float, after: float, size: tuple[int, int] = _SMALL
) -> Chart:
    """An empty chart that reaches ``before`` and ``after`` steps beyond the series' ends."""
    index = series.table.index
    low = complex(index.min() - before * series.step, heights[0])
    high = complex(index.max() + after * series.step, heights[1])
    chart = _chart(series.title, (series.x_label, series.y_label), low, high, size)
    chart.x.ticks = [(chart.x(value), f"{value:g}") for value in series.ticks]
    chart.legend = list(zip(series.colours, series.table.columns, strict=True))
    return chart


def bar_chart(series: Series, *, stacked: bool) -> Chart:
    """A bar chart. Stacked bars are centred on each x value, and unstacked ones fill the class that starts there."""
    values = series.table.to_numpy()
    tops = values.cumsum(axis=1) if stacked else values
    before = 0.5 if stacked else 0.0
    chart = _series_chart(series, (0, 1.08 * tops.max()), before, 1 - before)
    width = 0.8 * series.step / (1 if stacked else values.shape[1])
    for k, colour in enumerate(series.colours):
        lefts = series.table.index + (0.1 - before) * series.step + (0 if stacked else k * width)
        boxes = [
            f"M{chart.x(left)} {chart.y(base)}V{chart.y(top)}H{chart.x(left + width)}V{chart.y(base)}z"
            for left, base, top in zip(lefts, (tops - values)[:, k], tops[:, k], strict=True)
        ]
        chart.areas.append((colour, "".join(boxes)))
    return chart


def line_chart(series: Series, size: tuple[int, int] = _SMALL) -> Chart:
    """A chart with a line for each column, and the series' uncertainty band and reference lines."""
    chart = _series_chart(series, series.limits or (0, 1.08 * np.nanmax(series.table.to_numpy())), 0.2, 0.2, size)
    if (band := series.band) is not None:
        years = series.table.index.to_numpy()
        outline = map(chart.place, np.r_[years + 1j * band.low, (years + 1j * band.high)[::-1]])
        chart.areas.append((palette.BAND, "M" + " ".join(f"{p.real} {p.imag}" for p in outline) + "z"))
        chart.legend.append((palette.BAND, band.label))
    chart.reference_lines = [
        (line.colour, chart.place(complex(line.start, line.height)), line.label) for line in series.reference_lines
    ]
    for colour, (_, column) in zip(series.colours, series.table.items(), strict=True):
        known = column.dropna()
        chart.lines.append((colour, [chart.place(point) for point in known.index + 1j * known.to_numpy()]))
    return chart


def _scatter(title: str, labels: tuple[str, str], points: np.ndarray, least: float, size: tuple[int, int]) -> Chart:
    """An empty chart whose axes enclose the points, with a margin.

    So that nearly equal points do not look far apart, the margin is computed as if they spanned at least the fraction
    ``least`` of their largest value.
    """
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    span = high - low
    margin = 0.14 * complex(max(span.real, least * abs(high.real)), max(span.imag, least * high.imag))
    return _chart(title, labels, low - margin, high + margin, size)


def choices_chart(choices: pd.DataFrame, plan: complex, percent_per_score: float) -> Chart:
    """A chart of habitat against the largest loss, with a line through the leader's choices.

    ``plan`` marks the solved plan. Its real part is the largest loss, and its imaginary part is the habitat.
    ``percent_per_score`` turns a habitat score into a percentage of the range's.
    """
    points = np.r_[choices["largest_loss"] + 1j * choices["habitat"], plan]
    points = 100 * points.real + 1j * percent_per_score * points.imag
    labels = ("Largest loss of any company (%)", habitat.AXIS)
    chart = _scatter("Habitat against the largest loss", labels, points, 0.5 if len(choices) < 2 else 0.1, (420, 270))
    *pixels, planned = map(chart.place, points)
    chart.lines.append((palette.BLUE, pixels))
    chart.points.append((palette.INK, planned, planned, "", "The solved plan"))
    return chart


def trade_off_chart(trade_off: TradeOff, percent_per_score: float) -> Chart:
    """A chart of habitat against revenue, with the frontier and a numbered point for each problem's plan."""
    plans = {k: complex(point.real, percent_per_score * point.imag) for k, point in trade_off.plans.items()}
    frontier = trade_off.frontier.real + 1j * percent_per_score * trade_off.frontier.imag
    points = np.r_[list(plans.values()), frontier]
    chart = _scatter("Habitat against revenue", (trade_off.x_label, habitat.AXIS), points, 0.01, (420, 320))
    chart.legend = list(dict.fromkeys(map(who_picks, plans)))
    if len(frontier):
        chart.lines.append((palette.GREY, [chart.place(point) for point in frontier]))
    marks = [(who_picks(k)[0], point, str(k), f"{problem_name(k)}: {NAMES[k]}") for k, point in plans.items()]
    return _numbered(chart, marks)


def scenario_chart(plans: dict[int, complex], labels: tuple[str, str]) -> Chart:
    """A chart of a sweep's plans. ``plans`` maps a scenario's number to revenue + i (percentage of habitat)."""
    points = np.array([*plans.values()])
    chart = _scatter("Habitat against revenue", labels, points, 0.01, (420, 320))
    chart.legend = [(palette.BLUE, "A scenario's plan. The axes do not start at zero")]
    return _numbered(chart, [(palette.BLUE, point, str(k), f"Scenario {k}") for k, point in plans.items()])


def spending_chart(curve: np.ndarray, marks: list[Mark], labels: tuple[str, str]) -> Chart:
    """A chart of the undisturbed share that spending on restoration buys. A point is cost + i (percentage)."""
    points = np.r_[curve, [point for _, point, _, _ in marks]]
    heights = np.r_[points.imag, FEDERAL_LINE.height]
    low, high = (
        complex(-0.03 * points.real.max(), heights.min() - 4),
        complex(1.04 * points.real.max(), heights.max() + 4),
    )
    chart = _chart("Undisturbed share against spending", labels, low, high, (420, 280))
    chart.lines.append((palette.GREY, [chart.place(point) for point in curve]))
    chart.reference_lines.append(
        (FEDERAL_LINE.colour, chart.place(complex(low.real, FEDERAL_LINE.height)), FEDERAL_LINE.label)
    )
    chart.legend = [(colour, f"{label}: {name}") for colour, _, label, name in marks]
    for (colour, point, label, name), offset in zip(marks, (-3 - 19j, 16 + 9j), strict=False):  # clear of the curve
        chart.points.append((colour, chart.place(point), chart.place(point) + offset, label, name))
    return chart


def _numbered(chart: Chart, marks: list[Mark]) -> Chart:
    """Add labelled points to the chart."""
    pixels = np.array([chart.place(point) for _, point, _, _ in marks])
    places = label_places(pixels.conj(), 15).conj().round(1)
    for (colour, _, label, name), pixel, place in zip(marks, pixels, places, strict=True):
        chart.points.append((colour, pixel, place, label, name))
    return chart
