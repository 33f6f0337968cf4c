"""The assumptions of a study. One table gives each setting's default, range and meaning."""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from caribou_game.errors import Fault, InputError, listing, suggestion

#: Settings that an ``[fmu.NAME]`` table may override.
FMU_SETTINGS = (
    "min_harvest_age",
    "min_ending_age",
    "flow_tolerance",
    "discount_rate",
    "allowable_cut",
    "min_supply",
    "split_sites",
    "non_declining",
    "min_fmu_undisturbed",
    "habitat_floor",
)
DEFAULT_LEVELS = tuple(round(0.05 * step, 2) for step in range(1, 19))
#: Levels that are closer than this differ by floating-point error alone.
_LEVEL_NOISE = 1e-14


def _setting(
    default: Any, kind: type, meaning: str, low: float = 0, high: float = math.inf, choices: tuple[str, ...] = ()
) -> Any:
    spec = {"kind": kind, "meaning": meaning, "low": low, "high": high, "choices": choices}
    return field(default=default, metadata=spec)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The assumptions of a study: everything besides the tables that shapes an answer.

    Settings cannot be changed once made; :meth:`replace` gives a changed copy. Shares run from 0 to 1. A company's loss
    is the share of its revenue that it gives up, compared with having nothing protected.

    Parameters
    ----------
    periods : int, default 10
        The number of planning periods.
    period_years : float, default 10
        The length of a period, in years.
    min_harvest_age : float, default 70
        The youngest age at which a stand may be cut, in years.
    min_ending_age : float, default 80
        The lowest mean age of each FMU's harvestable forest at the end of the horizon, in years.
    flow_tolerance : float, default 0.02
        The share by which a period's volume may fall below that of the FMU's peak period.
    tolerance : float, default 0.05
        How far a protected share may lie above or below its target or level.
    loss_tolerance : float, default 0.05
        In problems 5 and 6, how far each company's loss may lie from a common loss.
    levels : sequence of float, default 0.05, 0.10, ..., 0.90
        The protected shares that the leader may assign to a company.
    revenue_weight : float, default 0.001
        In problem 5, the habitat that a million currency units of revenue are worth.
    access_points : int, optional
        The number of connected pieces of open land allowed. The default is one for each FMU.
    at_least : bool, default False
        Treat every target and level as a minimum, so that the tolerance applies only above it.
    road_access : bool, default False
        Require a road entry in every piece of open land.
    discount_rate : float, default 0
        The yearly rate at which revenue is discounted.
    allowable_cut : float, optional
        The most that each FMU may cut, in m3 a year.
    min_supply : float, default 0
        The least that each FMU must cut, in m3 a year.
    max_boundary : float, optional
        The longest boundary allowed between protected and open land, in the units of ``border_km``.
    boundary_cost : float, default 0
        What each unit of that boundary takes off the objective: habitat, or in problem 7 millions of revenue.
    protected_pieces : int, default 1
        The number of connected pieces of protected land allowed.
    split_sites : bool, default False
        Let parts of a site be cut at different times.
    non_declining : bool, default False
        Require that the volume cut never falls from one period to the next, in place of an even flow.
    recovery_years : float, default 40
        The years for which a cut counts as disturbed.
    min_undisturbed : float, optional
        The least share of the range to keep undisturbed.
    min_fmu_undisturbed : float, optional
        The least undisturbed share that each company must keep in its own FMU.
    undisturbed_from : float, default 0
        The year of the plan from which ``min_undisturbed`` and ``min_fmu_undisturbed`` apply.
    keep_roads : bool, default False
        Whether the roads of a planned cut are never closed, so that the cut counts as disturbed for ever.
    habitat_floor : float, optional
        The least share that each company must leave, in every period, of the habitat that would stand in its FMU with
        no harvest.
    quota : {"area", "habitat"}, default "area"
        What a company's level is a share of.
    habitat_slack : float, default 0
        In problems 2 and 6, the share of the most habitat that the leader may give up to reduce the largest loss.
    no_withholding : bool, default False
        In problem 5, require each company to earn the most that the protected patches allow.
    revenue_slack : float, optional
        Also report the least and most habitat among responses within this share of a company's best revenue.
    cautious_leader : bool, default False
        Make the leader plan for the worst of those responses. It needs ``revenue_slack``.
    fair_leader : bool, default False
        In problems 2 and 6, minimise the largest loss first, and maximise habitat second.
    refine : int, default 0
        The number of rounds, at most 6, in which finer levels are added around the leader's choice.
    fmu : dict of str to dict, optional
        Each FMU's own timber rules, such as ``{"west": {"min_supply": 50_000}}``. It may have its own
        ``min_harvest_age``, ``min_ending_age``, ``flow_tolerance``, ``discount_rate``, ``allowable_cut``,
        ``min_supply``, ``split_sites``, ``non_declining``, ``min_fmu_undisturbed`` and ``habitat_floor``.
    species : dict of str to dict, optional
        Each other species' ``weight`` in the objective and ``minimum`` of protected habitat. Its habitat is the
        patches' column ``habitat_NAME``.

    Raises
    ------
    InputError
        If a value is of the wrong kind or out of range.

    Examples
    --------
    >>> import caribou_game as cg
    >>> cg.Settings(tolerance=0.02).replace(levels=[0.6, 0.4]).levels
    (0.4, 0.6)
    """

    periods: int = _setting(10, int, "Number of planning periods.", 1)
    period_years: float = _setting(10, float, "Years in a period.", 1)
    min_harvest_age: float = _setting(70, float, "Youngest age at which a stand may be cut.")
    min_ending_age: float = _setting(80, float, "Lowest mean age of an FMU's forest at the end.")
    flow_tolerance: float = _setting(0.02, float, "How far a period's volume may fall below the peak.", 0, 1)
    tolerance: float = _setting(0.05, float, "How far a protected share may lie from its target.", 0, 1)
    loss_tolerance: float = _setting(0.05, float, "How far each loss may lie from a common loss.", 0, 1)
    levels: tuple[float, ...] = _setting(DEFAULT_LEVELS, tuple, "Shares that the leader may assign.", 0, 1)
    revenue_weight: float = _setting(0.001, float, "Habitat that a million of revenue is worth in problem 5.")
    access_points: int | None = _setting(None, int, "Unprotected pieces allowed; by default one per FMU.", 1)

    at_least: bool = _setting(False, bool, "Make every target and level a minimum.")
    road_access: bool = _setting(False, bool, "Every unprotected piece must hold a road entry.")
    discount_rate: float = _setting(0.0, float, "Yearly rate at which revenue is discounted.", 0, 1)
    allowable_cut: float | None = _setting(None, float, "Most that each FMU may cut, in m3 a year.")
    min_supply: float = _setting(0.0, float, "Least that each FMU must cut, in m3 a year.")
    max_boundary: float | None = _setting(None, float, "Longest boundary between protected and open land.")
    boundary_cost: float = _setting(0.0, float, "What a unit of that boundary takes off the objective.")
    protected_pieces: int = _setting(1, int, "Protected pieces allowed on the range.", 1)
    split_sites: bool = _setting(False, bool, "Parts of a site may be cut at different times.")
    non_declining: bool = _setting(False, bool, "The volume cut may never fall, in place of an even flow.")
    recovery_years: float = _setting(40.0, float, "Years for which a cut counts as disturbed.")
    min_undisturbed: float | None = _setting(None, float, "Least share of the range to keep undisturbed.", 0, 1)
    min_fmu_undisturbed: float | None = _setting(
        None, float, "Least share of its own FMU that each company must keep undisturbed.", 0, 1
    )
    undisturbed_from: float = _setting(0.0, float, "Year from which those least shares hold.")
    keep_roads: bool = _setting(False, bool, "Roads of planned cuts stay, so those cuts never recover.")
    habitat_floor: float | None = _setting(
        None, float, "Least share of its standing habitat with no harvest that each company must keep.", 0, 1
    )
    quota: str = _setting("area", str, "What a company's level is a share of.", choices=("area", "habitat"))
    habitat_slack: float = _setting(
        0.0, float, "The leader takes the smallest largest loss within this share of the most habitat.", 0, 1
    )

    no_withholding: bool = _setting(False, bool, "Problem 5: each company earns its best for the pattern.")
    revenue_slack: float | None = _setting(
        None, float, "Report the best and worst habitat among responses this close to best revenue.", 0, 1
    )
    cautious_leader: bool = _setting(False, bool, "The leader plans for the worst of those responses.")
    fair_leader: bool = _setting(False, bool, "The leader minimises the largest loss, before habitat.")
    refine: int = _setting(0, int, "Rounds of finer levels around the leader's choice.", 0, 6)

    fmu: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    species: Mapping[str, Mapping[str, float]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if faults := list(_faults(vars(self), "settings")):
            raise InputError(faults)
        for name, spec in SPECS.items():
            object.__setattr__(self, name, _plain(getattr(self, name), spec["kind"]))
        for name in ("fmu", "species"):
            tables = {
                str(k): {s: v if isinstance(v, bool) else float(v) for s, v in t.items()}
                for k, t in getattr(self, name).items()
            }
            object.__setattr__(self, name, tables)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], source: str = "settings") -> Settings:
        """Make settings from plain values, such as those of a TOML or JSON file.

        Parameters
        ----------
        values : dict
            Values by the name of the setting. Those left out take their defaults.
        source : str, default "settings"
            Where the values came from, to be named in an error.

        Returns
        -------
        Settings
            The checked settings.

        Raises
        ------
        InputError
            If a name is unknown or a value is not valid.
        """
        if faults := list(_faults(values, source)):
            raise InputError(faults)
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """Give the settings as plain values.

        Returns
        -------
        dict
            Every setting by name, in a form that JSON can hold and :meth:`from_dict` reads back.
        """
        tables = {name: {owner: dict(table) for owner, table in getattr(self, name).items()} for name in _TABLES}
        return {name: getattr(self, name) for name in SPECS} | {"levels": list(self.levels)} | tables

    def replace(self, **changes: Any) -> Settings:
        """Make a copy with some settings changed.

        Parameters
        ----------
        **changes
            New values by the name of the setting.

        Returns
        -------
        Settings
            The changed copy.

        Raises
        ------
        InputError
            If a name is unknown or a value is not valid.
        """
        if changes.keys() <= vars(self).keys():
            return type(self)(**(vars(self) | changes))
        return self.from_dict(self.to_dict() | changes)  # it names the unknown settings

    def for_fmu(self, fmu: str) -> Settings:
        """The settings in force in one FMU.

        Parameters
        ----------
        fmu : str
            The name of a forest management unit.

        Returns
        -------
        Settings
            These settings, with that FMU's own values in place of the general ones.
        """
        return self.replace(**self.fmu.get(fmu, {}), fmu={}) if self.fmu else self

    def band(self, target: float) -> tuple[float, float]:
        """The lowest and highest protected share that meet ``target``.

        Parameters
        ----------
        target : float
            The share of the area to protect, from 0 to 1.

        Returns
        -------
        low, high : float
            The target minus and plus ``tolerance``, kept within 0 and 1. With ``at_least``, ``low`` is the target.
        """
        low = target if self.at_least else target - self.tolerance
        return max(low, 0.0), min(target + self.tolerance, 1.0)


#: By setting: its ``kind``, ``meaning``, ``low``, ``high`` and ``choices``.
SPECS = {f.name: f.metadata for f in dataclasses.fields(Settings) if f.metadata}
_OPTIONAL = {f.name for f in dataclasses.fields(Settings) if f.default is None}
_TABLES = {
    "fmu": {name: SPECS[name] for name in FMU_SETTINGS},
    "species": dict.fromkeys(("weight", "minimum"), SPECS["revenue_weight"]),
}


def switching_off(settings: Settings, names: Collection[str]) -> dict[str, Any]:
    """The changes that switch off some optional settings, in every FMU too."""
    by_fmu = {fmu: {key: value for key, value in own.items() if key not in names} for fmu, own in settings.fmu.items()}
    return {**dict.fromkeys(names), "fmu": by_fmu}


def number_fault(
    source: str, name: str, value: Any, low: float = 0, high: float = math.inf, whole: bool = False
) -> Fault | None:
    """Describe what is wrong with a number, if anything. For a share given as a percentage, suggest the fraction."""
    wanted = "a whole number" if whole else "a number"
    wanted += f" of at least {low:g}" if high == math.inf else f" from {low:g} to {high:g}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        return Fault(source, f"{name} is {value!r}", f"Give {wanted}")
    number = float(value)
    if high == 1 and 1 < number <= 100:
        return Fault(source, f"{name} is {number:g}, but shares are fractions", f"Use {number / 100:g}")
    if not low <= number <= high or (whole and number != int(number)):
        return Fault(source, f"{name} is {number:g}", f"Give {wanted}")
    return None


def check_share(name: str, value: Any) -> float:
    """``value`` as a share from 0 to 1, or an :class:`InputError`."""
    if fault := number_fault(name, "the value", value, 0, 1):
        raise InputError(fault)
    return float(value)


def exact_level(level: float) -> float:
    """A protection level without the noise of floating-point arithmetic, so that equal levels compare equal.

    A level within noise of a short decimal or a simple fraction becomes that number: 0.1 + 0.2 becomes 0.3, and
    1 - 2/3 becomes 1/3. No level moves by more than noise, as that could change which patches meet it.
    """
    level = float(level)
    for simple in (round(level, 9), float(Fraction(level).limit_denominator(10_000))):
        if abs(simple - level) < _LEVEL_NOISE:
            return simple + 0.0  # the sum turns -0.0 into 0.0
    return level


def _plain(value: Any, kind: type) -> Any:
    if kind is tuple:
        return tuple(sorted({exact_level(level) for level in value}))
    return value if value is None else kind(value)


def _faults(values: Mapping[str, Any], source: str) -> Iterator[Fault]:
    yield from value_faults(values, source)
    if values.get("cautious_leader") and values.get("revenue_slack") is None:
        yield Fault(source, "cautious_leader needs revenue_slack", "Set revenue_slack, for instance to 0.01")


def value_faults(values: Mapping[str, Any], source: str) -> Iterator[Fault]:
    """What is wrong with each of ``values``, taken alone."""
    for name, value in values.items():
        if name in _TABLES:
            yield from _table_faults(name, value, source)
        elif name not in SPECS:
            yield Fault(source, f"there is no setting '{name}'", suggestion(name, [*SPECS, *_TABLES]))
        elif not (value is None and name in _OPTIONAL):
            yield from _kind_faults(name, value, SPECS[name], source)


def _table_faults(name: str, tables: Any, source: str) -> Iterator[Fault]:
    if not isinstance(tables, Mapping) or not all(isinstance(t, Mapping) for t in tables.values()):
        yield Fault(source, f"'{name}' is not a set of tables", f"Write [{name}.NAME] above its values")
        return
    for owner, table in tables.items():
        for key, value in table.items():
            label = f"{name}.{owner}.{key}"
            if key in _TABLES[name]:
                yield from _kind_faults(label, value, _TABLES[name][key], source)
            elif name == "fmu" and key in SPECS:
                remedy = f"Set it above any [fmu.NAME] line; an FMU may have its own {listing(FMU_SETTINGS)}"
                yield Fault(source, f"there is no setting '{label}', as {key} holds for the whole range", remedy)
            else:
                yield Fault(source, f"there is no setting '{label}'", suggestion(key, _TABLES[name]))


def _kind_faults(name: str, value: Any, spec: Mapping[str, Any], source: str) -> Iterator[Fault]:
    if spec["kind"] is bool:
        if not isinstance(value, bool):
            yield Fault(source, f"{name} is {value!r}", "Give true or false")
    elif spec["kind"] is str:
        if not isinstance(value, str) or value not in spec["choices"]:
            yield Fault(source, f"{name} is {value!r}", suggestion(str(value), spec["choices"]))
    elif spec["kind"] is tuple and (isinstance(value, str) or not hasattr(value, "__len__") or not len(value)):
        yield Fault(source, f"{name} is {value!r}", "Give a list of shares, such as [0.4, 0.65]")
    else:
        for item in value if spec["kind"] is tuple else [value]:
            if fault := number_fault(source, name, item, spec["low"], spec["high"], spec["kind"] is int):
                yield fault
