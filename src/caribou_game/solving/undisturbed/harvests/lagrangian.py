"""Bound the revenue under footprint limits by Lagrangian relaxation, solved with a first-order primal-dual method.

Divide the weight of each fragment among the sites that could disturb it. Whatever the division, a harvest disturbs at
least the parts that belong to the sites that it cuts, so that sum is a linear underestimate of the footprint. With a
multiplier on it and on every other row, each site chooses alone. The result is a :class:`PricedBound`, which is linear
in the pattern. It is valid for any division and any multipliers; the iterations only make it tighter.

Each iteration takes the sites' smoothed responses to the average prices so far (dual averaging). The multipliers then
move along the rows' violations, and the division moves towards the sites in use, by multiplicative weights. The limit
is the LP relaxation of the model that ``add_footprint`` builds.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.undisturbed.harvests.pricing import Responses, respond
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme

#: The step sizes for the sites and patches, for the multipliers, and for the logarithms of the sites' claims.
PRIMAL_STEP, DUAL_STEP, CLAIM_STEP = 1.5, 1.0, 2.0
#: Iteration k has the weight MEMORY / (k + MEMORY) in the averages, so early prices are soon forgotten.
MEMORY = 3
#: The logarithm of a claim decays so that it stays below this, where its exponential fits single precision.
LARGEST_LOG_CLAIM = 75.0
#: A protected site's claims grow at this share of the rate of an open one's, so that its prices stay meaningful.
PROTECTED_CLAIM_RATE = 0.3
#: An FMU's peak volume changes by at most this logarithm in an iteration.
LARGEST_PEAK_STEP = 0.3


@dataclass(frozen=True)
class PricedBound:
    """For every pattern that keeps the rows on patches alone: revenue <= constant + slope @ protected."""

    constant: float
    slope: np.ndarray

    def at(self, protected: np.ndarray) -> float:
        """The bound for one pattern."""
        return self.constant + float(self.slope @ protected)


class LagrangianDual:
    """The state of the method on one programme. Each call of :meth:`improve` goes on from the last."""

    def __init__(self, programme: HarvestProgramme, is_open: np.ndarray) -> None:
        self.programme = programme
        sites, periods = programme.sites, programme.periods
        self._coverage = coverage = programme.coverage(
            [limit.footprint.inner_overlay for limit in programme.footprint_limits]
        )
        self._by_fragment = sparse.csr_array(coverage.matrix.T)
        #: Only the periods in which some limit holds are divided among the sites.
        self._limited = np.unique(programme.footprint_row_place % periods)
        self._weight = coverage.weight[:, self._limited].clip(min=0).astype(np.float32)
        self._members_of_site = _summing(coverage.site, len(sites.patch))
        self._members_of_limit = _summing(coverage.limit, len(programme.footprint_limits))
        # A fragment of negative weight is taken as always covered, which can only understate the footprint.
        self._baseline = programme.uncut.copy()
        negative = _summing(coverage.fragment_limit, len(programme.footprint_limits)) @ coverage.weight.clip(max=0)
        self._baseline[programme.footprint_totals] = negative

        fmu_of_site = programme.patch_fmu[sites.patch]
        self._fmu_money = np.bincount(fmu_of_site, programme.site_money, len(programme.peak_total)) + 1e-300
        self._typical_peak = np.bincount(fmu_of_site, programme.site_volume, len(programme.peak_total)) / periods
        self._peak = self._typical_peak / 2
        self._row_size, self._sensitivity = programme.row_sensitivity(is_open)

        self._iterations = 0
        self._multipliers = np.zeros(len(programme.limits))
        self._log_claim = np.zeros((len(coverage.site), len(self._limited)), dtype=np.float32)
        self._owned = self._divide()
        #: The averages of the multipliers, and of what each site pays for counting as disturbed in each period.
        self._average_multipliers = self._multipliers.copy()
        self._average_cost = np.zeros((len(sites.patch), periods))
        self._previous: tuple[np.ndarray, np.ndarray] | None = None

    def improve(
        self, iterations: int, clock: Clock, lowest: np.ndarray, highest: np.ndarray, patch_gain: np.ndarray
    ) -> PricedBound:
        """Iterate, and return the last bound. By patch, protection lies from ``lowest`` to ``highest``.

        Where those differ the patch responds to the prices too, and protecting it gains ``patch_gain``.
        """
        programme = self.programme
        patch_money = programme.site_money.sum() / len(patch_gain) + np.abs(patch_gain).mean()
        sensitivity = self._sensitivity + programme.on_patches**2 @ (highest > lowest) / patch_money
        step = np.divide(DUAL_STEP / PRIMAL_STEP, sensitivity, out=np.zeros(len(sensitivity)), where=sensitivity > 0)
        for _ in range(iterations):
            if clock.expired:
                break
            temperature = self._averaging_weight() / PRIMAL_STEP
            responses = self._respond(self._prices(self._average_multipliers), temperature)
            gain = patch_gain + self._average_multipliers @ programme.on_patches - responses.best
            protected = np.clip(0.5 + 0.5 * np.tanh(gain / (2 * temperature * patch_money)), lowest, highest)
            self._update(responses, protected, step)
        return self._bound()

    def at_pattern(self, protected: np.ndarray, iterations: int, clock: Clock) -> PricedBound:
        """Iterate with the pattern fixed. The bound holds for every pattern, and is tightest at this one."""
        self._iterations = min(self._iterations, iterations)  # so that the averages can follow within that many
        return self.improve(iterations, clock, protected, protected, np.zeros(len(protected)))

    def _averaging_weight(self) -> float:
        return MEMORY / (self._iterations + MEMORY)

    def _prices(self, multipliers: np.ndarray) -> np.ndarray:
        """By total, its price under these multipliers."""
        prices = multipliers @ self.programme.on_totals
        prices[self.programme.revenue_total] += 1
        return prices

    def _respond(self, prices: np.ndarray, temperature: float) -> Responses:
        sites, periods = self.programme.sites, self.programme.periods
        patches = len(self.programme.patch_fmu)
        responses = Responses(
            best=np.zeros(patches),
            totals=np.zeros((patches, periods + 2)),
            counted_change=np.zeros((len(sites.patch), periods + 1)),
            value=np.zeros(np.diff(sites.start).max()),
            cumulative=np.zeros(periods + 1),
        )
        respond(sites, prices, self._average_cost, temperature * self.programme.site_money, responses)
        return responses

    def _update(self, responses: Responses, protected: np.ndarray, step: np.ndarray) -> None:
        """Move the multipliers and the division against these responses, and then the averages."""
        programme, coverage = self.programme, self._coverage
        counted = responses.counted_change.cumsum(axis=1)[:, self._limited].astype(np.float32)[coverage.site]
        is_open = (1 - protected).astype(np.float32)[programme.sites.patch[coverage.site], None]

        on_peak = (self._multipliers @ programme.on_totals)[programme.peak_total]
        peak_step = PRIMAL_STEP / 2 * on_peak * self._typical_peak / self._fmu_money
        self._peak *= np.exp(peak_step.clip(-LARGEST_PEAK_STEP, LARGEST_PEAK_STEP))
        totals = self._baseline.copy()
        np.add.at(totals, programme.fmu_totals[programme.patch_fmu], responses.totals * (1 - protected)[:, None])
        totals[programme.peak_total] = self._peak
        totals[programme.footprint_totals[:, self._limited]] += self._members_of_limit @ (
            self._owned * counted * is_open
        )
        slack = programme.on_totals @ totals + programme.on_patches @ protected - programme.limits
        use = counted * (PROTECTED_CLAIM_RATE + (1 - PROTECTED_CLAIM_RATE) * is_open)

        # Each step is extrapolated from the one before, which damps the oscillation of plain gradient steps.
        earlier_slack, earlier_use = self._previous or (slack, use)
        self._previous = slack, use
        self._multipliers = np.maximum(self._multipliers - step * (2 * slack - earlier_slack), 0)
        self._log_claim *= 1 - CLAIM_STEP / LARGEST_LOG_CLAIM
        self._log_claim += CLAIM_STEP * (2 * use - earlier_use)
        self._owned = self._divide()

        self._iterations += 1
        price = -(self._multipliers @ programme.on_totals)[programme.footprint_totals[:, self._limited]]
        cost = np.zeros_like(self._average_cost)
        cost[:, self._limited] = self._members_of_site @ (self._owned * price[coverage.limit])
        self._average_multipliers += self._averaging_weight() * (self._multipliers - self._average_multipliers)
        self._average_cost += self._averaging_weight() * (cost - self._average_cost)

    def _divide(self) -> np.ndarray:
        """By member and limited period, the weight that it owns when fragments are divided in proportion to claims."""
        claim = np.exp(self._log_claim - np.float32(LARGEST_LOG_CLAIM / 2))
        return claim * (self._coverage.matrix @ (self._weight / (self._by_fragment @ claim)))

    def _bound(self) -> PricedBound:
        programme = self.programme
        # The rows on patches alone are left to the caller, who can impose them exactly.
        multipliers = np.where(self._row_size > 0, self._average_multipliers, 0.0)
        # A peak has no upper limit, so the bound is finite only if the multipliers on each add up to no price at all.
        for on_peak in programme.on_totals[:, programme.peak_total].toarray().T:
            rising, falling = multipliers @ on_peak.clip(min=0), -multipliers @ on_peak.clip(max=0)
            multipliers[on_peak > 0] *= falling / rising if rising else 0.0
        prices = self._prices(multipliers)
        open_value = self._respond(prices, 1.0).best
        constant = prices @ self._baseline - multipliers @ programme.limits + open_value.sum()
        # The division is computed in single precision, so its parts may add up to a little more than the whole.
        rounding = 1e-5 * self._average_cost.sum()
        return PricedBound(float(constant + rounding), multipliers @ programme.on_patches - open_value)


def _summing(group: np.ndarray, groups: int) -> sparse.csr_array:
    """The matrix that adds up rows by ``group``."""
    entries = (np.ones(len(group), dtype=np.float32), (group, np.arange(len(group))))
    return sparse.csr_array(entries, shape=(groups, len(group)))
