"""The rules on the undisturbed share, as limits on the land that planned cuts may add to what is disturbed anyway.

``min_undisturbed`` limits the cuts of all the FMUs together. ``min_fmu_undisturbed`` limits each FMU's own cuts,
wherever in the range their buffers fall. Both have the form of a :class:`FootprintLimit`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from caribou_game.footprint.disturbance import MEASURED_BY, disturbance_of
from caribou_game.footprint.overlay import Overlay, overlay_of
from caribou_game.landscape.landscape import Landscape
from caribou_game.landscape.prescriptions import Choice, Prescriptions, parts_of, prescriptions_of
from caribou_game.landscape.standing import periods_from

#: A share may miss its limit by this much through rounding.
ROUNDING = 1e-9


def ruled_periods(landscape: Landscape) -> np.ndarray:
    """By period, whether the rules hold in it: from the one in which ``undisturbed_from`` falls."""
    return periods_from(landscape, landscape.settings.undisturbed_from)


class Footprint:
    """The land that the planned cuts disturb: those of one ``fmu``, or of the whole range if that is None.

    The *territory* is that FMU or the range. Arrays by site follow the FMUs' prescriptions, one FMU after another.
    """

    def __init__(self, landscape: Landscape, fmu: str | None) -> None:
        self.fmu = fmu
        self.fmus = landscape.fmus if fmu is None else [fmu]
        self.prescriptions = {name: prescriptions_of(landscape, name) for name in self.fmus}
        whole = landscape
        if fmu is not None and landscape.parent is not None:  # an FMU's buffers fall on its neighbours' land too
            whole = landscape.parent.with_settings(**{name: getattr(landscape.settings, name) for name in MEASURED_BY})
        self.measure = measure = disturbance_of(whole)
        #: The harvestable sites, as rows of the table of the whole range.
        self.sites = np.concatenate(
            [np.flatnonzero(whole.in_fmu(name)[whole.site_patch])[own.rows] for name, own in self.prescriptions.items()]
        )
        #: By site, whether it may be split and has a buffer. What a part of it disturbs is not linear in its size.
        self.is_divisible = measure.layout.placed[self.sites] & np.concatenate(
            [np.full(len(own.rows), own.settings.split_sites) for own in self.prescriptions.values()]
        )
        #: The territory's share of the range, and by period its undisturbed share with no planned cut.
        self.territory, self.without_harvest = 1.0, measure.without_harvest.undisturbed
        if fmu is not None:
            self.territory, self.without_harvest = measure.territory(whole.in_fmu(fmu))

    @cached_property
    def overlay(self) -> Overlay:
        """The overlay of whole sites. It is exact unless a site is divisible, and then it overstates a part."""
        return overlay_of(self.measure, self.sites)

    @cached_property
    def inner_overlay(self) -> Overlay:
        """An overlay that overstates nothing, and so gives valid bounds: divisible sites are taken as points."""
        return overlay_of(self.measure, self.sites, self.is_divisible) if self.is_divisible.any() else self.overlay

    def counted_periods(self, prescriptions: Prescriptions) -> np.ndarray:
        """By sequence of cuts and period, whether one of its cuts counts as disturbed then."""
        return np.array([self.measure.lasts[list(cuts)].any(axis=0) for cuts in prescriptions.sequences])

    def recently_cut(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By site of the range and period, the share whose cuts count. An FMU not in ``choices`` cuts nothing."""
        tables = []
        for fmu, own in self.prescriptions.items():
            followed, shares = parts_of(choices.get(fmu, own.untouched))
            table = np.zeros((len(own.rows), len(self.measure.lasts)))
            np.add.at(table, own.site[followed], shares[:, None] * self.counted_periods(own)[own.sequence[followed]])
            tables.append(table)
        cut = np.zeros(self.measure.burnt.shape)
        cut[self.sites] = np.minimum(np.vstack(tables), 1)
        return cut

    def added(self, choices: Mapping[str, Choice]) -> np.ndarray:
        """By period, the share of the range that the cuts disturb and that would else be undisturbed."""
        return self.measure.added_by(self.recently_cut(choices))


class FootprintLimit:
    """The rule that the territory of ``footprint`` stays at least ``least`` undisturbed in the ``ruled`` periods."""

    def __init__(self, footprint: Footprint, least: float, ruled: np.ndarray) -> None:
        self.footprint, self.least, self.ruled = footprint, least, ruled
        #: By period, the share of the range that the cuts may add. It is infinite where the rule does not hold.
        self.allowance = np.where(
            ruled & (least > 0), footprint.territory * (footprint.without_harvest - least), np.inf
        )

    def excess(self, added: np.ndarray) -> np.ndarray:
        """By period, how far the ``added`` share of the range exceeds the allowance. It is negative if that fits."""
        # Half of the tolerance is left unused, so that the verifier's own rounding cannot reject the plan.
        return added - self.allowance - self.footprint.territory * ROUNDING / 2

    def fits(self, added: np.ndarray) -> bool:
        """Whether a harvest that adds so much in each period keeps the rule."""
        return bool((self.excess(added) <= 0).all())

    def fitting_fraction(self, added: np.ndarray) -> float:
        """The largest fraction of ``added`` that the limit allows in every period."""
        disturbs = added > ROUNDING
        return float((self.allowance[disturbs].clip(min=0) / added[disturbs]).min(initial=1.0))

    def allows(self, choices: Mapping[str, Choice]) -> bool:
        """Whether the cuts keep the rule, by the measure that results report."""
        return self.fits(self.footprint.added(choices))


def footprint_of(landscape: Landscape, fmu: str | None = None) -> Footprint:
    """The footprint of one FMU's cuts or of all, made once. That of an FMU is measured on the range around it."""
    owner = landscape if fmu is None else landscape.part(fmu)
    return owner.remember(("footprint", fmu), lambda: Footprint(landscape, fmu))


def range_limit(landscape: Landscape) -> FootprintLimit | None:
    """The limit that ``min_undisturbed`` sets, if any."""
    least = landscape.settings.min_undisturbed
    return None if least is None else FootprintLimit(footprint_of(landscape), least, ruled_periods(landscape))


def fmu_limits(landscape: Landscape) -> dict[str, FootprintLimit]:
    """By FMU that has one, the limit that ``min_fmu_undisturbed`` sets."""
    shares = {fmu: landscape.settings.for_fmu(fmu).min_fmu_undisturbed for fmu in landscape.fmus}
    ruled = ruled_periods(landscape)
    return {fmu: FootprintLimit(footprint_of(landscape, fmu), least, ruled) for fmu, least in shares.items() if least}
