"""Write every figure of a landscape, a result, a comparison or a sweep."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from caribou_game.figures.common import SIGNATURE, one_font_warning, render
from caribou_game.figures.harvest import cutting_map
from caribou_game.figures.inputs import input_maps
from caribou_game.figures.maps import disturbance_map, importance_map, protection_map
from caribou_game.figures.studies import trade_off
from caribou_game.figures.timelines import (
    age_structure,
    habitat_over_time,
    harvest_volume,
    herd_growth,
    undisturbed_share,
)
from caribou_game.files import StrPath, write_files
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result
from caribou_game.results.sweep import Sweep
from caribou_game.views.replaceable import check_own_files

_PLAN_FIGURES: dict[str, Callable[[Result], Figure]] = {
    "map": protection_map,
    "harvest": harvest_volume,
    "ages": age_structure,
    "habitat": habitat_over_time,
}
_CONDITION_FIGURES: dict[str, Callable[[Result], Figure]] = {
    "undisturbed": undisturbed_share,
    "disturbance": disturbance_map,
    "cutting": cutting_map,
    "herd": herd_growth,
}


def write_figures(subject: Landscape | Result | Comparison | Sweep, folder: StrPath, kind: str) -> list[Path]:
    """Write the figures in the format ``kind``, replacing only earlier figures, and return their paths."""
    makers = {f"{name}.{kind}": make for name, make in _figure_makers(subject).items()}
    check_own_files(folder, makers, SIGNATURE.encode())
    with one_font_warning():
        write_files(folder, {name: render(make(), kind) for name, make in makers.items()})
    return [Path(folder) / name for name in makers]


def _figure_makers(subject: Landscape | Result | Comparison | Sweep) -> dict[str, Callable[[], Figure]]:
    """For each figure of the subject, its file name without a suffix and the function that draws it."""
    if isinstance(subject, Landscape):
        return {"inputs": partial(input_maps, subject)}
    if isinstance(subject, Result):
        wanted = _PLAN_FIGURES | ({} if subject.condition is None else _CONDITION_FIGURES)
        return {name: partial(make, subject) for name, make in wanted.items()}
    if isinstance(subject, Sweep):
        plans = [(k, result) for k, result in enumerate(subject.results, 1) if result is not None]
        return {f"scenario-{k}-{name}": make for k, result in plans for name, make in _figure_makers(result).items()}
    makers: dict[str, Callable[[], Figure]] = {"trade-off": partial(trade_off, subject)}
    for result in subject.results:
        prefix = f"target-{result.target:g}-" if len(subject.targets) > 1 else ""
        makers[f"{prefix}maps"] = partial(protection_map, subject, result.target)
        if subject.importance is not None:
            makers[f"{prefix}importance"] = partial(importance_map, subject, result.target)
        makers |= {f"{prefix}problem-{result.problem}-{name}": m for name, m in _figure_makers(result).items()}
    return makers
