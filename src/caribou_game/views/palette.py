"""Colours that stay distinct under colour blindness, and the classes in which maps use them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

INK = "#1e2a2a"
GREY = "#66706e"
GREEN = "#48a283"
BLUE = "#0072b2"
ORANGE = "#d55e00"
SAND = "#f0e6cc"
#: Transparent enough for grid lines to show through.
BAND = "#0072b22b"
#: Based on Okabe and Ito's palette for colour blindness.
SERIES = (BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", ORANGE, "#f0e442", GREY)
#: From light to dark.
GREENS = ("#f4f1dc", "#c4ddb0", "#7dbb91", "#358f76", "#12564b")
BLUES = ("#f3f1e7", "#c3d9e8", "#82b1d6", "#4c8cc4", "#1c5596")
BROWNS = ("#f6f3e6", "#f3d5a4", "#e5a55f", "#c26a2b", "#7f3410")
_FIFTHS = tuple(f"{low}–{low + 20}%" for low in range(0, 100, 20))


@dataclass(frozen=True, eq=False)
class Shading:
    """How a map is coloured. ``classes`` has each patch's class, which indexes ``colours`` and ``labels``."""

    classes: np.ndarray
    colours: tuple[str, ...]
    labels: tuple[str, ...]

    @property
    def legend(self) -> list[tuple[str, str]]:
        """The colour and label of each class that is in use."""
        return [(self.colours[k], self.labels[k]) for k in np.unique(self.classes)[::-1]]


def common_legend(shadings: Iterable[Shading]) -> list[tuple[str, str]]:
    """One legend for several maps of the same kind."""
    first, *others = shadings
    return Shading(np.concatenate([s.classes for s in (first, *others)]), first.colours, first.labels).legend


def plan_shading(patches: pd.DataFrame) -> Shading:
    """Colour patches as protected or open. Locked patches are darker."""
    classes = 2 * patches["protected"].to_numpy(dtype=int) + (patches["lock"] != "").to_numpy()
    labels = ("Open to harvest", "Locked open", "Protected", "Locked as protected")
    return Shading(classes, (SAND, "#d2b071", GREEN, "#1b6654"), labels)


def habitat_shading(patches: pd.DataFrame) -> Shading:
    """Colour patches by habitat per hectare, in five equal classes up to the highest value."""
    density = (patches["habitat"] / patches["area_ha"]).to_numpy()
    classes = (5 * density / (density.max() or 1)).astype(int).clip(0, 4)
    return Shading(classes, GREENS, _FIFTHS)


def disturbance_shading(disturbed: np.ndarray) -> Shading:
    """The disturbed share of each patch, in fifths."""
    return Shading((5 * disturbed).astype(int).clip(0, 4), BROWNS, _FIFTHS)


def difference_shading(own: pd.Series, best: pd.Series) -> Shading:
    """Where a plan and the best plan agree, and where only one of them protects."""
    labels = ("Open in both", "Only the best plan", "Only this plan", "Protected in both")
    return Shading((2 * own + best).to_numpy(dtype=int), (SAND, BLUE, ORANGE, GREEN), labels)


def importance_shading(frequency: np.ndarray) -> Shading:
    """How often each patch is protected. Never and always have classes of their own."""
    classes = np.where(frequency >= 1, 4, np.ceil(3 * frequency - 1e-9)).astype(int)
    labels = (
        "In no plan",
        "In up to a third",
        "In up to two thirds",
        "In more, but not all",
        "In every plan",
    )
    return Shading(classes, BLUES, labels)
