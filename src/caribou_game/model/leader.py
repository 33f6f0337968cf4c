"""The leader's problem of the Stackelberg game [28-31], as a MIP over the followers' responses.

The followers are solved first, once for each protection level. The bilevel problem then has a single level: choose one
response for each forest management unit (FMU). The responses go in, and a model without an objective comes out.
"""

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
    """Build a model in which the regulator assigns each company a level, and so chooses one of its responses.

    The model has a connectivity block, but no area rule and no objective. :func:`problem_2` adds those.

    Parameters
    ----------
    landscape : Landscape
        The whole range.
    responses : iterable of Response
        At most one response for each forest management unit (FMU) and level. A :class:`~caribou_game.FollowerGrid`
        can be given as it is. Any object serves that has the attributes ``fmu``, ``level`` (a share from 0 to 1),
        ``protected`` (patch ids) and ``revenue`` (in currency units, not millions). Every response must have a plan.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``"paper"`` counts connected pieces with a flow over the patches. The other two use a much smaller network,
        with one node for each piece of each response. All three are exact.

    Returns
    -------
    pyomo.environ.ConcreteModel
        A :func:`protection_model` that also has the binary ``choose[fmu, level]``, ``revenue[fmu]`` and
        ``total_revenue`` in millions, and the block ``connectivity`` with the counts of :func:`add_connectivity`.

    Raises
    ------
    Infeasible
        If an FMU has no response.
    InputError
        If the formulation is unknown.

    Notes
    -----
    omega_dc is ``choose[d, c]``, which is 1 when FMU d is assigned level c. In the response to that level, chi_jdc is
    1 if patch j is protected, and r_dc is the revenue in millions.

    ``one_level``  sum_c omega_dc = 1                          [30]
    ``follows``    protected[j] = sum_c omega_dc chi_jdc       [29]
    ``earns``      revenue[d] = sum_c omega_dc r_dc

    Examples
    --------
    In this made-up menu each company protects either nothing or its first three patches. A leader that wants only
    revenue assigns the lower level to both.

    >>> import pyomo.environ as pyo
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
    >>> responses = []
    >>> for fmu in landscape.fmus:
    ...     patches = tuple(landscape.part(fmu).patch_ids[:3])
    ...     responses.append(cg.Response(fmu=fmu, level=0.0, status="optimal", protected=(), revenue=5e6))
    ...     responses.append(cg.Response(fmu=fmu, level=0.5, status="optimal", protected=patches, revenue=3e6))
    >>> model = cg.model.leader_model(landscape, responses)
    >>> model = cg.model.maximise(model, model.total_revenue)
    >>> outcome = pyo.SolverFactory("highs").solve(model)
    >>> [level for fmu, level in model.choose if model.choose[fmu, level].value > 0.5]
    [0.0, 0.0]
    >>> round(pyo.value(model.total_revenue))
    10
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
    """Add a flow network that has a node for each connected piece of each response, and return the pieces.

    ``members`` has a row for each response, which marks its patches in this network. A node is a member of the network
    when its response is chosen. ``menus`` gives the positions of each FMU's responses.
    """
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
