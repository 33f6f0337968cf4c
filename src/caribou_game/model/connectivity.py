"""The connectivity block [3-14], a single-commodity flow formulation that counts connected components.

The protected patches form one network and the open (unprotected) patches another. A *piece* is a connected component
of either. The block takes a model's protection variables, and adds variables that count the pieces beyond those
allowed.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.core as pyo

from caribou_game.model.base import Formulation, Model, check_formulation, dot
from caribou_game.model.faces import add_face_rows


def add_connectivity(model: Model, formulation: Formulation = "direct", *, access_points: int | None = None) -> Any:
    """Add a block that counts the connected pieces of the protected land and of the open land.

    The block does not forbid extra pieces. :func:`maximise` penalises them, or you can limit ``extra_pieces``.

    Parameters
    ----------
    model : pyomo.environ.ConcreteModel
        A model from :func:`protection_model`. It is changed in place.
    formulation : {"direct", "paper", "decomposed"}, default "direct"
        ``"direct"`` uses continuous flows, with valid inequalities from the faces of the patch graph. ``"paper"`` is
        the published formulation, with a binary variable on every arc. ``"decomposed"`` has no flows, so it is a
        relaxation that may count too few pieces.
    access_points : int, optional
        The number of open pieces that are allowed, theta. The default is the landscape's.

    Returns
    -------
    pyomo.environ.Block
        The new block, ``model.connectivity``. Its variables ``extra_protected`` (P1) and ``extra_open`` (P2) are at
        least the numbers of pieces beyond those allowed, and equal them once they are minimised. ``extra_pieces`` is
        their sum. The expression ``stranded`` counts the open roots that are not road entries.

    Raises
    ------
    InputError
        If the formulation is unknown.

    Notes
    -----
    The sub-blocks ``protected`` and ``open`` are the two networks. Patch j has member_j = protected[j] in the first,
    and member_j = 1 - protected[j] in the second. Each member consumes one unit of a flow that starts at a ``root``
    (the paper's arc from node 0) and passes through members only, so every piece needs a root. With K for the setting
    ``protected_pieces``, the block counts the roots:

    ``protected_pieces``  P1 >= sum_j protected.root[j] - K         [9]
    ``open_pieces``       P2 >= sum_j open.root[j] - theta          [10]
    ``all_pieces``        extra_pieces = P1 + P2

    With U for the number of patches, each network of the ``"direct"`` formulation has these constraints:

    ``root_is_member``    root_j <= member_j
    ``balance``           supply_j + inflow_j - outflow_j = member_j
    ``root_supply``       supply_j <= U root_j
    ``members_only``      inflow_j <= (U - 1) member_j

    In the ``"paper"`` formulation the last three give way to these, on a binary w and a flow y for each arc:

    ``one_arc``           sum_k w_kj = member_j                     [11, 13, 14]
    ``balance``           inflow_j - outflow_j = sum_k w_kj         [3, 4]
    ``arc_open``          y_kj <= U w_kj                            [5, 7]
    ``arc_used``          w_kj <= y_kj                              [6, 8]

    Examples
    --------
    Protect half of a synthetic range, with as few extra pieces as possible and then the most habitat.

    >>> import pyomo.environ as pyo
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
    >>> model = cg.model.protection_model(landscape)
    >>> connectivity = cg.model.add_connectivity(model)
    >>> cg.model.add_area_rule(model, 0.5)
    >>> model = cg.model.maximise(model, model.habitat)
    >>> outcome = pyo.SolverFactory("highs").solve(model)
    >>> round(pyo.value(connectivity.extra_pieces))
    0
    """
    check_formulation(formulation)
    landscape = model.landscape
    block = model.connectivity = pyo.Block()
    block.protected, block.open = pyo.Block(), pyo.Block()
    protected = list(model.protected.values())
    entry = landscape.patches["road_entry"].to_numpy()
    always_protected = np.array([variable.lb == 1 for variable in protected])
    sides = ((block.protected, protected, always_protected), (block.open, [1 - p for p in protected], entry))
    arcs = [(a, b) for a, around in enumerate(landscape.graph.neighbours) for b in around]
    for network, member, always_member in sides:
        add_roots(network, member)
        if formulation == "paper":
            _add_arc_flow(network, member, arcs)
        elif formulation == "direct":
            add_flow(network, member, arcs, capacity=len(member))
            if always_member.any():
                # Any patch of a piece can be its root. Fixing one root breaks that symmetry.
                first = always_member.argmax()
                network.first_root = pyo.Constraint(expr=network.root[first] == member[first])
    count_pieces(block, access_points or landscape.access_points, entry, landscape.settings.protected_pieces)
    if formulation != "paper":
        add_face_rows(block, landscape, protected)
    return block


def add_roots(network: Any, member: Sequence[Any]) -> None:
    """Give each node a binary ``root`` that only a member of the network may use."""
    network.root = pyo.Var(range(len(member)), domain=pyo.Binary)
    network.root_is_member = pyo.Constraint(range(len(member)), rule=lambda n, j: n.root[j] <= member[j])


def count_pieces(block: Any, access_points: int, holds_entry: Sequence[bool], free_protected: int = 1) -> None:
    """Add the variables and constraints that count the roots of the block's two networks [9, 10].

    ``access_points`` open pieces and ``free_protected`` protected pieces are allowed, and the rest are extra.
    ``holds_entry`` says for each node of the open network whether it holds a road entry.
    """
    block.access_points, block.free_protected = access_points, free_protected
    protected, opened = list(block.protected.root.values()), list(block.open.root.values())
    block.extra_protected = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(protected)))
    block.extra_open = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(0, len(opened)))
    block.protected_pieces = pyo.Constraint(expr=block.extra_protected >= pyo.quicksum(protected) - free_protected)
    block.open_pieces = pyo.Constraint(expr=block.extra_open >= pyo.quicksum(opened) - access_points)
    block.extra_pieces = pyo.Var(bounds=(0, len(protected) + len(opened)))
    block.all_pieces = pyo.Constraint(expr=block.extra_pieces == block.extra_protected + block.extra_open)
    block.stranded = pyo.Expression(expr=dot([not entry for entry in holds_entry], opened))


def add_flow(network: Any, member: Sequence[Any], arcs: Sequence[tuple[int, int]], capacity: int) -> None:
    """Every member consumes one unit of a flow that starts at roots and enters members only.

    Nodes numbered past ``member`` are junctions, which pass the flow on. No piece has more than
    ``capacity`` members.

    ``balance``       supply_j + inflow_j - outflow_j = member_j
    ``root_supply``   supply_j <= U root_j
    ``members_only``  inflow_j <= (U - 1) member_j
    """
    nodes = range(len(member))
    network.flow = pyo.Var(arcs, bounds=(0, capacity))
    network.supply = pyo.Var(nodes, bounds=(0, capacity))
    inflow, outflow = _by_node(network.flow)

    def balance(network: Any, j: int) -> Any:
        net = pyo.quicksum(inflow[j]) - pyo.quicksum(outflow[j])
        return net + network.supply[j] == member[j] if j in nodes else net == 0

    network.balance = pyo.Constraint(sorted({*nodes, *inflow}), rule=balance)
    network.root_supply = pyo.Constraint(nodes, rule=lambda n, j: n.supply[j] <= capacity * n.root[j])
    network.members_only = pyo.Constraint(
        [j for j in nodes if inflow[j]],
        rule=lambda _, j: pyo.quicksum(inflow[j]) <= (capacity - 1) * member[j],
    )


def _add_arc_flow(network: Any, member: Sequence[Any], arcs: Sequence[tuple[int, int]]) -> None:
    """The published network: a binary and a flow on every arc. Node 0 is numbered -1 here.

    ``one_arc``    sum_k w_kj = member_j                   [11, 13, 14]
    ``balance``    inflow_j - outflow_j = sum_k w_kj       [3, 4]
    ``arc_open``   y_kj <= U w_kj                          [5, 7]
    ``arc_used``   w_kj <= y_kj                            [6, 8]
    """
    nodes = range(len(member))
    network.arc = pyo.Var(arcs, domain=pyo.Binary)
    chosen = {(-1, j): network.root[j] for j in nodes} | dict(network.arc.items())
    network.flow = pyo.Var(list(chosen), domain=pyo.NonNegativeReals)
    inflow, outflow = _by_node(network.flow)
    incoming, _ = _by_node(chosen)
    network.one_arc = pyo.Constraint(nodes, rule=lambda _, j: sum(incoming[j]) == member[j])
    network.balance = pyo.Constraint(nodes, rule=lambda _, j: sum(inflow[j]) - sum(outflow[j]) == sum(incoming[j]))
    network.arc_open = pyo.Constraint(list(chosen), rule=lambda n, k, j: n.flow[k, j] <= len(nodes) * chosen[k, j])
    network.arc_used = pyo.Constraint(list(chosen), rule=lambda n, k, j: chosen[k, j] <= n.flow[k, j])


def _by_node(by_arc: Any) -> tuple[dict[int, list[Any]], dict[int, list[Any]]]:
    """The variables on each node's incoming arcs, and on its outgoing ones."""
    incoming, outgoing = defaultdict(list), defaultdict(list)
    for (tail, head), variable in by_arc.items():
        incoming[head].append(variable)
        outgoing[tail].append(variable)
    return incoming, outgoing
