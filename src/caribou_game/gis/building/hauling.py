"""Compute the delivered wood cost per cubic metre, as in section 2.9 of the paper."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.building.roads import RoadNetwork
from caribou_game.gis.codes import as_text, match_spelling
from caribou_game.gis.recipe.spec import Costs, Mill
from caribou_game.gis.stands.land import StandLayer
from caribou_game.gis.summary import Log, Topic

#: Metres from the stands beyond which a mill's coordinates must be wrong.
FARTHEST_MILL = 2_000_000
#: Metres from the nearest road beyond which a mill is reported as off the network.
OFF_NETWORK = 1000


def locate_mills(mills: Sequence[Mill], land: StandLayer) -> dict[str, np.ndarray]:
    """Map each FMU to the x and y of the mills that it may deliver to. The result is empty if there are no mills."""
    fmus = list(land.table["#fmu"].unique())
    named: dict[str | None, list[tuple[float, float]]] = {}
    faults = []
    for number, mill in enumerate(mills, 1):
        source = f"mills[{number}]"
        place = land.projection.locate(mill, source)
        if (metres := place.distance(shapely.box(*land.table.total_bounds))) > FARTHEST_MILL:
            remedy = 'Give x and y in the stands\' CRS, or longitude and latitude with crs = "EPSG:4326"'
            faults.append(Fault(source, f"the mill lies {metres / 1000:,.0f} km from the stands", remedy))
        spelt = match_spelling(names := [as_text(name) for name in mill.fmus], fmus)
        faults += [Fault(source, f"there is no FMU '{n}'", suggestion(n, fmus)) for n in names if n not in spelt]
        for fmu in spelt.values() if names else [None]:
            named.setdefault(fmu, []).append((place.x, place.y))
    if mills and None not in named and (unserved := [fmu for fmu in fmus if fmu not in named]):
        faults.append(Fault("mills", f"no mill serves {listing(unserved)}", "Add each to a mill's fmus"))
    if faults:
        raise InputError(faults)
    return {fmu: np.array(named.get(fmu) or named[None]) for fmu in fmus} if mills else {}


def delivery_costs(
    locations: np.ndarray,
    fmu: np.ndarray,
    mills: dict[str, np.ndarray],
    roads: np.ndarray,
    costs: Costs,
    log: Log,
) -> np.ndarray:
    """Return the cost per m3 at each location: harvest, overhead and a round trip to its FMU's nearest mill."""
    hours = np.full(len(locations), costs.haul_km / costs.road_kmh)
    roads = roads[shapely.length(roads) >= 1]
    network = RoadNetwork(roads, costs.road_kmh, costs.off_road_kmh) if mills and len(roads) else None
    for name, own in mills.items():
        here = locations[fmu == name]
        if network is None:
            trips = [np.linalg.norm(here - mill, axis=1) / 1000 / costs.road_kmh for mill in own]
        else:
            trips = [network.travel_hours(here, mill) for mill in own]
            if (gap := max(map(network.gap, own))) > OFF_NETWORK:
                log.warn(
                    f"A mill of FMU {name} lies {gap / 1000:,.1f} km from the nearest road. "
                    "That stretch is hauled in a straight line at road speed."
                )
        hours[fmu == name] = np.min(trips, axis=0)
    if not mills:
        same_haul = f"No mill was given, so every site hauls {costs.haul_km:g} km."
        log.warn(f"{same_haul} A recipe can add mills and roads.", Topic.TIMBER, same_haul)
    elif network is None:
        log.warn(
            "No roads were given, so timber is hauled in straight lines, which understates the cost.", Topic.TIMBER
        )
    else:
        log.assume(f"Timber goes from a site's centre to the nearest road at {costs.off_road_kmh:g} km/h.")
        if network.pieces > 1:
            log.warn(
                f"The roads form {network.pieces:,} separate networks. Trucks cross the gaps between them "
                f"in straight lines at {costs.off_road_kmh:g} km/h."
            )
    cost = costs.harvest + costs.overhead + costs.truck_per_hour * (2 * hours + costs.wait_hours) / costs.load_m3
    low, high = f"{cost.min():.2f}", f"{cost.max():.2f}"
    log.assume(
        f"net_price is price less {low if low == high else f'{low} to {high}'} per m³: "
        f"harvest {costs.harvest:g}, overhead {costs.overhead:g}, and a round trip at "
        f"{costs.road_kmh:g} km/h plus {costs.wait_hours:g} h of waiting, "
        f"at {costs.truck_per_hour:g} an hour for {costs.load_m3:g} m³."
    )
    return cost
