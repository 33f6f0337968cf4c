"""The report's maps, as SVG paths and the ways to colour them."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result
from caribou_game.views.map.layout import Layout
from caribou_game.views.palette import Shading, importance_shading
from caribou_game.views.series import importance_at
from caribou_game.views.wording import counted, stated

#: The map's longer side in SVG units. Coordinates are whole numbers of them.
SIDE = 2000


@dataclass(frozen=True, eq=False)
class View:
    """One way to colour the map: a plan, the habitat, or the patches' importance."""

    name: str
    caption: str
    title: str
    shading: Shading
    #: By label, each patch's figure.
    figures: dict[str, list[str]] = field(default_factory=dict)
    #: The plan shown, if it is one.
    result: Result | None = None
    target: float | None = None


def importance_view(comparison: Comparison, result: Result) -> View | None:
    """How often each patch is protected at a result's target, if the comparison counted that."""
    if (counts := importance_at(comparison, result)) is None:
        return None
    return frequency_view("Importance", counts, result.target)


def frequency_view(name: str, counts: pd.DataFrame, target: float | None = None) -> View:
    """A map of ``counts``, which has each patch's ``plans``, ``protected_in`` and ``frequency``."""
    plans = counted(counts["plans"].iloc[0], "plan")
    title = f"How often each patch is protected, in {plans}{'' if target is None else f' at {stated(target)}'}"
    figures = {"Protected in": [f"{times} of {plans}" for times in counts["protected_in"]]}
    shading = importance_shading(counts["frequency"].to_numpy())
    return View(name, "Across the plans", title, shading, figures, target=target)


class Drawing:
    """A map's layout converted to SVG units, in which the y axis points down."""

    def __init__(self, layout: Layout, name: str = "fmu") -> None:
        #: The page defines each FMU's shape once, with this name and the FMU's number as its id.
        self.name = name
        self.layout = layout
        self.width, self.height = round(SIDE * layout.corner.real), round(SIDE * layout.corner.imag)
        self.fmus = layout.fmus
        self.paths = ["".join(f"{self.line(ring)}z" for ring in rings) for rings in layout.rings]
        self.links = "".join(f"M{self.at(a)} {self.at(b)}" for a, b in layout.links)
        self.marker = round(SIDE * float(np.clip(0.3 * layout.patch_width, 0.008, 0.016)))
        bar = layout.scale_bar()
        self.scale_bar = bar and (round(SIDE * bar[0]), bar[1])

    def at(self, point: complex) -> str:
        """A point's coordinates."""
        return f"{round(SIDE * point.real)} {self.height - round(SIDE * point.imag)}"

    def line(self, points: np.ndarray) -> str:
        """A path through the points."""
        steps = np.diff((SIDE * points).round()).tolist()
        moves = " ".join(f"{step.real:z.0f} {-step.imag:z.0f}" for step in steps if step)
        return f"M{self.at(complex(points[0]))}l{moves or '0 0'}"

    def joined(self, members: np.ndarray) -> str:
        """One path for several patches."""
        return "".join(self.paths[j] for j in members)

    def layers(self, members: np.ndarray, shading: Shading) -> list[tuple[str, str]]:
        """A colour and an SVG path for each class among the patches ``members``.

        The commonest class comes first and has an empty path, because it is drawn as the background of the others.
        """
        classes = shading.classes[members]
        kinds, counts = np.unique(classes, return_counts=True)
        base, *others = kinds[np.argsort(-counts)]
        return [
            (shading.colours[base], ""),
            *((shading.colours[k], self.joined(members[classes == k])) for k in others),
        ]
