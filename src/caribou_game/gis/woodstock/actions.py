"""The ACTIONS section: which actions are the clearcut, and where each is operable."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from caribou_game.errors import Fault, InputError, listing, suggestion
from caribou_game.gis.woodstock.conditions import Condition, read_condition
from caribou_game.gis.woodstock.lines import Line, Notes
from caribou_game.gis.woodstock.themes import Mask, Theme, read_mask, wrong_length

#: What is said of a line about ``_DEATH``, the action that Woodstock declares by itself.
NO_DEATH = "_DEATH is not read, so stands never die, and keep their last volume"

#: A heading, such as ``*OPERABLE cut`` or ``*CASE cut``, with the lines under it.
Headed: TypeAlias = tuple[Line, list[Line]]


@dataclass(frozen=True, eq=False)
class Operable:
    """A line under ``*OPERABLE``. Only those of a clearcut have their condition read."""

    line: Line
    action: str
    mask: Mask
    condition: Condition | None
    #: Why a clearcut's condition cannot be read. It is an error only if the mask matches a stratum.
    faults: Sequence[Fault] = ()


@dataclass
class Actions:
    """A model's actions, by their names in lower case."""

    #: Each one's ``*ACTION`` line.
    declared: dict[str, Line] = field(default_factory=dict)
    aggregates: dict[str, list[str]] = field(default_factory=dict)
    clearcuts: list[str] = field(default_factory=list)
    operable: list[Operable] = field(default_factory=list)
    #: The ``*PARTIAL`` lines of clearcuts, by which they would leave part of the volume standing.
    partial: dict[str, Line] = field(default_factory=dict)

    def members(self, name: str) -> list[str]:
        """The actions that a name stands for."""
        names = [name.casefold()]
        for next_name in names:
            names += [member for member in self.aggregates.get(next_name, ()) if member not in names]
        return [member for member in names if member in self.declared]


def with_same_as(groups: Sequence[Headed], actions: Actions, notes: Notes) -> list[Headed]:
    """Write out ``_SAMEAS``. A heading such as ``*CASE cut _SAMEAS thin`` gets the lines of thin, and then its own."""

    def lines_of(at: int, within: tuple[int, ...]) -> list[Line]:
        heading, own = groups[at]
        if not (name := _same_as(heading)):
            return own
        names = {name, *actions.members(name)}
        originals = [
            place
            for place, (other, _) in enumerate(groups)
            if other.keyword == heading.keyword and place not in within
            if names & {other.words[1].casefold(), *actions.members(other.words[1])}
        ]
        if not originals:
            text = f"_SAMEAS copies nothing, as no other {heading.keyword} is for {name}"
            notes.disclose(heading, "_SAMEAS", text)
        elif originals[-1] > at:
            notes.add(heading, f"_SAMEAS also copies the lines of {name} below it, whereas FMT copies only those above")
        return [*(line for place in originals for line in lines_of(place, (*within, place))), *own]

    return [(heading, lines_of(at, (at,))) for at, (heading, _) in enumerate(groups)]


def _same_as(heading: Line) -> str:
    """The name that follows ``_SAMEAS`` in a heading, or an empty string."""
    words = heading.text.casefold().split()
    return words[3] if words[3:] and words[2] == "_sameas" and heading.keyword != "*AGGREGATE" else ""


def note_rest_of_heading(heading: Line, notes: Notes) -> None:
    """Warn of a keyword that follows a heading's name and is not read."""
    if heading.keyword == "*ACTION":  # locks are not read, so every action is exempt from them
        rest = [word for word in heading.words[3:] if word.upper() != "_LOCKEXEMPT"]
    else:
        rest = heading.words[4 if _same_as(heading) else 2 :]
    if keywords := listing(Line("", 0, " ".join(rest)).keywords):
        notes.disclose(heading, keywords, f"{keywords} after {heading.keyword} is not supported, and has no effect")


def read_actions(
    lines: Iterable[Line], themes: Sequence[Theme], chosen: Sequence[str], source: str, notes: Notes
) -> Actions:
    """The section's actions. The clearcuts are those ``chosen``, or else the only operable one that resets the age."""
    actions = Actions()
    groups: list[Headed] = []
    body: list[Line] = []
    heading, incomplete = None, []
    for line in lines:
        if line.keyword.startswith("*"):
            heading, body = line, []
            if line.keyword not in ("*ACTION", "*OPERABLE", "*AGGREGATE", "*PARTIAL"):
                text = f"{line.words[0]} is not supported, so the harvest is not bound by it or by the lines under it"
                notes.disclose(line, line.keyword, text)
                continue
            note_rest_of_heading(line, notes)
            if len(line.words) < 2 or (line.keyword == "*ACTION" and _flag(line) not in ("Y", "N")):
                incomplete.append(line.fault("the line is incomplete", "Give a name, and after *ACTION also Y or N"))
            elif line.keyword == "*ACTION":
                actions.declared[line.words[1].casefold()] = line
            else:
                groups.append((line, body))
        elif heading is None or heading.keyword == "*ACTION":
            notes.skip_line(line, "under no *OPERABLE")
        else:
            body.append(line)
    _add_aggregates(actions, groups, notes)
    written = _operable_lines(groups, actions)
    groups = with_same_as(groups, actions, notes)
    operable = _operable_lines(groups, actions)
    try:
        actions.clearcuts = _clearcuts(actions, chosen, operable, written, source)
    except InputError as error:
        raise InputError(incomplete or error.faults) from None

    undeclared = []
    for heading, line in ((heading, line) for heading, body in groups for line in body):
        if heading.keyword not in ("*OPERABLE", "*PARTIAL"):
            continue
        name = heading.words[1]
        if name.upper() == "_DEATH":
            notes.add(heading, NO_DEATH)
        elif not actions.members(name):
            undeclared.append(heading.fault(f"there is no action '{name}'", suggestion(name, actions.declared)))
        elif heading.keyword == "*PARTIAL":
            actions.partial |= dict.fromkeys(actions.members(name), heading)
        else:
            for member in actions.members(name):
                actions.operable += _operable(line, member, member in actions.clearcuts, themes, notes)
    # If a clearcut is operable nowhere, one of these lines was probably meant for it.
    if (faults := [*incomplete, *dict.fromkeys(undeclared)]) and set(actions.clearcuts) - operable.keys():
        raise InputError(faults)
    notes.skip(faults)
    for name, line in actions.declared.items():
        if name not in operable and (name in actions.clearcuts or not chosen):
            notes.add(line, NO_DEATH if name == "_death" else f"{name} is operable nowhere, and is left out")
    return actions


def _add_aggregates(actions: Actions, groups: Sequence[Headed], notes: Notes) -> None:
    listed = [(heading, line) for heading, body in groups if heading.keyword == "*AGGREGATE" for line in body]
    for heading, line in listed:
        actions.aggregates.setdefault(heading.words[1].casefold(), []).extend(line.text.casefold().split())
    for _, line in listed:
        for word in line.words:
            if not actions.members(word):
                notes.add(line, f"'{word}' is no action, and adds nothing to the aggregate")


def _operable_lines(groups: Sequence[Headed], actions: Actions) -> dict[str, set[Line]]:
    """The lines under ``*OPERABLE`` of each action that has any."""
    lines: dict[str, set[Line]] = {}
    for heading, body in groups:
        if heading.keyword == "*OPERABLE" and body:
            for name in actions.members(heading.words[1]):
                lines.setdefault(name, set()).update(body)
    return lines


def _operable(line: Line, action: str, is_clearcut: bool, themes: Sequence[Theme], notes: Notes) -> list[Operable]:
    """Read a line under ``*OPERABLE``. The list is empty if the line is faulty and concerns no clearcut."""
    if not is_clearcut and len(line.words) < len(themes):
        notes.skip([wrong_length(line, len(line.words), themes)])
        return []
    mask = read_mask(line, line.words, themes, notes)
    if not is_clearcut:
        return [Operable(line, action, mask, None)]
    try:
        return [Operable(line, action, mask, read_condition(line, " ".join(line.words[len(themes) :])))]
    except InputError as error:
        if frozenset() in mask:  # the mask is probably too short, so its strata are not known
            raise
        return [Operable(line, action, mask, None, error.faults)]


def _flag(line: Line) -> str:
    return "".join(line.words[2:3]).upper()


def _clearcuts(
    actions: Actions,
    chosen: Sequence[str],
    operable: Mapping[str, set[Line]],
    written: Mapping[str, set[Line]],
    source: str,
) -> list[str]:
    """``operable`` has each action's lines under ``*OPERABLE``, and ``written`` those that are not copies."""
    resetting = [name for name, line in actions.declared.items() if _flag(line) == "Y" and name != "_death"]
    if not chosen:
        candidates = [name for name in resetting if name in operable] or resetting
        # Actions that only copy the operability of one other allow no further cut, so that one is the clearcut.
        originals = [name for name in candidates if name in written]
        if len(originals) == 1 and all(operable[name] <= operable[originals[0]] for name in candidates):
            return originals
        if len(candidates) == 1:
            return candidates
        if not candidates:
            raise InputError(Fault(source, "no action resets the age, so none is a clearcut", "Add one, with Y"))
        names = [f"{name} on line {actions.declared[name].number}" for name in candidates]
        problem = f"several actions reset the age ({listing(names, 12)}), and planting or fire may be among them"
        raise InputError(Fault(source, problem, "Name the clearcuts as woodstock.actions in a recipe"))
    known = [*actions.declared, *actions.aggregates]
    faults = [
        Fault(source, f"there is no action '{n}'", suggestion(n, known)) for n in chosen if not actions.members(n)
    ]
    names = list(dict.fromkeys(member for name in chosen for member in actions.members(name)))
    faults += [
        actions.declared[name].fault(f"{name} does not reset the age", "Name only clearcuts in woodstock.actions")
        for name in names
        if name not in resetting
    ]
    if faults:
        raise InputError(faults)
    return names
