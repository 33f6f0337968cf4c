"""Sentences on a range in separate parts, where the limit on protected pieces can leave a whole part open."""

from __future__ import annotations

import numpy as np
import pandas as pd

from caribou_game.landscape.graph import PatchGraph
from caribou_game.results.result import Result
from caribou_game.views.wording import counted, percent

#: A part is worth a word if it holds this share of the range's area or habitat, alone or with the other open parts.
_LARGE = 0.05


def parts_left_open(result: Result) -> str:
    """Say which land stays open because protecting any of it would add a piece. It is empty if there is none."""
    patches, allowed = result.patches, result.settings.protected_pieces
    ids, protected = pd.Index(patches["patch"]), patches["protected"].to_numpy(bool)
    graph = PatchGraph(len(ids), np.column_stack([ids.get_indexer(result.edges.iloc[:, end]) for end in (0, 1)]))
    if result.evaluation or len(graph.pieces(protected)) < allowed:
        return ""
    parts, locked_open = graph.pieces(), (patches["lock"] == "open").to_numpy()
    left_open = [part for part in parts if not protected[part].any() and not locked_open[part].all()]
    if not left_open:
        return ""
    land = patches.iloc[np.concatenate(left_open)]
    area = land["area_ha"].sum() / patches["area_ha"].sum()
    habitat = land["habitat"].sum() / (patches["habitat"].sum() or 1)
    if max(area, habitat) < _LARGE:
        return ""
    rule = "one protected piece" if allowed == 1 else f"at most {allowed} protected pieces"
    which = "a whole part" if len(left_open) == 1 else counted(len(left_open), "whole part")
    return (
        f"The range is in {len(parts)} separate parts, and the rule of {rule} leaves {which} open: {percent(area)} of"
        f" the area, with {percent(habitat)} of the habitat. All protection falls on the rest, which can cost much"
        f" habitat or revenue. To see how much, solve again with --protected-pieces {allowed + len(left_open)}."
    )
