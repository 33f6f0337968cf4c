"""A schedule's cuts worked out one by one, and the timber rules that they must keep."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from caribou_game.errors import listing
from caribou_game.results.verifier.landscape_data import LandscapeData, look_up
from caribou_game.results.verifier.tolerance import NOISE, TOLERANCE, column_faults

#: Ages are sums of a few numbers of years, so they are right to far better than this.
_YEARS = 1e-6


class Cuts:
    """By row of a schedule whose sites exist: where and when the cut is, and what it yields."""

    def __init__(self, data: LandscapeData, schedule: pd.DataFrame) -> None:
        self.data, self.schedule = data, schedule
        self.site = site = look_up(data.site_number, schedule["site"].tolist())
        self.patch, self.fmu = data.site_patch[site], data.site_fmu[site]
        period = schedule["period"].to_numpy(float)
        self.in_horizon = (period >= 1) & (period <= len(data.years)) & (period == np.floor(period))
        #: From 0. A cut outside the horizon, which is a fault, is counted in the first period.
        self.period = np.where(self.in_horizon, period - 1, 0).astype(int)
        self.year = data.years[self.period]
        self.share, self.part = (
            schedule[name].to_numpy(float, na_value=1.0) if name in schedule else np.ones(len(site))
            for name in ("share", "part")
        )

        order = np.lexsort((self.period, self.part, site))
        follows = (np.diff(site[order]) == 0) & (np.diff(self.part[order]) == 0)
        #: The row of the same part's cut before this one, or -1.
        self.before = np.full(len(site), -1)
        self.before[order[1:][follows]] = order[:-1][follows]
        self.again = self.before >= 0
        self.age = self.year - np.where(self.again, self.year[self.before], -data.age[site])
        self.curve = np.where(self.again, data.regen_curve[site], data.curve[site])

        #: By site, the share of it that is ever cut.
        self.taken = np.bincount(site, self.share * ~self.again, len(data.age))

        per_ha = np.zeros(len(site))
        for curve in np.unique(self.curve).tolist():
            rows = self.curve == curve
            per_ha[rows] = np.interp(self.age[rows], *data.yields[curve])
        self.area = data.site_area[site] * self.share
        self.volume = self.area * per_ha * (1 - data.fire_rate[site]) ** self.year
        discount = (1 + data.setting("discount_rate")[self.fmu]) ** self.year
        sales = data.net_price[site] * self.volume / discount
        costs = data.regen_cost[site] * self.area / discount
        self.revenue = sales - costs
        #: The size of the sums of money behind each revenue.
        self.turnover = np.abs(sales) + np.abs(costs)

    def by_fmu(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts by cut, added up by FMU."""
        return np.bincount(self.fmu, amounts, len(self.data.fmus))

    def by_fmu_and_period(self, amounts: np.ndarray) -> np.ndarray:
        """Amounts by cut, added up by FMU (rows) and period."""
        fmus, periods = len(self.data.fmus), len(self.data.years)
        return np.bincount(self.fmu * periods + self.period, amounts, fmus * periods).reshape(fmus, periods)


def cut_faults(cuts: Cuts, is_protected: np.ndarray) -> Iterator[str]:
    """Report the cuts that break a rule on single sites, such as those in protected patches."""
    data = cuts.data
    youngest, oldest = data.operable[cuts.curve].T
    for wrong, problem in (
        (is_protected[cuts.patch], "are cut in protected patches"),
        (data.site_area[cuts.site] <= 0, "are cut but have no harvestable area"),
        (~cuts.in_horizon, f"are cut outside periods 1 to {len(data.years)}"),
        (cuts.again & (cuts.period == cuts.period[cuts.before]), "are cut twice in one period"),
        (
            np.isnan(youngest) & (cuts.age < data.setting("min_harvest_age")[cuts.fmu] - _YEARS),
            "are cut before the minimum harvest age",
        ),
        ((cuts.age < youngest - _YEARS) | (cuts.age > oldest + _YEARS), "are cut outside their operable ages"),
        (~data.landscape.open_periods[cuts.patch, cuts.period], "are cut outside their patch's harvest periods"),
        (data.landscape.closed_sites[cuts.site, cuts.period], "are cut in their no_cut_years"),
        (
            ((cuts.share != 1) | (cuts.part != 1)) & ~data.setting("split_sites").astype(bool)[cuts.fmu],
            "are cut in parts, but split_sites is off",
        ),
        (~(cuts.share > 0) | ~(cuts.part >= 1), "have a part whose share or number is not positive"),
        (cuts.again & (cuts.share != cuts.share[cuts.before]), "have a part whose share changes between its cuts"),
        (cuts.taken[cuts.site] > 1 + TOLERANCE, "have parts that add up to more than the whole"),
    ):
        if wrong.any():
            yield f"These sites {problem}: {listing(cuts.schedule['site'][wrong].unique())}."


def flow_faults(cuts: Cuts) -> Iterator[str]:
    """The FMUs whose harvest breaks its flow rule, its allowable cut or its ending age."""
    data, count = cuts.data, len(cuts.data.fmus)
    flows = cuts.by_fmu_and_period(cuts.volume)
    span = data.settings.period_years
    area = np.bincount(data.site_fmu, data.site_area, count)
    # Each cut takes its stand's age off the age that its hectares would have reached.
    aged = np.bincount(data.site_fmu, data.site_area * (data.age + len(data.years) * span), count)
    aged = aged - cuts.by_fmu(cuts.area * cuts.age)
    for k, (fmu, rules, flow) in enumerate(zip(data.fmus, data.rules, flows, strict=True)):
        low, high = flow.min(), flow.max()
        slack = TOLERANCE * high + NOISE * data.stock[k]
        if rules.non_declining:
            for period in np.flatnonzero(np.diff(flow) < -slack)[:1]:
                fall = f"from {flow[period]:,.7g} to {flow[period + 1]:,.7g} m3"
                yield f"The flow of {fmu} declines after period {period + 1}, {fall}."
        elif low < (1 - rules.flow_tolerance) * high - slack:
            yield f"The flow of {fmu} is not even: a period yields from {low:,.7g} to {high:,.7g} m3."
        if rules.allowable_cut is not None and high > rules.allowable_cut * span + slack:
            yield f"{fmu} cuts {high / span:,.7g} m3 a year in some period, above its allowable cut."
        if area[k] > 0 and (mean := aged[k] / area[k]) < rules.min_ending_age * (1 - TOLERANCE) - _YEARS:
            yield f"The mean ending age of {fmu} is {mean:.3f}, below {rules.min_ending_age:g}."


def supply_faults(cuts: Cuts) -> Iterator[str]:
    """The FMUs that cut less than they must. It is the one timber rule that a pattern can make impossible."""
    data = cuts.data
    for fmu, rules, flow in zip(data.fmus, data.rules, cuts.by_fmu_and_period(cuts.volume), strict=True):
        if flow.min() < rules.min_supply * rules.period_years - TOLERANCE * flow.max():
            yield f"{fmu} supplies {flow.min() / rules.period_years:,.7g} m3 a year in some period, below its minimum."


def schedule_faults(cuts: Cuts) -> Iterator[str]:
    """The figures of the schedule that do not follow from its sites, periods and shares."""
    true = {"year": cuts.year, "volume": cuts.volume, "revenue": cuts.revenue}
    yield from column_faults(
        "schedule", cuts.schedule, cuts.schedule["site"].to_numpy(), true, {"revenue": cuts.turnover}
    )
