"""A plan's map in each period: the protected land, the cuts and the disturbed land."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from PIL import Image

from caribou_game.report.svg_maps import SIDE, Drawing
from caribou_game.results.result import Result
from caribou_game.views.map.harvest import CELL_COLOURS, OPEN, PROTECTED, HarvestMap, harvest_map
from caribou_game.views.palette import Shading, plan_shading


@dataclass(frozen=True, eq=False)
class PlanMap:
    """The page defines a plan's images once, under ``id``, and every map of the plan refers to them."""

    id: str
    result: Result
    drawing: Drawing

    @cached_property
    def harvest(self) -> HarvestMap | None:
        """The periods, unless the result was saved without its disturbance."""
        return harvest_map(self.result, self.drawing.layout)

    @property
    def has_cuts(self) -> bool:
        """Whether there are cuts to show period by period."""
        return self.harvest is not None and len(self.result.schedule) > 0

    @property
    def worst(self) -> int | None:
        """The period with least undisturbed, if single cuts can be drawn. Otherwise only protection is mapped."""
        if self.harvest is None or self.harvest.raster is None or self.result.condition is None:
            return None
        return int(self.result.condition["undisturbed"].argmin())

    def shading(self, period: int | None) -> Shading:
        """The patches' colours in a period, or those of protection alone, which can share a legend with them."""
        if period is not None and self.harvest is not None:
            return self.harvest.shadings[period]
        plain = plan_shading(self.result.patches)
        return replace(plain, colours=(OPEN, plain.colours[1], PROTECTED, plain.colours[3]))

    @property
    def legend(self) -> list[tuple[str, str]]:
        """The legend of the map of :attr:`worst`."""
        return self.shading(None).legend if self.worst is None or not self.harvest else self.harvest.legend

    @property
    def images(self) -> dict[int, str]:
        """By period that is shown, its raster as a PNG file in base 64."""
        if self.harvest is None or self.harvest.raster is None:
            return {}
        periods = enumerate(self.harvest.raster.classes)
        return {t: _png(classes) for t, classes in periods if self.has_cuts or t == self.worst}

    @property
    def box(self) -> dict[str, float]:
        """Where the images lie on the drawing."""
        assert self.harvest is not None
        assert self.harvest.raster is not None
        low, high = SIDE * self.harvest.raster.south_west, SIDE * self.harvest.raster.north_east
        box = {"x": low.real, "y": self.drawing.height - high.imag}
        box |= {"width": (high - low).real, "height": (high - low).imag}
        return {name: round(value, 1) for name, value in box.items()}


def _png(classes: np.ndarray) -> str:
    image = Image.fromarray(classes)
    image.putpalette(b"".join(bytes.fromhex(colour[1:]) for colour in CELL_COLOURS), "RGBA")
    content = io.BytesIO()
    image.save(content, "png")
    return base64.b64encode(content.getvalue()).decode()
