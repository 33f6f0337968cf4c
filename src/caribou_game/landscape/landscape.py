"""The checked tables of a range, and the figures that follow from them alone."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError, suggestion, warn
from caribou_game.landscape.age_floors import NO_AGE_FLOORS
from caribou_game.landscape.assumptions import still_true
from caribou_game.landscape.graph import PatchGraph
from caribou_game.landscape.habitat import default_habitat_ages, site_habitat
from caribou_game.landscape.periods import period_flags, year_flags
from caribou_game.landscape.schema import SPECIES_PREFIX
from caribou_game.landscape.settings import Settings
from caribou_game.landscape.validation import check_settings, inspect_tables

Derived = TypeVar("Derived")
_NO_OPERABILITY = pd.DataFrame({"curve": pd.Series(dtype=str), "min_age": np.zeros(0), "max_age": np.zeros(0)})


@dataclass(frozen=True)
class Geometry:
    """Shapes for maps and for GIS. They play no part in a solve."""

    #: By patch, its rings as lists of [x, y] in metres: outer rings anticlockwise, holes clockwise.
    outlines: dict[str, list[list[list[float]]]]
    #: A GeoPackage with the layers ``patches`` and ``sites`` in the user's CRS.
    geopackage: bytes | None = None


class Landscape:
    """A caribou range: its patches, their adjacency, its harvest sites, yield curves and settings.

    A patch is the unit of protection, and belongs to one company's forest management unit (FMU). A site is the unit of
    harvest, and lies in one patch. The tables are checked and copied. Treat the copies, which are attributes of the
    same names, as read-only: :meth:`replace` and :meth:`with_settings` give changed landscapes. ``docs/landscapes.md``
    lists the optional columns.

    Parameters
    ----------
    patches : pandas.DataFrame
        A row for each ``patch``, with its ``fmu`` and ``area_ha``.
    edges : pandas.DataFrame
        A row for each pair of adjacent patches, ``patch_a`` and ``patch_b``.
    sites : pandas.DataFrame
        A row for each ``site``, with its ``patch``, harvestable ``area_ha``, ``age`` in years, ``cover`` type,
        ``net_price`` per m3 and ``regen_cost`` per hectare.
    yields : pandas.DataFrame
        The points of each yield ``curve``: an ``age`` in years and a ``volume`` in m3/ha.
    habitat_ages : pandas.DataFrame, optional
        The ages in years at which each ``cover`` becomes ``useable``, ``preferred`` and ``refuge`` habitat. The default
        is the paper's Table 3.
    settings : Settings, optional
        The assumptions of the study. The default is ``Settings()``.
    name : str, default "landscape"
        The name shown in results and reports.
    synthetic : bool, default False
        Whether the data is made up. Results and reports then say so.
    geometry : Geometry, optional
        Shapes for maps and for measuring disturbance, as an import from GIS files makes them.
    operability : pandas.DataFrame, optional
        The ``min_age`` and ``max_age``, in years, between which stands on a ``curve`` may be cut.
    own_columns : dict of str to bool, optional
        What to do when a column named ``regen_curve``, ``origin``, ``x``, ``y`` or ``harvest_periods`` holds something
        other than the format means by it. True keeps it as your own column, with a warning, and False makes it an
        error. For a name that is not listed, the column's values decide.
    assumptions : list of str, optional
        What the data assumes, in a short sentence each, with the most important first. Every result repeats them.
    age_floors : pandas.DataFrame, optional
        A row for each rule that, in each FMU and from ``from_year`` on, at least ``min_share`` of the forest is at
        least ``min_age`` years old. Any other column is ``fmu`` or one of the sites', and selects the forest.

    Attributes
    ----------
    warnings : list of str
        What was skipped or guessed in reading the tables.

    Raises
    ------
    InputError
        If the tables have faults. The error lists them all.

    Examples
    --------
    >>> import caribou_game as cg
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
    >>> cg.Landscape(landscape.patches, landscape.edges, landscape.sites, landscape.yields, name="copy", synthetic=True)
    <synthetic Landscape 'copy': 12 patches, 24 sites, 2 FMUs>
    """

    def __init__(
        self,
        patches: pd.DataFrame,
        edges: pd.DataFrame,
        sites: pd.DataFrame,
        yields: pd.DataFrame,
        habitat_ages: pd.DataFrame | None = None,
        settings: Settings | None = None,
        *,
        name: str = "landscape",
        synthetic: bool = False,
        geometry: Geometry | None = None,
        operability: pd.DataFrame | None = None,
        own_columns: Mapping[str, bool] | None = None,
        assumptions: Sequence[str] = (),
        age_floors: pd.DataFrame | None = None,
    ) -> None:
        raw = {"patches": patches, "edges": edges, "sites": sites, "yields": yields}
        self.settings = settings or Settings()
        raw |= {} if habitat_ages is None else {"habitat": habitat_ages}
        raw |= {} if operability is None else {"operability": operability}
        raw |= {} if age_floors is None else {"age_floors": age_floors}
        found = inspect_tables(raw, self.settings, own_columns or {})
        if found.faults:
            raise InputError(found.faults)
        warn(*found.warnings)
        tables = found.tables
        #: What was skipped or guessed in reading the tables. Each was also logged.
        self.warnings = [str(warning) for warning in found.warnings]
        self.patches = tables["patches"]
        self.edges = tables["edges"]
        self.sites = tables["sites"]
        self.yields = tables["yields"]
        self.habitat_ages = tables.get("habitat", default_habitat_ages())
        #: The ages ``min_age`` to ``max_age`` at which a ``curve`` may be cut. No upper limit is infinity.
        self.operability = tables.get("operability", _NO_OPERABILITY)
        #: The least shares of old forest, with a column for each value that selects sites. It may be empty.
        self.age_floors = tables.get("age_floors", NO_AGE_FLOORS)
        self.own_columns = dict.fromkeys(found.own_columns, True)
        self.name = name
        #: The path that it was read from, as that was given. It is empty for a landscape made in Python.
        self.source = ""
        self.synthetic = synthetic
        self.geometry = geometry
        #: What the data assumes, such as stand-in habitat or prices. An import fills it in.
        self.assumptions = still_true(assumptions, self.sites, self.habitat_ages)
        #: For an FMU under ``min_fmu_undisturbed`` that :meth:`part` has cut out, the range around it.
        self.parent: Landscape | None = None

    def _parts(self) -> dict[str, Any]:
        names = (
            "patches",
            "edges",
            "sites",
            "yields",
            "habitat_ages",
            "settings",
            "name",
            "synthetic",
            "geometry",
            "operability",
            "own_columns",
            "assumptions",
            "age_floors",
        )
        return {name: getattr(self, name) for name in names}

    def _unchecked(self, **changes: Any) -> Landscape:
        other = object.__new__(Landscape)
        vars(other).update(self.__getstate__() | changes)
        return other

    def __getstate__(self) -> dict[str, Any]:
        return self._parts() | {"warnings": self.warnings, "source": self.source, "parent": self.parent}

    def __deepcopy__(self, memo: object) -> Landscape:
        return self  # it is read-only, and a cloned Pyomo model should share it

    def remember(self, key: Hashable, compute: Callable[[], Derived]) -> Derived:
        """Something derived from this landscape, computed on first use and kept under ``key``.

        Parameters
        ----------
        key : hashable
            The name under which the value is kept.
        compute : callable
            A function without arguments that computes the value. It is called only if ``key`` is new.

        Returns
        -------
        object
            The kept value itself, not a copy.
        """
        known = vars(self).setdefault("_remembered", {})
        if key not in known:
            known[key] = compute()
        return known[key]

    def replace(self, **changes: Any) -> Landscape:
        """Make a checked copy with some tables or other arguments replaced.

        Parameters
        ----------
        **changes
            Arguments of :class:`Landscape`, such as ``sites=new_sites``.

        Returns
        -------
        Landscape
            The changed copy.

        Raises
        ------
        InputError
            If the new tables have faults.
        """
        other = Landscape(**(self._parts() | changes))
        other.source = "" if "name" in changes else self.source
        return other

    def with_settings(self, **changes: Any) -> Landscape:
        """Make a copy with some settings changed. It shares this landscape's tables.

        Parameters
        ----------
        **changes
            Fields of :class:`Settings`, such as ``tolerance=0.02``.

        Returns
        -------
        Landscape
            The changed copy.

        Raises
        ------
        InputError
            If a setting is unknown or out of range, or names an FMU or a species that the landscape lacks.

        Examples
        --------
        >>> import caribou_game as cg
        >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=2)
        >>> landscape.with_settings(periods=5).settings.periods
        5
        """
        settings = self.settings.replace(**changes)
        if faults := check_settings(self.patches, settings):
            raise InputError(faults)
        return self._unchecked(settings=settings)

    def part(self, fmu: str) -> Landscape:
        """Take one FMU as a landscape of its own, as its company sees it.

        Parameters
        ----------
        fmu : str
            One of :attr:`fmus`.

        Returns
        -------
        Landscape
            The FMU's patches and sites, with the settings in force there. It allows one protected and one open piece.
            Each patch keeps the habitat that it has in the whole range.

        Raises
        ------
        InputError
            If there is no such FMU.
        """
        if fmu not in self.fmus:
            raise InputError(Fault("fmu", f"there is no FMU '{fmu}'", suggestion(str(fmu), self.fmus)))
        alone = (
            len(self.fmus) == 1
            and self.settings.access_points == self.settings.protected_pieces == 1
            and not self.settings.fmu
        )
        return self if alone else self.remember(("part", fmu), lambda: self._cut_out(fmu))

    def _cut_out(self, fmu: str) -> Landscape:
        inside = self.in_fmu(fmu)
        sites = self.sites.take(np.flatnonzero(inside[self.site_patch])).reset_index(drop=True)
        curves = {*sites["curve"].unique(), *(sites["regen_curve"].unique() if self.gives("regen_curve") else ())}
        operability = self.operability
        if len(operability):
            operability = operability[operability["curve"].isin(curves)].reset_index(drop=True)
        return self._unchecked(
            patches=self.patches.assign(habitat=self.habitat)[inside].reset_index(drop=True),
            edges=self.edges[inside[self.graph.edges].all(axis=1)].reset_index(drop=True),
            sites=sites,
            yields=self.yields[self.yields["curve"].isin(curves)].reset_index(drop=True),
            operability=operability,
            settings=self.settings.for_fmu(fmu).replace(access_points=1, protected_pieces=1),
            geometry=None,
            parent=(self.parent or self) if self.settings.for_fmu(fmu).min_fmu_undisturbed else None,
        )

    def __repr__(self) -> str:
        kind = "synthetic " if self.synthetic else ""
        size = f"{len(self.patches):,} patches, {len(self.sites):,} sites, {len(self.fmus)} FMUs"
        return f"<{kind}Landscape {self.name!r}: {size}>"

    @cached_property
    def patch_ids(self) -> list[str]:
        """The patches' ids. Every array by patch is in this order."""
        return self.patches["patch"].tolist()

    @cached_property
    def fmus(self) -> list[str]:
        """The FMUs' names, in order of first appearance."""
        return list(dict.fromkeys(self.patches["fmu"]))

    def in_fmu(self, fmu: str) -> np.ndarray:
        """By patch, whether it lies in ``fmu``.

        Parameters
        ----------
        fmu : str
            The name of a forest management unit.

        Returns
        -------
        numpy.ndarray of bool
            A flag for each patch, in the order of :attr:`patch_ids`.
        """
        return self.remember(("in", fmu), lambda: (self.patches["fmu"] == fmu).to_numpy())

    @cached_property
    def area(self) -> np.ndarray:
        """An array of the patches' areas in hectares, in the order of :attr:`patch_ids`."""
        return self.patches["area_ha"].to_numpy()

    @cached_property
    def site_patch(self) -> np.ndarray:
        """By site, the position of its patch."""
        return pd.Index(self.patch_ids).get_indexer(pd.Index(self.sites["patch"]))

    @cached_property
    def graph(self) -> PatchGraph:
        """The patches' adjacency."""
        index = pd.Index(self.patch_ids)
        ends = [index.get_indexer(pd.Index(self.edges[end])) for end in ("patch_a", "patch_b")]
        return PatchGraph(len(index), np.column_stack(ends))

    @cached_property
    def border(self) -> np.ndarray:
        """By edge, its ``border_km``, or 1 where the landscape gives no lengths."""
        return self.edges["border_km"].to_numpy() if "border_km" in self.edges else np.ones(len(self.edges))

    def boundary_length(self, protected: np.ndarray) -> float:
        """The length of the borders between protected and open patches. The range's own outline is left out.

        Parameters
        ----------
        protected : numpy.ndarray of bool
            Whether each patch is protected, in the order of :attr:`patch_ids`.

        Returns
        -------
        float
            The sum of :attr:`border` over the edges that join a protected patch to an open one.
        """
        a, b = self.graph.edges.T
        return float(self.border[protected[a] != protected[b]].sum())

    @property
    def access_points(self) -> int:
        """The number of open pieces allowed before any counts as an extra piece (the paper's theta)."""
        return self.settings.access_points or len(self.fmus)

    @property
    def years(self) -> np.ndarray:
        """By period, the year in which it starts."""
        return np.arange(self.settings.periods) * self.settings.period_years

    def gives(self, column: str) -> bool:
        """Whether an optional column such as ``origin`` is present, with the meaning that the format gives it.

        Parameters
        ----------
        column : str
            ``harvest_periods``, which is a column of the patches, or an optional column of the sites.

        Returns
        -------
        bool
            False if the column is absent, or is the user's own column that happens to have this name.
        """
        table = self.patches if column == "harvest_periods" else self.sites
        return column in table and column not in self.own_columns

    @cached_property
    def regen_curves(self) -> np.ndarray:
        """By site, the id of the curve on which it grows after a cut."""
        return self.sites["regen_curve" if self.gives("regen_curve") else "curve"].to_numpy(dtype=object)

    @cached_property
    def open_periods(self) -> np.ndarray:
        """By patch and period, whether it may be cut."""
        if not self.gives("harvest_periods"):
            return np.ones((len(self.patches), self.settings.periods), dtype=bool)
        return period_flags(self.patches["harvest_periods"].tolist(), self.settings.periods)

    @cached_property
    def closed_sites(self) -> np.ndarray:
        """By site and period, whether the period starts in the site's ``no_cut_years``."""
        if not self.gives("no_cut_years"):
            return np.zeros((len(self.sites), self.settings.periods), dtype=bool)
        return year_flags(self.sites["no_cut_years"].tolist(), self.years)

    @cached_property
    def site_positions(self) -> np.ndarray:
        """By site, the x and y of its centre in metres, or NaN where they are unknown."""
        return self.sites[["x", "y"]].to_numpy(float) if self.gives("x") else np.full((len(self.sites), 2), np.nan)

    @cached_property
    def origins(self) -> np.ndarray:
        """By site, what started its stand: "cut", "fire", or "" where that is unknown."""
        if not self.gives("origin"):
            return np.full(len(self.sites), "", dtype=object)
        return self.sites["origin"].to_numpy(dtype=object)

    @cached_property
    def habitat(self) -> np.ndarray:
        """An array of each patch's habitat when protected, in the order of :attr:`patch_ids`.

        It is the patches' column ``habitat`` if there is one. Otherwise it is computed from the sites' cover and age
        over the horizon, and scaled so that the best patch has 1. This is B_j in the paper's equation [17].
        """
        if "habitat" in self.patches:
            return self.patches["habitat"].to_numpy()
        ages = self.sites["age"].to_numpy()[:, None] + self.years
        by_site = site_habitat(self.sites, self.habitat_ages, ages).sum(axis=1)
        amount = np.bincount(self.site_patch, by_site, len(self.patches)) * self.patches["road_factor"].to_numpy()
        return amount / amount.max() if amount.any() else amount

    def species_habitat(self, species: str) -> np.ndarray:
        """By patch, its habitat for another species.

        Parameters
        ----------
        species : str
            The name of the species, as in the setting ``species``.

        Returns
        -------
        numpy.ndarray of float
            A value for each patch, in the order of :attr:`patch_ids`.
        """
        return self.patches[SPECIES_PREFIX + species].to_numpy(dtype=float)

    @cached_property
    def worth(self) -> np.ndarray:
        """By patch, what the regulator gains from it: its habitat plus the other species', weighted."""
        others = self.settings.species.items()
        return self.habitat + sum(rule.get("weight", 0.0) * self.species_habitat(name) for name, rule in others)

    def fixed(self, *, anchors: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """By patch, whether it must be protected and whether it must stay open. Anchors bind followers only.

        Parameters
        ----------
        anchors : bool, default False
            Whether anchor patches must be protected too, as they must in a follower's problem.

        Returns
        -------
        protected : numpy.ndarray of bool
            The patches locked as protected and, with ``anchors``, the anchors.
        open : numpy.ndarray of bool
            The patches locked as open, and the road entries.
        """
        lock = self.patches["lock"]
        protected = (lock == "protected") | (self.patches["anchor"] & anchors)
        return protected.to_numpy(), ((lock == "open") | self.patches["road_entry"]).to_numpy()

    @cached_property
    def harvest_digest(self) -> str:
        """A fingerprint of the sites, curves and timber rules, as far as they bear on harvests."""
        columns = ["site", "patch", "area_ha", "age", "curve", "net_price", "regen_cost", "fire_rate"]
        tables = [self.patches[["patch"]], self.sites[columns], self.yields[["curve", "age", "volume"]]]
        if self.gives("regen_curve") and not self.sites["regen_curve"].equals(self.sites["curve"]):
            tables.append(self.sites[["regen_curve"]])
        if len(self.operability):
            tables.append(self.operability[["curve", "min_age", "max_age"]])
        if not self.open_periods.all():
            tables.append(pd.DataFrame(self.open_periods))
        if self.closed_sites.any():
            tables.append(pd.DataFrame(self.closed_sites).add_prefix("closed "))
        return _digest(*tables)

    @cached_property
    def pattern_digest(self) -> str:
        """A fingerprint of the patches and edges, as far as they bear on a follower's pattern."""
        columns = ["patch", "fmu", "area_ha", "road_entry", "anchor", "lock"]
        values = self.patches[columns].assign(habitat=self.habitat.round(12), worth=self.worth.round(12))
        return _digest(values, self.edges[["patch_a", "patch_b"]])

    @cached_property
    def condition_digest(self) -> str:
        """A fingerprint of the places, ages and origins from which the undisturbed share is measured."""
        sites = self.sites[["site", "patch", "area_ha", "habitat_area_ha", "age", "fire_rate"]]
        patches = self.patches.filter(["patch", "fmu", "area_ha", "x", "y"]).astype(str)
        digest = hashlib.sha256(
            _digest(sites.assign(origin=self.origins), pd.DataFrame(self.site_positions), patches).encode()
        )
        if self.geometry is not None:
            digest.update(self.geometry.geopackage or repr(sorted(self.geometry.outlines.items())).encode())
        return digest.hexdigest()


def _digest(*tables: pd.DataFrame) -> str:
    digest = hashlib.sha256()
    for table in tables:
        for name, column in table.items():
            text = column.dtype.kind == "O"
            digest.update(f"{name}:{len(column)}".encode())
            digest.update("\0".join(column.tolist()).encode() if text else column.to_numpy("<f8").tobytes())
    return digest.hexdigest()
