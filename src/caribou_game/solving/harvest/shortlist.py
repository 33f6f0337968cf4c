"""Heuristic reduced-cost fixing: shrink the search for a schedule to the prescriptions that the LP nearly chose.

A prescription is one site's sequence of harvests. In go the protected patches and the harvest LP's prices, which value
volume, ending age and revenue at its duals. Out comes a list with at least one prescription for every site. The list
may leave out the optimum.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions


class Shortlist(NamedTuple):
    """The numbers of the listed prescriptions."""

    #: Those of the sites that have several to choose from.
    free: np.ndarray
    #: Those that are the only one listed for their site.
    fixed: np.ndarray


def count_choices(prescriptions: Prescriptions, protected: np.ndarray) -> int:
    """The number of prescriptions on unprotected patches that harvest something."""
    return int((np.diff(prescriptions.start) - 1)[~protected[prescriptions.patch]].sum())


def shortlist(
    prescriptions: Prescriptions, protected: np.ndarray, prices: np.ndarray, count: int, required: np.ndarray
) -> Shortlist:
    """List each site's best prescription at ``prices``, the ``count`` or so next best overall, and all ``required``."""
    # A protected site has only its first prescription, which harvests nothing.
    per_site = np.where(protected[prescriptions.patch], 1, np.diff(prescriptions.start))
    first = np.cumsum(per_site) - per_site
    # The numbers of the allowed prescriptions, site after site. Each site's run begins at its entry of ``first``.
    allowed = np.arange(per_site.sum()) + np.repeat(prescriptions.start[:-1] - first, per_site)

    value = prescriptions.worth(prices)[allowed]
    reduced_cost = np.repeat(np.maximum.reduceat(value, first), per_site) - value
    # Ranking by reduced cost would favour small sites, and ranking per hectare would ignore size. The square root
    # of the area is a compromise.
    score = reduced_cost / np.repeat(prescriptions.area**0.5, per_site)
    rank = min(count + len(per_site), len(allowed)) - 1
    listed = score <= np.partition(score, rank)[rank]

    site = prescriptions.site[required]
    listed[first[site] + required - prescriptions.start[site]] = True
    return as_shortlist(prescriptions, allowed[listed])


def as_shortlist(prescriptions: Prescriptions, listed: np.ndarray) -> Shortlist:
    """The shortlist of exactly these prescriptions, which must include one for every site."""
    site = prescriptions.site[listed]
    several = np.bincount(site)[site] > 1
    return Shortlist(listed[several], listed[~several])
