"""``report.html``: one file that works offline, put together from its sections."""

from __future__ import annotations

import re
from pathlib import Path

import jinja2

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, write_files
from caribou_game.report import habitat, restoration
from caribou_game.report.overall_verdict import falls_short
from caribou_game.report.sections import (
    condition,
    evaluation,
    finding,
    maps,
    negotiating_table,
    proof,
    quota,
    repeat,
    scenarios,
    side_by_side,
    terms,
    trade_off,
)
from caribou_game.report.subject import Subject
from caribou_game.results.comparison import Comparison
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.views import palette, wording
from caribou_game.views.replaceable import check_own_files
from caribou_game.views.sentences import roads
from caribou_game.views.sentences.condition import caution, undisturbed
from caribou_game.views.sentences.findings import range_loss
from caribou_game.views.sentences.verdict import is_failing

#: The sections, in the order of the page. Each module has an ``ANCHOR`` (its HTML id), a ``LINK`` (its text in the
#: navigation) and ``contents(subject)``, which returns its template's variables, or None to leave it out.
SECTIONS = (
    finding,
    evaluation,
    maps,
    condition,
    negotiating_table,
    quota,
    side_by_side,
    trade_off,
    terms,
    proof,
    repeat,
)
SWEEP_SECTIONS = (scenarios, maps, condition, proof, repeat)
_NAME = "report.html"
#: This tag is in every report. It distinguishes a report from another program's file of the same name.
_SIGNATURE = b'<meta name="generator" content="caribou-game">'


def write_report(
    subject: Result | Comparison | Sweep | Restoration, folder: StrPath, *, transfers: bool = False
) -> Path:
    """Write ``report.html``, a single page of findings, maps and charts that works offline.

    Parameters
    ----------
    subject : Result, Comparison, Sweep or Restoration
        The plan or plans to describe.
    folder : str or path-like
        The folder to write in. It is created if it is missing, and an earlier report in it is replaced.
    transfers : bool, default False
        Also show the payments that would make the companies' losses equal. If problems 1 and 2 are both there, show the
        compensation that would make problem 1's plan as good for each company as problem 2's.

    Returns
    -------
    pathlib.Path
        The path of the report.

    Raises
    ------
    InputError
        If ``subject`` is of another type, the folder cannot be written, or it holds a ``report.html`` that caribou-game
        did not write.

    Examples
    --------
    >>> import caribou_game as cg
    >>> import tempfile
    >>> landscape = cg.synthetic_landscape(12, 2, sites_per_patch=4, settings=cg.Settings(split_sites=True))
    >>> result = cg.solve(landscape, problem=1, target=0.5)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cg.write_report(result, folder).name
    'report.html'
    """
    if not isinstance(subject, Result | Comparison | Sweep | Restoration):
        problem = f"a {type(subject).__name__} has no report"
        raise InputError(Fault("write_report", problem, "Give a Result or a Comparison, a Sweep or a Restoration"))
    check_own_files(folder, [_NAME], _SIGNATURE)
    page = _restoration_page(subject) if isinstance(subject, Restoration) else _page(Subject(subject, transfers))
    write_files(folder, {_NAME: page})
    return Path(folder) / _NAME


def _page(subject: Subject) -> str:
    environment = _environment()
    main_plan = subject.main_plan if subject.results else None
    shared = {"subject": subject, "results": subject.results, "main_plan": main_plan, "scale": subject.scale}
    shared["parts"] = environment.get_template("parts.html").make_module(shared)
    sections = []
    for section in SWEEP_SECTIONS if subject.sweep else SECTIONS:
        if (contents := section.contents(subject)) is not None:
            template = environment.get_template(f"{section.__name__.rpartition('.')[2]}.html")
            sections.append((section.ANCHOR, section.LINK, template.render(shared | contents)))
    return environment.get_template("page.html").render(
        title="Habitat protection" + (f": {main_plan.landscape}" if main_plan else ""),
        patches=main_plan.patches if main_plan else None,
        synthetic=any(result.synthetic for result in subject.results),
        assumptions=subject.assumptions,
        sections=sections,
    )


def _restoration_page(subject: Restoration) -> str:
    environment, landscape = _environment(), subject.landscape
    return environment.get_template("restoration.html").render(
        restoration.contents(subject),
        parts=environment.get_template("parts.html").module,
        title=f"Restoration: {landscape.name.removesuffix(', restored')}",
        patches=landscape.patches,
        synthetic=landscape.synthetic,
        assumptions=landscape.assumptions,
        sections=[],
    )


def _split_at_flags(sentence: str) -> list[str]:
    """Split a sentence so that every second piece is a command-line flag, which the page keeps on one line."""
    return re.split(r"(?<!\S)(--[a-z][a-z-]*)", sentence)


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(f"caribou_game.report{part}") for part in ("", ".sections")]),
        extensions=["jinja2.ext.do"],
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    formats = ("percent", "stated", "amount", "whole", "money", "counted", "problem_name", "varied_value")
    environment.filters |= {name: getattr(wording, name) for name in formats}
    environment.filters |= {"range_loss": range_loss, "undisturbed": undisturbed, "caution": caution}
    environment.filters["split_at_flags"] = _split_at_flags
    environment.filters["standing_habitat"] = habitat.standing_habitat
    environment.filters["habitat_share"] = habitat.habitat_share
    environment.tests |= {"failing_with": is_failing, "falling_short": falls_short}
    environment.globals |= {"HABITAT": habitat.HEADING, "roads": roads}
    environment.globals |= {
        "roads": roads,
        "palette": palette,
        "NAMES": wording.NAMES,
        "TITLES": TITLES,
        "GAMES": GAMES,
    }
    return environment
