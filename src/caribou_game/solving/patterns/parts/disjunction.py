"""A disjunction on which parts of a disconnected range lie wholly on one side.

In go the connectivity constraints and a limit on extra pieces. Out come *cases*, which are the same constraints with
some parts fixed, and which together cover every pattern within the limit.

Each part holds at least one piece, so a limit on pieces lets only a few parts hold both sides. With one protected
piece, for example, all parts but one stay wholly open. A linear relaxation does not know that, and protects a little of
every part. So every case has a far tighter relaxation than their union.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Callable, Sequence

import numpy as np

from caribou_game.solving.patterns.connectivity import ConnectivityConstraints

#: Only the largest parts are branched on: at most so many, each with at least this share of the patches.
MOST_LARGE_PARTS, LARGE_PART_SHARE = 4, 0.08
#: If there would be more cases than this, fewer parts are branched on.
MOST_CASES = 6
#: What a part may hold, as whether it has an open patch and whether it has a protected one.
_CONTENTS = ((True, True), (True, False), (False, True))


def large_parts(connectivity: ConnectivityConstraints) -> int:
    """How many of the graph's parts are large enough to branch on."""
    least_size = LARGE_PART_SHARE * connectivity.graph.size
    return sum(len(part) >= least_size for part, _, _ in connectivity.fewest_by_part[:MOST_LARGE_PARTS])


def cases_by_whole_parts(
    connectivity: ConnectivityConstraints,
    extra: int,
    may_be_feasible: Callable[[ConnectivityConstraints], bool] = lambda _: True,
) -> list[ConnectivityConstraints]:
    """The same constraints with whole parts fixed, in cases that cover every pattern with up to ``extra`` extra pieces.

    Cases may overlap, but none contains another. A case that ``may_be_feasible`` rejects is left out. An empty list
    therefore proves that there is no feasible pattern, and a single case that fixes nothing new is no disjunction.
    """
    for branched in range(large_parts(connectivity), 0, -1):
        cases = [_case(connectivity, extra, contents) for contents in itertools.product(_CONTENTS, repeat=branched)]
        widest = _without_contained([case for case in cases if case is not None and may_be_feasible(case)])
        if len(widest) <= MOST_CASES:
            return widest
    return [connectivity]


def _case(
    connectivity: ConnectivityConstraints, extra: int, contents: Sequence[tuple[bool, bool]]
) -> ConnectivityConstraints | None:
    """The fixings that follow if the largest parts hold these ``contents``, or None if that needs too many pieces."""
    parts = [part for part, _, _ in connectivity.fewest_by_part]
    # By part and side, open and then protected: the fewest pieces, and whether there can be none at all.
    fewest = np.array([counts for _, *counts in connectivity.fewest_by_part])
    is_absent = np.zeros_like(fewest, dtype=bool)
    is_absent[: len(contents)] = ~np.array(contents)
    if fewest[is_absent].any():
        return None
    fewest[: len(contents)] = np.maximum(fewest[: len(contents)], contents)
    if connectivity.extra_pieces_at_least(fewest) > extra:
        return None

    # A smaller part does without a side if a piece of that side would be one too many.
    for number in range(len(contents), len(parts)):
        for side in np.flatnonzero(fewest[number] == 0):
            with_piece = fewest.copy()
            with_piece[number, side] = 1
            is_absent[number, side] = connectivity.extra_pieces_at_least(with_piece) > extra

    must_open, must_protect = connectivity.must_open.copy(), connectivity.must_protect.copy()
    for part, (has_no_open, has_no_protected) in zip(parts, is_absent, strict=True):
        must_protect[part] |= has_no_open
        must_open[part] |= has_no_protected
    return dataclasses.replace(connectivity, must_open=must_open, must_protect=must_protect)


def _without_contained(cases: list[ConnectivityConstraints]) -> list[ConnectivityConstraints]:
    """The cases without those that make all the fixings of another, and so allow no pattern that it does not."""
    kept: list[ConnectivityConstraints] = []
    for case in sorted(cases, key=lambda case: case.fixed_count):
        if not any(
            (wider.must_open <= case.must_open).all() and (wider.must_protect <= case.must_protect).all()
            for wider in kept
        ):
            kept.append(case)
    return kept
