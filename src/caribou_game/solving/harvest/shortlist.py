"""The prescriptions worth a search: those that give up least at the LP's prices."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from caribou_game.landscape.prescriptions import Prescriptions


class Shortlist(NamedTuple):
    """The prescriptions of the sites that have a choice to make, and those of the sites that are settled."""

    offered: np.ndarray
    held: np.ndarray


def count_choices(prescriptions: Prescriptions, protected: np.ndarray) -> int:
    """How many prescriptions that cut something a pattern leaves open."""
    return int((np.diff(prescriptions.start) - 1)[~protected[prescriptions.patch]].sum())


def shortlist(
    prescriptions: Prescriptions, protected: np.ndarray, prices: np.ndarray, count: int, also: np.ndarray
) -> Shortlist:
    """Each site's best prescription at ``prices``, about ``count`` that come nearest to theirs, and those ``also``."""
    counts = np.where(protected[prescriptions.patch], 1, np.diff(prescriptions.start))
    first = np.cumsum(counts) - counts
    usable = np.arange(counts.sum()) + np.repeat(prescriptions.start[:-1] - first, counts)
    worth = prescriptions.worth(prices)[usable]
    # The root is halfway between favouring small sites and ignoring size.
    regret = (np.repeat(np.maximum.reduceat(worth, first), counts) - worth) / np.repeat(prescriptions.area**0.5, counts)
    rank = min(count + len(counts), len(usable)) - 1
    listed = regret <= np.partition(regret, rank)[rank]
    site = prescriptions.site[also]
    listed[first[site] + also - prescriptions.start[site]] = True
    return sort_out(prescriptions, usable[listed])


def sort_out(prescriptions: Prescriptions, listed: np.ndarray) -> Shortlist:
    """The shortlist of just these prescriptions, of which every site has one at least."""
    site = prescriptions.site[listed]
    several = np.bincount(site)[site] > 1
    return Shortlist(listed[several], listed[~several])
