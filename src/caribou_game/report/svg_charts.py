"""The report's charts, as coordinates for SVG. They do without matplotlib, which loads slowly."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from caribou_game.views import palette
from caribou_game.views.series import Series, TradeOff, label_places, picker
from caribou_game.views.wording import NAMES, is_legible, problem_name

#: Room for the axes' text: left, right, top and bottom.
_MARGINS = (46, 14, 26, 40)


class Axis:
    """Maps values onto the pixels from ``start`` to ``end``, and has round ticks."""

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
    #: Colour and path.
    bars: list[tuple[str, str]] = field(default_factory=list)
    #: Colour and points.
    lines: list[tuple[str, list[complex]]] = field(default_factory=list)
    #: Colour, point, the place of its label, the label and its long form.
    points: list[tuple[str, complex, complex, str, str]] = field(default_factory=list)

    def place(self, point: complex) -> complex:
        """The pixel of a point x + iy."""
        return complex(self.x(point.real), self.y(point.imag))


def _chart(title: str, of: Series | TradeOff, low: complex, high: complex, size: tuple[int, int]) -> Chart:
    left, right, top, bottom = _MARGINS
    y = Axis(of.y_label, low.imag, high.imag, size[1] - bottom, top)
    left = max(left, 12 + 7 * max(len(text) for _, text in y.ticks))
    return Chart(title, *size, Axis(of.x_label, low.real, high.real, left, size[0] - right), y)


def _series_chart(series: Series, top: float, before: float, after: float) -> Chart:
    """An empty chart that reaches ``before`` and ``after`` steps beyond the series' ends."""
    index = series.table.index
    low = complex(index.min() - before * series.step, 0)
    high = complex(index.max() + after * series.step, 1.08 * top)
    chart = _chart(series.title, series, low, high, (330, 230))
    chart.x.ticks = [(chart.x(value), f"{value:g}") for value in series.ticks]
    chart.legend = list(zip(series.colours, series.table.columns, strict=True))
    return chart


def bar_chart(series: Series, *, stacked: bool) -> Chart:
    """Bars stacked on each row's value, or side by side across the class that starts there."""
    values = series.table.to_numpy()
    tops = values.cumsum(axis=1) if stacked else values
    before = 0.5 if stacked else 0.0
    chart = _series_chart(series, tops.max(), before, 1 - before)
    width = 0.8 * series.step / (1 if stacked else values.shape[1])
    for k, colour in enumerate(series.colours):
        lefts = series.table.index + (0.1 - before) * series.step + (0 if stacked else k * width)
        boxes = [
            f"M{chart.x(left)} {chart.y(base)}V{chart.y(top)}H{chart.x(left + width)}V{chart.y(base)}z"
            for left, base, top in zip(lefts, (tops - values)[:, k], tops[:, k], strict=True)
        ]
        chart.bars.append((colour, "".join(boxes)))
    return chart


def line_chart(series: Series) -> Chart:
    """A line for each column."""
    chart = _series_chart(series, series.table.to_numpy().max(), 0.2, 0.2)
    for colour, (_, column) in zip(series.colours, series.table.items(), strict=True):
        chart.lines.append((colour, [chart.place(point) for point in column.index + 1j * column.to_numpy()]))
    return chart


def trade_off_chart(trade_off: TradeOff) -> Chart:
    """The problems' plans, numbered, under the frontier."""
    points = np.r_[list(trade_off.plans.values()), trade_off.frontier]
    low, high = (complex(end(points.real), end(points.imag)) for end in (np.min, np.max))
    span = high - low
    margin = 0.14 * complex(max(span.real, 0.01 * abs(high.real)), max(span.imag, 0.01 * high.imag))
    chart = _chart("Habitat against revenue", trade_off, low - margin, high + margin, (420, 320))
    chart.legend = list(dict.fromkeys(map(picker, trade_off.plans)))
    if len(trade_off.frontier):
        chart.lines.append((palette.GREY, [chart.place(point) for point in trade_off.frontier]))
    pixels = np.array([chart.place(point) for point in trade_off.plans.values()])
    labels = label_places(pixels.conj(), 15).conj().round(1)
    for problem, pixel, label in zip(trade_off.plans, pixels, labels, strict=True):
        name = f"{problem_name(problem)}: {NAMES[problem]}"
        chart.points.append((picker(problem)[0], pixel, label, str(problem), name))
    return chart
