"""Read a YIELDS section without the rest of the model, for stands that have a curve id instead of all the themes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from caribou_game.errors import Fault, InputError, listing
from caribou_game.gis.codes import match_spelling
from caribou_game.gis.recipe.spec import Yields
from caribou_game.gis.summary import Log
from caribou_game.gis.woodstock.lines import Notes
from caribou_game.gis.woodstock.sections import Sections
from caribou_game.gis.woodstock.themes import MaskIndex, read_themes
from caribou_game.gis.woodstock.yields import Block, Trace, curve_of, read_blocks, report_unused_components, volume_name


def read_named_curves(spec: Yields, wanted: Mapping[str, float], log: Log) -> pd.DataFrame:
    """Return a table of curve, age in periods and volume. A curve's id is its mask's codes for the chosen themes.

    ``wanted`` maps the ids that the stands use to their areas in square metres. These ids are also matched against
    masks that have ``?`` or an aggregate in the chosen themes.
    """
    source, notes = spec.path.name, Notes()
    sections = Sections(spec.path, notes, named_alike=True)
    themes = read_themes(sections.lines, notes) or None
    codes = {code for name in wanted for code in name.casefold().split()}
    blocks = read_blocks(sections.lines("YIELDS", themes or ()), themes, source, notes, codes)
    with_curves = sorted((block for block in blocks if block.curves), key=lambda block: block.position)
    chosen = [theme - 1 for theme in spec.themes] or _distinguishing_themes([block.words for block in with_curves])
    if not chosen or max(chosen) >= min(len(block.mask) for block in blocks):
        problem = "its masks do not all have the themes that would name the curves"
        raise InputError(Fault(source, problem, "Give their positions as yields.themes in a recipe"))

    written = {
        " ".join(block.words[at] for at in chosen).casefold(): " ".join(block.words[at] for at in chosen)
        for block in with_curves
        if all(block.mask[at] == {block.words[at].casefold()} for at in chosen)
    }
    spelt, land = match_spelling(wanted, written.values()), dict.fromkeys(written.values(), 0.0)
    for name, area in wanted.items():
        land[spelt.get(name, name)] = land.get(spelt.get(name, name), 0.0) + area
    masks = MaskIndex(blocks)
    matching_blocks = {name: masks.matching(stratum) for name in land if (stratum := _stratum(name, chosen))}
    matching_blocks = {name: own for name, own in matching_blocks.items() if any(block.curves for block in own)}
    volume = volume_name(spec.volume, blocks, matching_blocks.values(), source)
    rows = []
    for name, own in matching_blocks.items():
        try:
            rows += [(own[0].line.number, name, *point) for point in curve_of(volume, own).items()]
        except InputError as error:
            if land[name]:
                raise
            notes.skip(error.faults)
    log.assume(
        f"{source}: curve ids are theme {' + '.join(str(theme + 1) for theme in chosen)} of each mask "
        f"(yields.themes), and volume is {volume or 'the only component of each'} (yields.volume)."
    )
    used = {name: own for name, own in matching_blocks.items() if land[name]}
    for name, own in used.items():
        curve_of(volume, own, trace := Trace())
        trace.note_overrides(notes, {name: land[name]})
    report_unused_components(blocks, volume, source, notes, log)
    _note_shared_ids(used, chosen, volume, land, notes)
    if themes is None:
        _note_likely_aggregates(blocks, used, chosen, land, notes)
    notes.report(log)
    if unread := [sections.files[name].name for name in ("ACTIONS", "TRANSITIONS") if name in sections.files]:
        log.warn(
            f"Only the yields of this model are read, and not {listing(unread)}. "
            "Give it with --woodstock for its operability and regrowth."
        )
    return pd.DataFrame(rows, columns=["line", "curve", "age", "volume"]).set_index("line")


def _distinguishing_themes(masks: list[list[str]]) -> list[int]:
    """The themes in which masks name a value, without those that are constant or repeat another."""
    themes: dict[tuple[str, ...], int] = {}
    for theme, values in enumerate(zip(*masks, strict=False)):
        if set(values) != {"?"}:
            themes.setdefault(values, theme)
    return [theme for values, theme in themes.items() if len(set(values)) > 1] or list(themes.values())


def _stratum(name: str, chosen: Sequence[int]) -> list[str | None]:
    """Convert a curve id to a stratum with None for the other themes. It is empty if the id has the wrong length."""
    if len(words := name.casefold().split()) != len(chosen):
        return []
    return [dict(zip(chosen, words, strict=True)).get(theme) for theme in range(max(chosen) + 1)]


def _note_shared_ids(
    matching_blocks: dict[str, list[Block]], chosen: list[int], volume: str | None, land: dict[str, float], notes: Notes
) -> None:
    """Warn where the themes that are not in an id would give its stands different volumes."""
    for name, own in matching_blocks.items():
        masks, taken = MaskIndex(own), curve_of(volume, own)
        others = [at for at in range(min(len(block.mask) for block in own)) if at not in chosen]
        distinguishing = [at for at in others if len({block.mask[at] for block in own}) > 1]
        for block in own if distinguishing else []:
            # Make up a stratum that matches this mask, and does not match another mask by chance.
            stratum = [min(codes or "?") if at in distinguishing else None for at, codes in enumerate(block.mask)]
            if curve_of(volume, masks.matching(stratum)) not in ({}, taken):
                themes = " + ".join(str(at + 1) for at in distinguishing)
                text = (
                    f"masks that differ in theme {themes} give different curves that share the id {name}, and all its "
                    "stands get the first. Add that theme to yields.themes and to the stands' curve, or use --woodstock"
                )
                notes.add(block.line, text, {name: land[name]})


def _note_likely_aggregates(
    blocks: list[Block],
    matching_blocks: dict[str, list[Block]],
    chosen: list[int],
    land: dict[str, float],
    notes: Notes,
) -> None:
    """Warn where stands match a ``?`` mask after skipping one whose code no stand has, which may be an aggregate."""
    for place, theme in enumerate(chosen):
        held = {name.casefold().split()[place] for name in matching_blocks}
        idle = [(at, block) for at, block in enumerate(blocks) if (codes := block.mask[theme]) and not codes & held]
        for name, own in matching_blocks.items() if idle else ():
            winners = {component: block for block in reversed(own) for component in block.components}
            fallen = {part: blocks.index(block) for part, block in winners.items() if block.mask[theme] is None}
            for at, block in idle:
                if any(at < fallen.get(component, 0) for component in block.components):
                    text = (
                        f"'{block.words[theme]}' matches no stand, and {name} falls through to a mask with ? below it. "
                        "If it is an aggregate, put the model's .lan file beside this one"
                    )
                    notes.add(block.line, text, {name: land[name]})
                    break
