"""The seven problems by brute force: every pattern and every schedule, in plain Python.

It reads a landscape's tables and settings, and uses nothing else of the library. Split sites take a plain LP.
"""

import functools
import itertools
import random

import networkx as nx
import numpy as np
import pandas as pd
from scipy.optimize import linprog

import caribou_game as cg

SHAPES = ("plain", "split range", "split fmu", "not planar", "no entries", "no anchors", "worthless", "lake")


def random_landscape(seed, shape="plain", **settings):
    """A synthetic range of eight patches in two rows and two FMUs, with about one site in each."""
    rng = random.Random(f"{seed}{shape}")
    ids = [f"p{j}" for j in range(8)]
    fmu = ["west", "west", "east", "east"] * 2
    edges = [(j, j + 1) for j in (0, 1, 2, 4, 5, 6)] + [(j, j + 4) for j in range(4)]
    edges += [(j, j + 5) for j in range(3) if rng.random() < 0.5]
    if shape == "split range":
        edges = (
            [edge for edge in edges if 0 not in edge or seed % 2]
            if seed % 2 == 0
            else [e for e in edges if fmu[e[0]] == fmu[e[1]]]
        )
    elif shape == "split fmu":
        fmu = ["west", "east", "east", "west"] * 2
    elif shape == "not planar":
        edges = sorted(set(edges) | set(itertools.product((0, 2, 5), (1, 4, 7))))
    elif shape == "lake":
        edges = [(0, 1), (1, 2), (2, 3), (3, 7), (7, 6), (6, 5), (5, 4), (4, 0), (1, 5)][: 8 + seed % 2]
    order = rng.sample(range(8), 8)
    by_fmu = [[j for j in order if fmu[j] == name] for name in ("west", "east")]
    patches = pd.DataFrame(
        {
            "patch": ids,
            "fmu": fmu,
            "area_ha": [rng.randint(80, 140) for _ in ids],
            "road_entry": [shape != "no entries" and j in (by_fmu[0][0], by_fmu[1][0]) for j in range(8)],
            "anchor": [shape != "no anchors" and j in (by_fmu[0][1], by_fmu[1][1]) for j in range(8)],
            "habitat": [round(rng.random(), 3) for _ in ids],
            "habitat_moose": [round(rng.random(), 3) for _ in ids],
        }
    )
    homes = [j for j in range(8) if rng.random() < 0.9] + [rng.randrange(8)]
    sites = pd.DataFrame(
        {
            "site": [f"s{n}" for n in range(len(homes))],
            "patch": [ids[j] for j in homes],
            "area_ha": [rng.randint(3000, 7000) for _ in homes],
            "age": [rng.randint(35, 130) for _ in homes],
            "cover": "jack_pine",
            "net_price": [-1 if shape == "worthless" and fmu[j] == "east" else rng.randint(8, 30) for j in homes],
            "regen_cost": 600,
            "fire_rate": [rng.choice([0, 0.004]) for _ in homes],
        }
    )
    yields = pd.DataFrame({"curve": "jack_pine", "age": [30, 60, 120], "volume": [50, 130, 180]})
    edges = pd.DataFrame(
        [(ids[a], ids[b], rng.randint(1, 4)) for a, b in edges], columns=["patch_a", "patch_b", "border_km"]
    )
    defaults = {
        "periods": 2,
        "period_years": 20,
        "min_harvest_age": 40,
        "min_ending_age": 45,
        "flow_tolerance": 0.6,
    }
    defaults |= {
        "tolerance": 0.12,
        "loss_tolerance": 0.12,
        "levels": [0.25, 0.5, 0.75],
        "revenue_weight": 0.01,
    }
    return cg.Landscape(patches, edges, sites, yields, settings=cg.Settings(**defaults | settings), synthetic=True)


def with_timber_rules(landscape, seed):
    """A random landscape with some of the regrowth curves, ages of cutting and open periods, drawn at random."""
    rng, periods = random.Random(seed), landscape.settings.periods
    planted = pd.DataFrame({"curve": "planted", "age": [10, 40, 80], "volume": [30, 170, 210]})
    sites = landscape.sites.assign(
        curve=[rng.choice(["jack_pine", "jack_pine", "planted"]) for _ in landscape.sites.index],
        regen_curve=[rng.choice(["jack_pine", "planted"]) for _ in landscape.sites.index],
    )
    windows = ["", "", "", "1", f"2-{periods}", f"1;{periods}"]
    patches = landscape.patches.assign(harvest_periods=[rng.choice(windows) for _ in landscape.patches.index])
    limits = [("planted", 20, rng.choice([100, np.inf])), ("jack_pine", 50, 140)][: rng.randrange(3)]
    return landscape.replace(
        patches=patches,
        sites=sites,
        yields=pd.concat([landscape.yields, planted], ignore_index=True),
        operability=pd.DataFrame(limits, columns=["curve", "min_age", "max_age"]) if limits else None,
    )


def open_periods(text, periods):
    """The periods, from 0, that a value of harvest_periods such as "1-2;9" names."""
    if not isinstance(text, str) or not text:
        return set(range(periods))
    spans = [[int(end) for end in span.split("-")] for span in text.split(";") if span != "none"]
    return {t - 1 for span in spans for t in range(span[0], span[-1] + 1)}


def subsets(items):
    return [frozenset(c) for size in range(len(items) + 1) for c in itertools.combinations(items, size)]


class Enumeration:
    """Answers are (extra pieces, objective), or None where there is no plan."""

    def __init__(self, landscape, allowed=lambda pattern: True):
        self.landscape, self.settings, self.allowed = landscape, landscape.settings, allowed
        self.patch = landscape.patches.set_index("patch").to_dict("index")
        self.members = {
            f: [j for j, p in self.patch.items() if p["fmu"] == f] for f in dict.fromkeys(landscape.patches["fmu"])
        }
        self.graph = nx.Graph()
        self.graph.add_nodes_from(self.patch)
        for edge in landscape.edges.to_dict("records"):
            self.graph.add_edge(edge["patch_a"], edge["patch_b"], km=edge.get("border_km", 1))
        self.schedules = functools.cache(self._schedules)
        self.choices = functools.cache(self._choices)
        self.split_revenues = functools.cache(self._split_revenues)
        self.responses = functools.cache(self._responses)

    def setting(self, fmu, name):
        return self.settings.fmu.get(fmu, {}).get(name, getattr(self.settings, name))

    def _prescriptions(self, fmu, site):
        s, usual = self.settings, (self.setting(fmu, "min_harvest_age"), np.inf)
        points = {curve: rows.sort_values("age") for curve, rows in self.landscape.yields.groupby("curve")}
        ages = {row.curve: (row.min_age, row.max_age) for row in self.landscape.operability.itertuples()}
        opened = open_periods(self.patch[site["patch"]].get("harvest_periods"), s.periods)
        for cuts in subsets(range(s.periods)):
            curve, age, volume, revenue, legal = site["curve"], site["age"], [0.0] * s.periods, 0.0, True
            for t in range(s.periods):
                if t in cuts:
                    youngest, oldest = ages.get(curve, usual)
                    if not (legal := youngest <= age <= oldest and t in opened and site["area_ha"] > 0):
                        break
                    year = t * s.period_years
                    standing = np.interp(age, [0, *points[curve]["age"]], [0, *points[curve]["volume"]])
                    volume[t] = site["area_ha"] * standing * (1 - site["fire_rate"]) ** year
                    earned = site["net_price"] * volume[t] - site["regen_cost"] * site["area_ha"]
                    revenue += earned / (1 + self.setting(fmu, "discount_rate")) ** year
                    curve, age = site.get("regen_curve") or site["curve"], 0
                age += s.period_years
            if legal:
                yield (
                    bool(cuts),
                    volume,
                    revenue,
                    site["area_ha"] * (age - self.setting(fmu, "min_ending_age")),
                )

    def _choices(self, fmu):
        """For each site of an FMU, its patch and its prescriptions."""
        sites = [site for site in self.landscape.sites.to_dict("records") if site["patch"] in self.members[fmu]]
        return [(site["patch"], list(self._prescriptions(fmu, site))) for site in sites]

    def _flow_rules(self, fmu):
        """The least and the most that a period may yield, and each (s, t, k) for which volume t >= k volume s."""
        years, cap, periods = self.settings.period_years, self.setting(fmu, "allowable_cut"), self.settings.periods
        if self.setting(fmu, "non_declining"):
            pairs = [(t - 1, t, 1) for t in range(1, periods)]
        else:
            floor = 1 - self.setting(fmu, "flow_tolerance")
            pairs = [(s, t, floor) for s, t in itertools.permutations(range(periods), 2)]
        return self.setting(fmu, "min_supply") * years, np.inf if cap is None else cap * years, pairs

    def _schedules(self, fmu):
        return [(patches, revenue) for patches, revenue, _ in self.harvests(fmu)]

    def harvests(self, fmu):
        """The patches cut, the revenue and the sites' prescriptions of every schedule that keeps the harvest rules."""
        sites, (least, most, pairs), found = self.choices(fmu), self._flow_rules(fmu), []
        for plan in itertools.product(*(own for _, own in sites)):
            flow = [sum(p[1][t] for p in plan) for t in range(self.settings.periods)]
            steady = all(flow[t] >= k * flow[s] * (1 - 1e-12) for s, t, k in pairs)
            if steady and least <= min(flow) and max(flow) <= most and sum(p[3] for p in plan) >= 0:
                patches = {j for (j, _), p in zip(sites, plan, strict=True) if p[0]}
                found.append((patches, sum(p[2] for p in plan), plan))
        return found

    def _split_revenues(self, fmu, pattern):
        """The least and the most that split sites can earn, by a plain LP. Any revenue between them can be had."""
        sites, (least, most, pairs) = self.choices(fmu), self._flow_rules(fmu)
        columns = [(n, *p) for n, (j, own) in enumerate(sites) for p in own if not (p[0] and j in pattern)]
        if not columns:
            return set() if least else {0.0}
        site, _, volume, revenue, age = map(np.array, zip(*columns, strict=True))
        rows = [(k * volume[:, s] - volume[:, t], 0) for s, t, k in pairs] + [(-age, 0)]
        rows += [(-flow, -least) for flow in volume.T] + [(flow, most) for flow in volume.T if most < np.inf]
        left, right = map(np.array, zip(*rows, strict=True))
        size = np.maximum(np.abs(left).max(axis=1), np.abs(right)) + 1e-300
        whole, gains = site == np.arange(len(sites))[:, None], revenue / (np.abs(revenue).max() or 1)
        ends = [linprog(k * gains, left / size[:, None], right / size, whole, np.ones(len(sites))) for k in (1, -1)]
        return {float(revenue @ np.where(end.x > 1e-12, end.x, 0)) for end in ends if end.success}

    def revenues(self, fmu, pattern):
        if self.setting(fmu, "split_sites"):
            return self.split_revenues(fmu, frozenset(pattern) & frozenset(self.members[fmu]))
        return {revenue for cut, revenue in self.schedules(fmu) if not cut & pattern}

    def withholding(self, pattern):
        """For each FMU, the revenues that problem 5 may hold it to. Split sites can stop at any other's loss."""
        earnings = {fmu: self.revenues(fmu, pattern) for fmu in self.members}
        most = {fmu: max(self.revenues(fmu, frozenset())) for fmu in self.members}
        kept = {revenue / most[fmu] for fmu in self.members if most[fmu] > 0 for revenue in earnings[fmu]}
        for fmu, own in earnings.items():
            ceilings = {(share + 2 * self.settings.loss_tolerance) * most[fmu] for share in kept}
            yield own | {c for c in ceilings if self.setting(fmu, "split_sites") and min(own) <= c <= max(own)}

    def total(self, pattern, column):
        return sum(self.patch[j][column] for j in pattern)

    def worth(self, pattern):
        others = sum(r.get("weight", 0) * self.total(pattern, f"habitat_{n}") for n, r in self.settings.species.items())
        return self.total(pattern, "habitat") + others

    def meets(self, pattern, patches, target):
        share = self.total(pattern & set(patches), "area_ha") / self.total(patches, "area_ha")
        low = target if self.settings.at_least else target - self.settings.tolerance
        return low - 1e-12 <= share <= target + self.settings.tolerance + 1e-12

    def meets_quota(self, pattern, patches, level):
        if self.settings.quota == "area":
            return self.meets(pattern, patches, level)
        return self.total(pattern, "habitat") >= (level - 1e-12) * self.total(patches, "habitat")

    def pieces(self, pattern, patches, free, roads, free_protected=1):
        """The extra pieces of a pattern, or None if it breaks an entry, a lock or road access."""
        for j in patches:
            lock = self.patch[j]["lock"]
            if (self.patch[j]["road_entry"] or lock == "open") if j in pattern else lock == "protected":
                return None
        opened = list(nx.connected_components(self.graph.subgraph(set(patches) - pattern)))
        if roads and not all(self.total(piece, "road_entry") for piece in opened):
            return None
        closed = nx.number_connected_components(self.graph.subgraph(pattern))
        return max(closed - free_protected, 0) + max(len(opened) - free, 0)

    def _responses(self, fmu, level):
        """(extra pieces, revenue, pattern) of each pattern with the fewest pieces, the follower's own first."""
        patches, found = self.members[fmu], []
        roads = self.settings.road_access and self.total(patches, "road_entry")
        for pattern in subsets(patches):
            anchored = self.total(pattern, "anchor") == self.total(patches, "anchor")
            pieces = self.pieces(pattern, patches, 1, roads)
            allowed = anchored and pieces is not None and self.meets_quota(pattern, patches, level)
            if allowed and self.revenues(fmu, pattern):
                found.append((pieces, max(self.revenues(fmu, pattern)), pattern))
        found.sort(key=lambda r: (r[0], -float(f"{r[1]:.9g}"), -self.worth(r[2])))
        return [r for r in found if r[0] == found[0][0]]

    def near_best(self, fmu, level):
        """The responses within the revenue slack, from least habitat to most."""
        found = self.responses(fmu, level)
        near = [r for r in found if r[1] >= found[0][1] - (self.settings.revenue_slack + 1e-12) * abs(found[0][1])]
        return sorted(near, key=lambda r: self.total(r[2], "habitat"))

    def losses(self, revenues):
        most = [max(self.revenues(fmu, frozenset())) for fmu in self.members]
        return [1 - revenue / top for revenue, top in zip(revenues, most, strict=True) if top > 0] or [0]

    def plans(self, problem, target, levels=None):
        """Each admissible pattern with the revenues that may go with it."""
        if problem in (2, 4, 6):
            pick = self.near_best if self.settings.cautious_leader else self.responses
            levels = [target] if problem == 4 and self.settings.quota == "area" else levels or self.settings.levels
            for offered in [[level] for level in levels] if problem == 4 else [levels]:
                menus = [[pick(fmu, c)[0] for c in offered if self.responses(fmu, c)] for fmu in self.members]
                for picked in itertools.product(*menus):
                    yield frozenset().union(*(r[2] for r in picked)), [r[1] for r in picked]
            return
        for pattern in subsets(list(self.patch)):
            if problem == 3 and not all(self.meets(pattern, own, target) for own in self.members.values()):
                continue
            earnings = [self.revenues(fmu, pattern) for fmu in self.members]
            if all(earnings) and self.meets(pattern, self.patch, target):
                free = problem == 5 and not self.settings.no_withholding
                for revenues in itertools.product(*self.withholding(pattern)) if free else [list(map(max, earnings))]:
                    yield pattern, revenues

    def solve(self, problem, target, levels=None):
        s, answers = self.settings, []
        for pattern, revenues in self.plans(problem, target, levels):
            losses = self.losses(revenues)
            if problem in (5, 6) and max(losses) - min(losses) > 2 * s.loss_tolerance + 1e-12:
                continue
            free = s.access_points or len(self.members)
            pieces = self.pieces(pattern, self.patch, free, s.road_access, s.protected_pieces)
            boundary = nx.cut_size(self.graph, pattern, weight="km")
            if pieces is None or not self.meets(pattern, self.patch, target) or not self.allowed(pattern):
                continue
            if any(self.total(pattern, f"habitat_{n}") < r.get("minimum", 0) for n, r in s.species.items()):
                continue
            if s.max_boundary is not None and boundary > s.max_boundary:
                continue
            value = self.worth(pattern) - s.boundary_cost * boundary
            if problem == 7:
                value = sum(revenues) - 1e6 * s.boundary_cost * boundary
            elif problem == 5:
                value += s.revenue_weight * sum(revenues) / 1e6
            elif problem in (2, 6) and s.fair_leader:
                value = 1 - max(losses)
            answers.append((pieces, value))
        return min(answers, key=lambda answer: (answer[0], -answer[1]), default=None)


def answer(landscape, problem, target, **options):
    """The library's answer in the same form, proved optimal."""
    try:
        result = cg.solve(landscape, problem, target, gap=0, **options)
    except cg.Infeasible:
        return None
    assert result.status == "optimal", (problem, result.warnings)
    return result.extra_pieces, result.objective


def same(first, second):
    if first is None or second is None:
        return first is second
    return first[0] == second[0] and abs(first[1] - second[1]) <= 1e-6 * abs(second[1])
