"""Draw a layout's patches, borders and markers on matplotlib axes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from caribou_game.views import palette
from caribou_game.views.map.cells import as_pairs
from caribou_game.views.map.layout import Layout

_MARKERS: dict[str, tuple[str, dict[str, Any]]] = {
    "road_entry": (
        "Road entry",
        {"marker": "^", "mfc": palette.ORANGE, "mec": "white", "mew": 0.7, "ls": ""},
    ),
    "anchor": ("Anchor", {"marker": "o", "mfc": "white", "mec": palette.INK, "mew": 0.8, "ls": ""}),
}


class MapPainter:
    """Draws one layout any number of times, with its longer side about ``inches`` long."""

    def __init__(self, layout: Layout, inches: float) -> None:
        self.layout, self.inches = layout, inches
        self.paths = [
            Path.make_compound_path(*(Path(as_pairs(np.r_[ring, ring[:1]]), closed=True) for ring in rings))
            for rings in layout.rings
        ]
        self.marker = 72 * inches * float(np.clip(0.6 * layout.patch_width, 0.018, 0.03))

    def panel(self, heading: float = 0.0) -> tuple[float, float]:
        """The width and height in inches that one map needs, including ``heading`` inches for text above it."""
        corner = self.layout.corner
        return self.inches * max(corner.real, 0.75), self.inches * (corner.imag + 0.06) + heading

    def draw(self, axes: Axes, colours: Any, *, annotated: bool = True, patch_borders: bool = True) -> None:
        """Colour each patch. An ``annotated`` map also has markers, names and a scale."""
        layout, fills = self.layout, to_rgba_array(colours)
        edges = fills * (0.9, 0.9, 0.9, 1) if patch_borders else fills
        line_width = min(1.0, 0.3 + self.inches / 9)
        for members in layout.fmus.values():
            paths = [self.paths[j] for j in members]
            for fill, edge, width in (
                ("none", palette.INK, 2.5 * line_width),
                ("white", "white", 0.5 * line_width),
                (fills[members], edges[members], 0.45 * line_width),
            ):
                axes.add_collection(
                    PathCollection(paths, facecolors=fill, edgecolors=edge, linewidths=width, joinstyle="round")
                )
        axes.add_collection(
            LineCollection(list(as_pairs(layout.links)), colors=palette.INK, linewidths=0.5 * line_width, alpha=0.35)
        )
        axes.set(xlim=(-0.015, layout.corner.real + 0.015), ylim=(-0.05, layout.corner.imag + 0.015), aspect=1)
        axes.set_axis_off()
        if annotated:
            self._annotate(axes)

    def _annotate(self, axes: Axes) -> None:
        layout = self.layout
        for flag, (_, style) in _MARKERS.items():
            points = layout.marked(flag)
            axes.plot(points.real, points.imag, ms=self.marker * (0.7 if flag == "anchor" else 1.1), **style)
        size = min(10.0, 4.5 + 0.8 * self.inches) * (1 if len(layout.fmus) < 7 else 0.75)
        halo = [withStroke(linewidth=0.28 * size, foreground="white")]
        for fmu, point in layout.names():
            name = axes.text(point.real, point.imag, fmu, ha="center", va="center", weight="bold")
            name.set(size=size, path_effects=halo, in_layout=False)
        self.draw_scale_bar(axes)

    def draw_scale_bar(self, axes: Axes) -> None:
        """Draw a scale under the map, if that is known."""
        if bar := self.layout.scale_bar():
            axes.plot([0, 0, bar[0], bar[0]], [-0.025, -0.035, -0.035, -0.025], color=palette.GREY, lw=0.8)
            axes.text(bar[0] + 0.012, -0.032, bar[1], va="center", size=7.5, color=palette.GREY)

    def legend(self, classes: Iterable[tuple[str, str]], *, markers: bool = True) -> list[tuple[Artist, str]]:
        """Legend entries for some colours and labels, the borders, and the markers that the map has."""
        entries: list[tuple[Artist, str]] = [
            (Patch(facecolor=colour, edgecolor="#b9beb9", lw=0.5), label) for colour, label in classes
        ]
        entries.append((Line2D([], [], color=palette.INK, lw=1), "FMU border"))
        for flag, (label, style) in _MARKERS.items():
            if markers and len(self.layout.marked(flag)):
                entries.append((Line2D([], [], ms=7, **style), label))
        return entries
