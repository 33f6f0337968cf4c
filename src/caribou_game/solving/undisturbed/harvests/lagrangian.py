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
from caribou_game.solving.undisturbed.harvests.pricing import Responses, respond, values_for
from caribou_game.solving.undisturbed.harvests.programme import HarvestProgramme

#: The step sizes for the sites and patches, for the multipliers, and for the logarithms of the sites' claims.
PRIMAL_STEP, DUAL_STEP, CLAIM_STEP = 1.5, 1.0, 2.0
#: Iteration k has the weight MEMORY / (k + MEMORY) in the averages, so early prices are soon forgotten.
MEMORY = 3
#: The logarithm of a claim decays so that it stays below this, where its exponential fits single precision.
LARGEST_LOG_CLAIM = 75.0
#: A protected site's claims grow at this share of the rate of an open one's, so that its prices stay meaningful.
PROTECTED_CLAIM_RATE = 0.3
#: Where land is dearer than this, the multipliers have far to go, and get this many times the iterations.
DEAR, MORE_ITERATIONS = 2.0, 1.5
#: The halvings of the interval in which an FMU's peak volume is sought.
BISECTIONS = 30


@dataclass(frozen=True)
class PricedBound:
    """For every pattern that keeps the rows on patches alone: revenue <= constant + slope @ protected."""

    constant: float
    slope: np.ndarray

    def at(self, protected: np.ndarray) -> float:
        """The bound for one pattern."""
        return self.constant + float(self.slope @ protected)


@dataclass(frozen=True)
class Prices:
    """Where the method stands: its bound, and the solution that an annealing can start from."""

    bound: PricedBound
    #: Whether the bound is valid. If not, it holds only for harvests of whole sites.
    is_proof: bool
    #: By row, its multiplier. Those of the rows on patches alone are 0.
    multipliers: np.ndarray
    #: By site, its best prescription at these prices.
    followed: np.ndarray
    #: By FMU, its peak volume in the relaxation's solution.
    peak: np.ndarray
    #: As :meth:`HarvestProgramme.dearness` gives it.
    dearness: float


class LagrangianDual:
    """The state of the method on one programme. Each call of :meth:`improve` goes on from the last.

    A site that may be split is priced as if it were cut whole, as the annealing will cut it, which proves nothing.
    With ``for_bound`` it is taken as a point instead. Where no such site has a buffer, the two are the same.
    """

    def __init__(self, programme: HarvestProgramme, is_open: np.ndarray, for_bound: bool = False) -> None:
        self.programme = programme
        sites, periods = programme.sites, programme.periods
        footprints = [limit.footprint for limit in programme.footprint_limits]
        self._is_proof = for_bound or not any(footprint.is_divisible.any() for footprint in footprints)
        overlays = [footprint.inner_overlay if for_bound else footprint.overlay for footprint in footprints]
        self._coverage = coverage = programme.coverage(overlays)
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

        self._sensitivity = programme.row_sensitivity(is_open)[1]
        self._on_peak = programme.on_totals[:, programme.peak_total].toarray()
        #: The averages of each FMU's largest volume in a period, and of the revenue.
        self._peak = np.zeros(len(programme.peak_total))
        self._revenue = float(programme.site_money.sum())

        self._values = values_for(sites, periods)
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
    ) -> Prices:
        """Iterate, and return the last prices. By patch, protection lies from ``lowest`` to ``highest``.

        Where those differ the patch responds to the prices too, and protecting it gains ``patch_gain``.
        """
        programme = self.programme
        patch_money = programme.site_money.sum() / len(patch_gain) + np.abs(patch_gain).mean()
        sensitivity = self._sensitivity + programme.on_patches**2 @ (highest > lowest) / patch_money
        for iteration in range(round(MORE_ITERATIONS * iterations)):
            dearness = self._dearness()
            if clock.expired or (iteration == iterations and dearness <= DEAR):
                break
            # Where land is dear, the sites must answer gently, so that the multipliers can take longer steps.
            primal_step = PRIMAL_STEP / dearness**0.5
            step = DUAL_STEP / primal_step / np.where(sensitivity > 0, sensitivity, np.inf)
            temperature = self._averaging_weight() / primal_step
            responses = self._respond(programme.prices(self._average_multipliers), temperature)
            gain = patch_gain + self._average_multipliers @ programme.on_patches - responses.best
            protected = np.clip(0.5 + 0.5 * np.tanh(gain / (2 * temperature * patch_money)), lowest, highest)
            self._update(responses, protected, step)
        return self._prices()

    def at_pattern(self, protected: np.ndarray, iterations: int, clock: Clock) -> Prices:
        """Iterate with the pattern fixed. The bound holds for every pattern, and is tightest at this one."""
        self._iterations = min(self._iterations, iterations)  # so that the averages can follow within that many
        return self.improve(iterations, clock, protected, protected, np.zeros(len(protected)))

    def proves_infeasible(self, prices: Prices, lowest: np.ndarray, highest: np.ndarray) -> bool:
        """Whether the bound of every pattern from ``lowest`` to ``highest`` is below what any harvest earns."""
        programme = self.programme
        of_patch_rows = self._average_multipliers * (np.diff(programme.on_totals.indptr) == 0)
        slope = prices.bound.slope + of_patch_rows @ programme.on_patches
        most = (
            prices.bound.constant - of_patch_rows @ programme.limits + np.maximum(slope * lowest, slope * highest).sum()
        )
        low, high = np.sum([own.revenue_range() for own in programme.prescriptions.values()], axis=0)
        return prices.is_proof and bool(most < low - 0.01 * (high - low) - 1e-9)

    def _dearness(self) -> float:
        return self.programme.dearness(self._average_multipliers, self._revenue)

    def _averaging_weight(self) -> float:
        return MEMORY / (self._iterations + MEMORY)

    def _respond(self, prices: np.ndarray, temperature: float) -> Responses:
        sites, periods = self.programme.sites, self.programme.periods
        patches = len(self.programme.patch_fmu)
        responses = Responses(
            best=np.zeros(patches),
            chosen=np.zeros(len(sites.patch), dtype=np.int64),
            totals=np.zeros((patches, self.programme.fmu_totals.shape[1])),
            counted_change=np.zeros((len(sites.patch), periods + 1)),
        )
        respond(sites, prices, self._average_cost, temperature * self.programme.site_money, self._values, responses)
        return responses

    def _update(self, responses: Responses, protected: np.ndarray, step: np.ndarray) -> None:
        """Move the multipliers and the division against these responses, and then the averages."""
        programme, coverage = self.programme, self._coverage
        counted = responses.counted_change.cumsum(axis=1)[:, self._limited].astype(np.float32)[coverage.site]
        is_open = (1 - protected).astype(np.float32)[programme.sites.patch[coverage.site], None]

        totals = self._baseline.copy()
        np.add.at(totals, programme.fmu_totals[programme.patch_fmu], responses.totals * (1 - protected)[:, None])
        totals[programme.footprint_totals[:, self._limited]] += self._members_of_limit @ (
            self._owned * counted * is_open
        )
        slack = programme.on_totals @ totals + programme.on_patches @ protected - programme.limits
        use = counted * (PROTECTED_CLAIM_RATE + (1 - PROTECTED_CLAIM_RATE) * is_open)

        # Each step is extrapolated from the one before, which damps the oscillation of plain gradient steps.
        earlier_slack, earlier_use = self._previous or (slack, use)
        self._previous = slack, use
        self._multipliers = self._projected(self._multipliers - step * (2 * slack - earlier_slack), step)
        self._log_claim *= 1 - CLAIM_STEP / LARGEST_LOG_CLAIM
        self._log_claim += CLAIM_STEP * (2 * use - earlier_use)
        self._owned = self._divide()

        self._iterations += 1
        price = programme.land_prices(self._multipliers)[:, self._limited]
        cost = np.zeros_like(self._average_cost)
        cost[:, self._limited] = self._members_of_site @ (self._owned * price[coverage.limit])
        weight = self._averaging_weight()
        self._average_multipliers += weight * (self._multipliers - self._average_multipliers)
        self._average_cost += weight * (cost - self._average_cost)
        self._peak += weight * (totals[programme.volume_totals].max(axis=1) - self._peak)
        self._revenue += weight * (totals[programme.revenue_total].sum() - self._revenue)

    def _projected(self, multipliers: np.ndarray, step: np.ndarray) -> np.ndarray:
        """The nearest multipliers that are not negative, and that put no price on any FMU's peak volume.

        They are those that a step would give if each peak had the right value, which bisection finds.
        """
        moves = step[:, None] * self._on_peak
        rises = moves > 0
        low = np.zeros(moves.shape[1])
        high = np.where(rises, multipliers[:, None] / np.where(rises, moves, 1.0), 0.0).max(axis=0).clip(min=0)
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_priced = np.maximum(multipliers - moves @ middle, 0) @ self._on_peak > 0
            low, high = np.where(is_priced, middle, low), np.where(is_priced, high, middle)
        return np.maximum(multipliers - moves @ high, 0)

    def _divide(self) -> np.ndarray:
        """By member and limited period, the weight that it owns when fragments are divided in proportion to claims."""
        claim = np.exp(self._log_claim - np.float32(LARGEST_LOG_CLAIM / 2))
        return claim * (self._coverage.matrix @ (self._weight / (self._by_fragment @ claim)))

    def _prices(self) -> Prices:
        programme = self.programme
        # The rows on patches alone are left to the caller, who can impose them exactly.
        multipliers = np.where(np.diff(programme.on_totals.indptr) > 0, self._average_multipliers, 0.0)
        # A peak has no upper limit, so the bound is finite only if the multipliers on each add up to no price at all.
        for on_peak in self._on_peak.T:
            rising, falling = multipliers @ on_peak.clip(min=0), -multipliers @ on_peak.clip(max=0)
            multipliers[on_peak > 0] *= falling / rising if rising else 0.0
        prices = programme.prices(multipliers)
        responses = self._respond(prices, 1.0)
        open_value = responses.best
        constant = prices @ self._baseline - multipliers @ programme.limits + open_value.sum()
        # The division is computed in single precision, so its parts may add up to a little more than the whole.
        rounding = 1e-5 * self._average_cost.sum()
        bound = PricedBound(float(constant + rounding), multipliers @ programme.on_patches - open_value)
        followed = programme.sites.start[:-1] + responses.chosen
        return Prices(bound, self._is_proof, multipliers, followed, self._peak.copy(), self._dearness())


def _summing(group: np.ndarray, groups: int) -> sparse.csr_array:
    """The matrix that adds up rows by ``group``."""
    entries = (np.ones(len(group), dtype=np.float32), (group, np.arange(len(group))))
    return sparse.csr_array(entries, shape=(groups, len(group)))
