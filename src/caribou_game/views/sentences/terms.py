"""Sentences that list the optional rules in force in a run."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from caribou_game.landscape.range_rules import range_rules
from caribou_game.results.result import Result
from caribou_game.views.sentences.habitat import floor_rule
from caribou_game.views.sentences.roads import fmu_rule, roads_rule
from caribou_game.views.wording import counted, joined, stated, whole

_SWITCHES = {
    "at_least": "The target is a legal floor: no plan protects less.",
    "road_access": "Every piece of open land must hold a road entry.",
    "no_withholding": "In problem 5 each company earns its best for the pattern, and withholds no timber.",
    "cautious_leader": "In problems 2, 4 and 6 the regulator plans for the responses with the least habitat.",
    "fair_leader": "In problems 2 and 6 the regulator minimises the largest loss before it seeks habitat.",
}
#: For each harvest setting that an FMU may override, the function that puts its value into words.
_HARVEST = {
    "min_harvest_age": "no stand is cut before {:g} years".format,
    "min_ending_age": "the forest ends at a mean age of at least {:g} years".format,
    "flow_tolerance": lambda share: f"a period's volume may fall {stated(share)} below the peak",
    "discount_rate": lambda rate: f"revenue is discounted at {stated(rate)} a year",
    "allowable_cut": "the cut is at most {:,.0f} m³ a year".format,
    "min_supply": "the cut is at least {:,.0f} m³ a year".format,
    "split_sites": lambda on: "parts of a site may be cut at different times" if on else "sites are cut whole",
    "non_declining": lambda on: "the volume cut never falls" if on else "the flow of timber is even",
}
#: The settings by FMU that have sentences of their own.
_STATED_ABOVE = ("min_fmu_undisturbed", "habitat_floor")
#: The harvest settings that are off unless asked for.
_OPTIONAL = ("discount_rate", "allowable_cut", "min_supply", "split_sites", "non_declining")


def _in_words(name: str, value: float) -> str:
    words: Callable[..., str] | None = _HARVEST.get(name)
    return f"{name} is {value:g}" if words is None else words(value)


def terms(result: Result) -> Iterator[str]:
    """A sentence for each optional rule in force."""
    settings, patches = result.settings, result.patches
    for lock, words in (("protected", "Locked as protected"), ("open", "Locked open")):
        if len(area := patches["area_ha"][patches["lock"] == lock]):
            yield f"{words}: {counted(len(area), 'patch')}, {whole(area.sum())} ha."
    yield from (sentence for name, sentence in _SWITCHES.items() if getattr(settings, name))
    if settings.quota == "habitat":
        yield "A company's level is the least share of its FMU's habitat that it must protect, on any area."
    if settings.habitat_slack:
        slack = stated(settings.habitat_slack)
        yield f"The regulator takes the smallest largest loss within {slack} of the most habitat."
    if assigned := result.options.get("assign"):
        yield f"Levels were fixed beforehand: {joined(f'{fmu} at {stated(level)}' for fmu, level in assigned.items())}."
    if settings.protected_pieces > 1:
        yield f"The protected area may be in {settings.protected_pieces} pieces."
    if settings.min_undisturbed is not None:
        least, start = stated(settings.min_undisturbed), settings.undisturbed_from
        yield f"The regulator must keep at least {least} of the range undisturbed from year {start:g} on."
    yield from filter(None, [fmu_rule(result)])
    yield from roads_rule(result)
    yield from floor_rule(result)
    yield from (f"Each FMU keeps {floor}." for floor in result.age_floors)
    shared = {name: getattr(settings, name) for name in _OPTIONAL}
    asked = {name: value for name, value in shared.items() if value or (name, value) == ("allowable_cut", 0)}
    everywhere = "In each FMU with no value of its own" if settings.fmu else "In each FMU"
    for where, values in ((everywhere, asked), *((f"In {fmu}", own) for fmu, own in settings.fmu.items())):
        if clauses := [_in_words(name, value) for name, value in values.items() if name not in _STATED_ABOVE]:
            yield f"{where}, {joined(clauses)}."
    for name, species in settings.species.items():
        if species.get("weight"):
            yield f"Protected habitat for {name} counts with a weight of {species['weight']:g}."
        elif not species.get("minimum"):
            yield f"Protected habitat for {name} is reported only."
    yield from (rule.sentence for rule in range_rules(settings, patches))
    if settings.boundary_cost:
        yield f"Each unit of boundary takes {settings.boundary_cost:g} off the objective."
    if settings.refine:
        yield f"Levels are refined around the regulator's choice in {counted(settings.refine, 'round')}."
