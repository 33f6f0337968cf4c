"""Charts across plans: the paper's Figures 4 and 7."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from caribou_game.errors import Fault, InputError, listing
from caribou_game.figures.common import add_legend, check_type, titled_figure
from caribou_game.results.comparison import Comparison
from caribou_game.results.frontier import Frontier
from caribou_game.results.result import GAMES
from caribou_game.views import palette
from caribou_game.views.series import TradeOff, label_places, trade_offs, who_picks
from caribou_game.views.wording import NAMES, Scale, data_label, shortened, stated

_CURVES = {
    "revenue": ("Patches picked for revenue", palette.ORANGE, "o-"),
    "habitat": ("Patches picked for habitat", palette.BLUE, "s--"),
}


def trade_off(subject: Frontier | Comparison) -> Figure:
    """Chart protected habitat against harvest revenue.

    Parameters
    ----------
    subject : Frontier or Comparison
        The result of ``caribou_game.frontier`` or ``caribou_game.compare``.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each target. The frontier is a line, and each problem's plan is a numbered point.

    Raises
    ------
    InputError
        If ``subject`` is of another type, or has no plan.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=cg.Settings(split_sites=True))
    >>> comparison = cg.compare(landscape, [0.5], problems=[1, 7], frontier_points=0)
    >>> cg.figures.trade_off(comparison).axes[0].get_title()
    'Target of 50%'
    """
    check_type(subject, Frontier, Comparison)
    if not (panels := trade_offs(subject)):
        raise InputError(Fault("trade_off", "there is no plan to draw", "Solve a problem that has one"))
    size = (6.4 if len(panels) == 1 else 4.8, 4.4)
    data = data_label(subject.results[0].synthetic, subject.results[0].assumptions)
    with titled_figure("Habitat against revenue", data, len(panels), size) as (figure, grid):
        handles: dict[str, Artist] = {}
        for axes, panel in zip(grid, panels, strict=True):
            handles |= _draw_trade_off(axes, panel)
        key = [f"{k} {NAMES[k]}" for k in sorted({problem for panel in panels for problem in panel.plans})]
        note = "\n".join("   ·   ".join(line) for line in (key[:4], key[4:]) if line)
        add_legend(figure, [(mark, label) for label, mark in handles.items()], note)
    return figure


def _draw_trade_off(axes: Axes, panel: TradeOff) -> dict[str, Artist]:
    """Draw one target, and return its legend handles by their labels."""
    handles: dict[str, Artist] = {}
    if len(curve := panel.frontier):
        (handles["The best trade-offs found"],) = axes.plot(curve.real, curve.imag, ".-", color=palette.GREY)
    for problem, point in panel.plans.items():
        colour, label = who_picks(problem)
        shape = "D" if problem in GAMES else "o"
        (handles[label],) = axes.plot(point.real, point.imag, shape, color=colour, ms=8, mec="white")
    axes.margins(0.12)
    axes.set(title=f"Target of {stated(panel.target)}", xlabel=panel.x_label, ylabel=panel.y_label)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.locator_params(nbins=6)
    # Labels are placed in typographic points, on axes of about this size.
    across, up = 260 / np.ptp(axes.get_xlim()), 240 / np.ptp(axes.get_ylim())
    points = np.array([complex(across * p.real, up * p.imag) for p in panel.plans.values()])
    for (problem, point), offset in zip(panel.plans.items(), label_places(points, 13) - points, strict=True):
        line = {"arrowstyle": "-", "color": palette.GREY, "lw": 0.6, "shrinkA": 0, "shrinkB": 4}
        label_at = (offset.real, offset.imag)
        text = axes.annotate(
            str(problem), (point.real, point.imag), label_at, textcoords="offset points", arrowprops=line
        )
        text.set(ha="center", va="center", weight="bold", color=who_picks(problem)[0], size=10)
    return handles


def revenue_curves(curves: pd.DataFrame) -> Figure:
    """Chart each company's revenue against the protected share of its FMU.

    Parameters
    ----------
    curves : pandas.DataFrame
        The table that ``caribou_game.curves`` returns, or some of its rows. It needs the columns ``fmu``,
        ``maximises``, ``protected_share`` and ``revenue``.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each FMU, with a line for patches picked for revenue and a line for patches picked for habitat.

    Raises
    ------
    InputError
        If ``curves`` is not a table, is empty or lacks one of those columns.
    """
    check_type(curves, pd.DataFrame)
    if missing := [name for name in ("fmu", "maximises", "protected_share", "revenue") if name not in curves]:
        remedy = "Give the table that caribou_game.curves returns"
        raise InputError(Fault("revenue_curves", f"the table has no column {listing(missing)}", remedy))
    if curves.empty:
        raise InputError(Fault("revenue_curves", "the table is empty", "Give the rows of at least one FMU"))
    fmus, scale = curves.groupby("fmu", sort=False), Scale.of(curves["revenue"].abs().max())
    objectives = [objective for objective in _CURVES if objective in set(curves["maximises"])]
    data = data_label("synthetic" in curves and bool(curves["synthetic"].any()))
    with titled_figure("What protection costs each company", data, len(fmus), (3.3, 3.0), 4) as (figure, grid):
        handles = {}
        for axes, (fmu, rows) in zip(grid, fmus, strict=True):
            for objective in objectives:
                label, colour, style = _CURVES[objective]
                own = rows[rows["maximises"] == objective].dropna(subset="revenue").sort_values("protected_share")
                revenue = own["revenue"] / scale.size
                (handles[label],) = axes.plot(own["protected_share"], revenue, style, color=colour, ms=3)
            if rows["revenue"].isna().all():
                axes.text(0.5, 0.5, "No level has a plan", transform=axes.transAxes, ha="center")
            axes.set(title=shortened(str(fmu), 36), xlabel="Protected share of the FMU", xlim=(0, 1))
            axes.set_ylabel(scale.label("Revenue"))
            axes.set_ylim(bottom=min(0, rows["revenue"].min() / scale.size))
            axes.xaxis.set_major_formatter(PercentFormatter(1))
        add_legend(figure, [(mark, label) for label, mark in handles.items()])
    return figure
