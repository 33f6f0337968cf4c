"""Maps of plans, as in the paper's Figures 5 and 6, and of how much each patch matters."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.figure import Figure

from caribou_game.errors import Fault, InputError, listing
from caribou_game.figures.common import add_legend, check_type, titled_figure
from caribou_game.figures.map_painter import MapPainter
from caribou_game.landscape.settings import check_share
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result
from caribou_game.views.map.layout import lay_out
from caribou_game.views.palette import Shading, common_legend, importance_shading, plan_shading
from caribou_game.views.sentences.condition import caution, left_out, lowest
from caribou_game.views.series import disturbance_maps, importance_at
from caribou_game.views.wording import NAMES, amount, data_label, money, percent, plan_name, problem_name, stated


def protection_map(subject: Result | Comparison, target: float | None = None) -> Figure:
    """Map the protected patches, with the FMUs' borders, the road entries and the anchors.

    Parameters
    ----------
    subject : Result or Comparison
        One plan, or a comparison whose plans are drawn side by side.
    target : float, optional
        The target whose plans are drawn, as a fraction. It is needed only if there are plans at several targets.

    Returns
    -------
    matplotlib.figure.Figure
        One map for each plan, headed by its protected share, habitat and revenue.

    Raises
    ------
    InputError
        If ``subject`` is of another type or has no plan at ``target``, or if ``target`` is needed and missing.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=cg.Settings(split_sites=True))
    >>> result = cg.solve(landscape, problem=1, target=0.5)
    >>> figure = cg.figures.protection_map(result)
    >>> len(figure.axes)
    1
    """
    check_type(subject, Result, Comparison)
    results = _plans_at([subject] if isinstance(subject, Result) else subject.results, target)
    first = results[0]
    if len(results) == 1:
        return _maps(f"{first.title}\n{_outcome(first)}", first, [("", plan_shading(first.patches))], caution(results))
    panels = [
        (f"{problem_name(r.problem)}: {NAMES[r.problem].lower()}\n{_outcome(r)}", plan_shading(r.patches))
        for r in results
    ]
    return _maps(f"Protection at a target of {stated(first.target)}", first, panels, caution(results))


def importance_map(comparison: Comparison, target: float | None = None) -> Figure:
    """Map how often each patch is protected among a comparison's plans and their alternatives.

    Parameters
    ----------
    comparison : Comparison
        The result of ``caribou_game.compare`` with ``alternatives`` given.
    target : float, optional
        The target whose plans are drawn, as a fraction. It is needed only if there are plans at several targets.

    Returns
    -------
    matplotlib.figure.Figure
        A map in five classes, from patches that no plan protects to patches that every plan protects.

    Raises
    ------
    InputError
        If ``comparison`` is not a ``Comparison``, was made without ``alternatives`` or has no plan at ``target``, or if
        ``target`` is needed and missing.
    """
    check_type(comparison, Comparison)
    first = _plans_at(comparison.results, target)[0]
    if (counts := importance_at(comparison, first)) is None:
        remedy = "Compare with alternatives=N, or with --importance N"
        raise InputError(Fault("importance_map", "the comparison has not counted its plans", remedy))
    title = f"How often each patch is protected, in {counts['plans'].iloc[0]} plans at {stated(first.target)}"
    return _maps(title, first, [("", importance_shading(counts["frequency"].to_numpy()))])


def disturbance_map(result: Result) -> Figure:
    """Map the share of each patch that is disturbed by people or by fire.

    Parameters
    ----------
    result : Result
        A solved or evaluated plan.

    Returns
    -------
    matplotlib.figure.Figure
        Up to three maps: the first period, the period in which the range is least undisturbed, and the last.

    Raises
    ------
    InputError
        If ``result`` is not a ``Result``, or was saved without its disturbance by patch.
    """
    check_type(result, Result)
    if not (panels := disturbance_maps(result)):
        raise InputError(Fault("disturbance_map", "the result has no disturbance by patch", "Solve again"))
    title = f"The share of each patch that is disturbed by people or fire\n{plan_name(result.problem, result.target)}"
    return _maps(title, result, panels, left_out(result))


def _plans_at(results: list[Result], target: float | None) -> list[Result]:
    targets = sorted({result.target for result in results})
    if not targets:
        raise InputError(Fault("figures", "the comparison has no plan", "See its failures for the reasons"))
    if target is None and len(targets) == 1:
        return results
    remedy = f"Give one of the targets {listing(targets)}"
    if target is None:
        raise InputError(Fault("target", "there are plans at several targets", remedy))
    if chosen := [r for r in results if math.isclose(r.target, check_share("target", target))]:
        return chosen
    raise InputError(Fault("target", f"there is no plan at {target:g}", remedy))


def _outcome(result: Result) -> str:
    share = percent(result.protected_share)
    text = f"{share} protected, habitat {amount(result.habitat)}, revenue {money(result.revenue)}"
    return text if result.condition is None else f"{text}\n{lowest(result)} undisturbed at the lowest"


def _maps(title: str, result: Result, panels: list[tuple[str, Shading]], note: str = "") -> Figure:
    alone = len(panels) == 1
    painter = MapPainter(lay_out(result), 6.4 if alone else 3.9)
    width, height = painter.panel(0.2 if alone else 0.65)
    data = data_label(result.synthetic, result.assumptions)
    with titled_figure(title, data, len(panels), (max(width, 3.8), height)) as (figure, grid):
        for axes, (heading, shading) in zip(grid, panels, strict=True):
            painter.draw(axes, np.array(shading.colours)[shading.classes])
            axes.set_title(heading, size=8.5)
        classes = common_legend(shading for _, shading in panels)
        add_legend(figure, painter.legend(classes), f"{painter.layout.note} {note}".strip())
    return figure
