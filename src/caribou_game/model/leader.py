"""The leader's model [28-31]: pick one of each follower's responses."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Iterable
from typing import Any, Protocol

import numpy as np
import pyomo.core as pyo

from caribou_game.errors import Infeasible, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import MILLION
from caribou_game.model.base import Formulation, Model, check_formulation, dot, protection_model
from caribou_game.model.connectivity import add_connectivity, add_flow, add_roots, count_pieces


class Offer(Protocol):
    """What the leader knows of a follower's response to one level. Revenue is in currency units."""

    @property
    def fmu(self) -> str: ...
    @property
    def level(self) -> float: ...
    @property
    def protected(self) -> Collection[str]: ...
    @property
    def revenue(self) -> float: ...


def leader_model(landscape: Landscape, responses: Iterable[Offer], formulation: Formulation = "direct") -> Model:
    """A protection model whose pattern is put together from ``responses``, with its connectivity block.

    ``choose[fmu, level]``  omega: 1 for the level assigned
    ``one_level``           sum_c omega_dc = 1                      [30]
    ``follows``             protected[j] = sum_c omega_dc chi_jdc   [29]
    ``earns``               revenue[d] = sum_c omega_dc r_dc, in millions

    ``paper`` counts pieces on the patches. The others count them on the responses' own pieces, a far
    smaller network.
    """
    check_formulation(formulation)
    offers = list(responses)
    menu = {fmu: [k for k, offer in enumerate(offers) if offer.fmu == fmu] for fmu in landscape.fmus}
    if empty := [fmu for fmu, options in menu.items() if not options]:
        raise Infeasible(f"The leader has no level to assign to {listing(empty)}.")
    model = protection_model(landscape)
    model.choose = pyo.Var([(offer.fmu, offer.level) for offer in offers], domain=pyo.Binary)
    choose = list(model.choose.values())
    patterns = np.array([landscape.patches["patch"].isin(offer.protected) for offer in offers])
    model.one_level = pyo.Constraint(model.fmus, rule=lambda _, fmu: sum(choose[k] for k in menu[fmu]) == 1)
    model.follows = pyo.Constraint(model.patches)
    for patch, users in zip(model.patches, patterns.T, strict=True):
        model.follows[patch] = model.protected[patch] == pyo.quicksum(choose[k] for k in np.flatnonzero(users))

    revenue = {fmu: [offers[k].revenue / MILLION for k in options] for fmu, options in menu.items()}
    model.revenue = pyo.Var(model.fmus, bounds=lambda _, fmu: (min(revenue[fmu]), max(revenue[fmu])))
    model.total_revenue = pyo.Expression(expr=pyo.quicksum(model.revenue.values()))
    model.earns = pyo.Constraint(
        model.fmus, rule=lambda m, fmu: m.revenue[fmu] == dot(revenue[fmu], [choose[k] for k in menu[fmu]])
    )
    if formulation == "paper":
        add_connectivity(model, formulation)
        return model
    block = model.connectivity = pyo.Block()
    block.protected, block.open = pyo.Block(), pyo.Block()
    inside = np.array([landscape.in_fmu(offer.fmu) for offer in offers])
    _add_piece_network(block.protected, landscape, patterns, choose, menu.values())
    pieces = _add_piece_network(block.open, landscape, inside & ~patterns, choose, menu.values())
    entry = landscape.patches["road_entry"].to_numpy()
    count_pieces(
        block, landscape.access_points, [entry[piece].any() for piece in pieces], landscape.settings.protected_pieces
    )
    return model


def _add_piece_network(
    network: Any, landscape: Landscape, members: np.ndarray, choose: list[Any], menus: Iterable[list[int]]
) -> list[np.ndarray]:
    """A flow network with a node for each piece of each response. Returns the pieces."""
    by_response = [landscape.graph.pieces(member) for member in members]
    pieces = [piece for own in by_response for piece in own]
    member = [choose[k] for k, own in enumerate(by_response) for _ in own]
    holders = defaultdict(set)
    for node, piece in enumerate(pieces):
        for patch in piece.tolist():
            holders[patch].add(node)

    # An edge across an FMU border joins any piece on one side to any on the other: it is a junction.
    fmu = landscape.patches["fmu"].to_numpy()
    edges = landscape.graph.edges
    crossing = edges[fmu[edges[:, 0]] != fmu[edges[:, 1]]].tolist()
    touching = {tuple(sorted(holders[a] | holders[b])) for a, b in crossing if holders[a] and holders[b]}
    junctions: list[set[int]] = []
    for nodes in sorted(touching, key=lambda nodes: (-len(nodes), nodes)):
        if not any(wider.issuperset(nodes) for wider in junctions):
            junctions.append(set(nodes))
    links = [(node, len(pieces) + k) for k, nodes in enumerate(junctions) for node in sorted(nodes)]

    add_roots(network, member)
    capacity = sum(max(len(by_response[k]) for k in options) for options in menus)
    add_flow(network, member, links + [(b, a) for a, b in links], capacity)
    return pieces
