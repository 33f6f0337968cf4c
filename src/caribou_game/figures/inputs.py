"""Maps of a landscape's inputs, as in the paper's Figure 3."""

from __future__ import annotations

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from caribou_game.figures.common import add_legend, check_type, titled_figure
from caribou_game.figures.map_painter import MapPainter
from caribou_game.landscape.habitat import site_habitat
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import standing_volume
from caribou_game.views import palette
from caribou_game.views.map.layout import lay_out
from caribou_game.views.wording import data_label

_NO_DATA = "#c4c4c4"


def input_maps(landscape: Landscape) -> Figure:
    """Map the inputs of the model, as in the paper's Figure 3.

    Values that belong to sites are averaged over each patch, weighted by area.

    Parameters
    ----------
    landscape : Landscape
        The landscape to draw. It need not have been solved.

    Returns
    -------
    matplotlib.figure.Figure
        Nine maps: the FMUs, habitat suitability, intactness, the road factor, habitat, net price, forest age, timber
        volume and harvestable area.

    Raises
    ------
    InputError
        If ``landscape`` is not a ``Landscape``.

    Examples
    --------
    >>> import caribou_game as cg
    >>> figure = cg.figures.input_maps(cg.synthetic_landscape(12, 2))
    >>> figure.axes[0].get_title()
    'FMUs, road entries and anchors'
    """
    check_type(landscape, Landscape)
    painter, layers = MapPainter(lay_out(landscape), 3.6), _layers(landscape)
    title = f"The inputs of {landscape.name}"
    data = data_label(landscape.synthetic, landscape.assumptions)
    with titled_figure(title, data, 1 + len(layers), painter.panel(0.95)) as (figure, grid):
        lock = landscape.patches["lock"]
        shading = palette.plan_shading(landscape.patches.assign(protected=lock == "protected"))
        painter.draw(grid[0], np.array(shading.colours)[shading.classes])
        grid[0].set_title("FMUs, road entries and anchors")
        for axes, (heading, unit, ramp, values) in zip(grid[1:], layers, strict=True):
            known = values[np.isfinite(values)]
            low, high = (known.min(), known.max()) if len(known) else (0, 1)
            if np.isclose(low, high):
                low, high = min(low, 0), max(high, 0) if high else 1
            colours = LinearSegmentedColormap.from_list(heading, ramp).with_extremes(bad=_NO_DATA)
            scale = ScalarMappable(Normalize(low, high), colours)
            painter.draw(axes, scale.to_rgba(values), annotated=False)
            axes.set_title(heading)
            bar = axes.inset_axes((painter.layout.corner.real / 2 - 0.3, -0.06, 0.6, 0.025), transform=axes.transData)
            figure.colorbar(scale, cax=bar, orientation="horizontal", label=unit)
        classes = [(colour, label) for colour, label in shading.legend if colour != palette.SAND]
        classes += [(_NO_DATA, "No such forest")] * any(np.isnan(layer[-1]).any() for layer in layers)
        add_legend(figure, painter.legend(classes), painter.layout.note)
    return figure


def _layers(landscape: Landscape) -> list[tuple[str, str, tuple[str, ...], np.ndarray]]:
    """Each map's heading, unit, colours and values by patch."""
    sites = landscape.sites
    age = sites["age"].to_numpy()[:, None]
    timber, habitat = sites["area_ha"].to_numpy(), sites["habitat_area_ha"].to_numpy()

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(landscape.site_patch, values, len(landscape.patches))

    def mean(values: np.ndarray, area: np.ndarray) -> np.ndarray:
        return total(values * area) / np.where(total(area) > 0, total(area), np.nan)

    bare = sites.assign(habitat_area_ha=1.0, intactness=1.0)
    classes = site_habitat(bare, landscape.habitat_ages, age)[:, 0]
    volume = standing_volume(landscape, sites, age)[:, 0]
    greens, blues = palette.GREENS, palette.BLUES
    return [
        ("Habitat suitability at the start", "habitat classes met, 0 to 3", greens, mean(classes, habitat)),
        ("Intactness", "share undisturbed", greens, mean(sites["intactness"].to_numpy(), habitat)),
        ("Road factor", "share away from roads", greens, landscape.patches["road_factor"].to_numpy()),
        ("Habitat if protected", "score", greens, landscape.habitat),
        (
            "Net price after hauling",
            "currency units per m³",
            blues,
            mean(sites["net_price"].to_numpy(), timber),
        ),
        ("Forest age at the start", "years", blues, mean(age[:, 0], np.maximum(timber, habitat))),
        ("Timber volume at the start", "m³ per harvestable ha", blues, mean(volume, timber)),
        ("Harvestable area", "% of the patch", blues, 100 * total(timber) / landscape.area),
    ]
