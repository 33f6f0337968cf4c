"""The columns of the stored mapped disturbance that describe restoration, and how a restoration changes them."""

from __future__ import annotations

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.geopackage import FILE, read_layers, write_layers
from caribou_game.gis.summary import M2_PER_HA
from caribou_game.landscape.landscape import Landscape

#: A restorable shape's unit, the cost of restoring all of it, and the year of the plan in which it is treated.
UNIT, COST, TREATED = "restore_unit", "cost_to_restore", "treated_year"


def kilometres_and_hectares(shapes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By shape, the km of a line and the ha of a polygon. One of the two is zero."""
    hectares = shapely.area(shapes) / M2_PER_HA
    return np.where(hectares > 0, 0.0, shapely.length(shapes) / 1000), hectares


def restorable(mapped: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """By shape, its unit and its cost. They are blank and NaN if it cannot be restored, or has been treated."""
    columns = mapped.reindex(columns=[UNIT, COST, TREATED])
    cost = pd.to_numeric(columns[COST], errors="coerce").to_numpy(float, na_value=np.nan)
    is_open = ~np.isnan(cost) & columns[UNIT].notna().to_numpy() & columns[TREATED].isna().to_numpy()
    return np.where(is_open, columns[UNIT].astype(str).to_numpy(object), ""), np.where(is_open, cost, np.nan)


def check_costs(unit: np.ndarray, cost: np.ndarray) -> None:
    """Refuse costs that were edited to be negative or infinite after the import."""
    if (wrong := (cost < 0) | np.isinf(cost)).any():
        problem = f"{COST} is negative or infinite in the layer footprint, in {listing(dict.fromkeys(unit[wrong]), 4)}"
        raise InputError(Fault(FILE, problem, "Give 0 or more, or import again", int(wrong.argmax()) + 1))


def with_dates(geopackage: bytes, treatments: pd.DataFrame) -> bytes:
    """A landscape's GeoPackage in which the units of ``treatments`` have its ``treated_year`` and ``until_year``.

    A shape that would stop counting sooner by itself keeps its own year.
    """
    layers = read_layers(geopackage)
    mapped = layers["footprint"]
    new = treatments.set_index("unit").reindex(restorable(mapped)[0])
    old = mapped.reindex(columns=["from_year", "until_year", TREATED]).astype(float)
    dates = {name: np.fmin(old[name].to_numpy(), new[name].to_numpy(float)) for name in ("until_year", TREATED)}
    return write_layers(layers | {"footprint": mapped.assign(from_year=old["from_year"], **dates)})


def mapped_shapes(landscape: Landscape, treatments: pd.DataFrame) -> gpd.GeoDataFrame:
    """The mapped disturbance of a restored landscape. ``is_chosen`` marks the shapes of ``treatments``."""
    assert landscape.geometry is not None
    mapped = read_layers(landscape.geometry.geopackage or b"", ["footprint"])["footprint"]
    km, ha = kilometres_and_hectares(mapped.geometry.to_numpy())
    if TREATED not in mapped:
        mapped = mapped.assign(**{TREATED: np.nan})
    return mapped.assign(
        is_chosen=mapped[UNIT].astype(str).isin(treatments["unit"]) & mapped[COST].notna(), km=km, ha=ha
    )


def chosen_geopackage(landscape: Landscape, treatments: pd.DataFrame) -> bytes:
    """The treated shapes of a restored landscape as a GeoPackage, with the one layer ``restoration``."""
    mapped = mapped_shapes(landscape, treatments).rename(columns={UNIT: "unit", COST: "cost"})
    columns = ["unit", TREATED, "until_year", "cost", "km", "ha", "source", "geometry"]
    return write_layers({"restoration": mapped.loc[mapped["is_chosen"], columns]})
