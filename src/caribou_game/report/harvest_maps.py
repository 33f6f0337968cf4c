"""The report's maps of when each place is cut, with an image for each period."""

from __future__ import annotations

import base64
import io
from typing import Any

import numpy as np
from PIL import Image

from caribou_game.report.subject import Subject
from caribou_game.report.svg_maps import SIDE
from caribou_game.results.result import Result
from caribou_game.views.map.harvest import CELL_COLOURS, HarvestMap, harvest_map


def harvest_maps(subject: Subject) -> list[dict[str, Any]]:
    """A map for each target's main plan, if that plan cuts anything."""
    return [
        _plan(subject, result, mapped)
        for result in subject.main_plans
        if len(result.schedule) and (mapped := harvest_map(result, subject.drawing.layout))
    ]


def _plan(subject: Subject, result: Result, mapped: HarvestMap) -> dict[str, Any]:
    plan = {"result": result, "map": mapped, "images": [], "box": None}
    if (raster := mapped.raster) is not None:
        low, high = SIDE * raster.south_west, SIDE * raster.north_east
        box = {"x": low.real, "y": subject.drawing.height - high.imag}
        box |= {"width": (high - low).real, "height": (high - low).imag}
        plan |= {"images": list(map(_png, raster.classes)), "box": {name: round(box[name], 1) for name in box}}
    return plan


def _png(classes: np.ndarray) -> str:
    """One period's raster as a PNG file in base 64."""
    image = Image.fromarray(classes)
    image.putpalette(b"".join(bytes.fromhex(colour[1:]) for colour in CELL_COLOURS), "RGBA")
    content = io.BytesIO()
    image.save(content, "png")
    return base64.b64encode(content.getvalue()).decode()
