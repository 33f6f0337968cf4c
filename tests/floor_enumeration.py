"""Floors on the standing forest, worked out by simulating each stand year by year, for the enumeration."""

import random

import pandas as pd
from enumeration import Enumeration, random_landscape
from footprint_enumeration import FootprintEnumeration

#: The youngest age of each habitat class, from the paper's Table 3.
CLASS_AGES = {"jack_pine": (41, 61, 41), "black_spruce": (61, 41), "other": ()}


def mixed_range(seed, landscape=None, **settings):
    """A tiny range with three covers, two zones, some forest that may not be cut, and roads in some patches."""
    land = landscape or random_landscape(seed, **{"periods": 3, "flow_tolerance": 1, "min_ending_age": 0} | settings)
    rng, count = random.Random(seed), len(land.sites)
    sites = land.sites.assign(
        curve="jack_pine",
        cover=[rng.choice(["jack_pine", "jack_pine", "black_spruce", "other"]) for _ in range(count)],
        zone=[rng.choice([1, 1, 2]) for _ in range(count)],
        intactness=[rng.choice([1, 0.6]) for _ in range(count)],
        habitat_area_ha=land.sites["area_ha"] * [rng.choice([1, 1.25]) for _ in range(count)],
    )
    return land.replace(sites=sites, patches=land.patches.assign(road_factor=[rng.choice([1, 0.8]) for _ in range(8)]))


def with_age_floors(landscape, *rows):
    return landscape.replace(age_floors=pd.DataFrame(list(rows)))


class Floors:
    """Adds both floors to an enumeration of whole sites. A cut is known by its volume, which is never 0 here."""

    def sites_of(self, fmu):
        return [site for site in self.landscape.sites.to_dict("records") if site["patch"] in self.members[fmu]]

    def ages(self, site, volumes):
        age, ages = site["age"], []
        for volume in volumes:
            age = 0 if volume else age
            ages.append(age)
            age += self.settings.period_years
        return ages

    def reached(self, site, volumes, least_age):
        """By period, the chance that the stand is at least so old."""
        years = [t * self.settings.period_years for t in range(len(volumes))]
        unburnt = [(1 - site["fire_rate"]) ** min(year, least_age) for year in years]
        return [(age >= least_age) * chance for age, chance in zip(self.ages(site, volumes), unburnt, strict=True)]

    def site_habitat(self, site, volumes):
        hectares = site["habitat_area_ha"] * site["intactness"] * self.patch[site["patch"]]["road_factor"]
        classes = [self.reached(site, volumes, age) for age in CLASS_AGES[site["cover"]]]
        return [hectares * sum(each[t] for each in classes) for t in range(len(volumes))]

    def floor_rows(self, fmu, with_habitat_floor=True):
        """For each floor, a function of a site and its volumes that gives its amounts, and the least totals."""
        sites, uncut, years = self.sites_of(fmu), [0] * self.settings.periods, self.settings.period_years

        def with_no_harvest(amounts):
            return [sum(column) for column in zip(*(amounts(site, uncut) for site in sites), strict=True)]

        if with_habitat_floor and (share := self.setting(fmu, "habitat_floor")):
            yield self.site_habitat, [share * total for total in with_no_harvest(self.site_habitat)]
        for row in self.landscape.age_floors.to_dict("records"):

            def forest(site, row=row):
                named = {name: value for name, value in row.items() if name in ("zone", "cover", "fmu") and value != ""}
                is_selected = all(str((site | {"fmu": fmu})[name]) == value for name, value in named.items())
                return max(site["area_ha"], site["habitat_area_ha"]) * is_selected

            def old(site, volumes, row=row, forest=forest):
                return [forest(site) * chance for chance in self.reached(site, volumes, row["min_age"])]

            asked = row["min_share"] * sum(map(forest, sites))
            yield (
                old,
                [
                    min(asked, most) * ((t + 1) * years > row["from_year"])
                    for t, most in enumerate(with_no_harvest(old))
                ],
            )

    def keeps_floors(self, fmu, plan, rows):
        sites = self.sites_of(fmu)
        for amounts, least in rows:
            by_site = [amounts(site, own[1]) for site, own in zip(sites, plan, strict=True)]
            if any(sum(column) < floor * (1 - 1e-9) for *column, floor in zip(*by_site, least, strict=True)):
                return False
        return True

    def harvests(self, fmu, with_habitat_floor=True):
        rows = list(self.floor_rows(fmu, with_habitat_floor))
        return [each for each in super().harvests(fmu) if self.keeps_floors(fmu, each[2], rows)]

    def losses(self, revenues):
        if not hasattr(self, "tops"):
            self.tops = [max(each[1] for each in self.harvests(fmu, with_habitat_floor=False)) for fmu in self.members]
        return [1 - revenue / top for revenue, top in zip(revenues, self.tops, strict=True) if top > 0] or [0]


class FloorEnumeration(Floors, Enumeration):
    """The enumeration under both floors."""


class FloorAndFootprintEnumeration(Floors, FootprintEnumeration):
    """The same under the rules on the undisturbed share too."""
