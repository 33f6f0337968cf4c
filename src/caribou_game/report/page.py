"""``report.html``: one file that works offline, put together from its sections."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import jinja2

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, csv_bytes, write_files
from caribou_game.report import habitat, restoration
from caribou_game.report.sections import (
    briefing,
    condition,
    evaluation,
    finding,
    maps,
    negotiating_table,
    proof,
    quota,
    repeat,
    terms,
)
from caribou_game.report.sections.several import problems, saved_plans, scenarios, trade_off
from caribou_game.report.subject import Subject
from caribou_game.results.comparison import Comparison
from caribou_game.results.condition.shares import LOWEST_SHARES, lowest_shares
from caribou_game.results.condition.standing_habitat import against_today
from caribou_game.results.restoration.restoration import Restoration
from caribou_game.results.result import GAMES, TITLES, Result
from caribou_game.results.sweep import Sweep
from caribou_game.studies.side_by_side import side_by_side_table
from caribou_game.views import palette, wording
from caribou_game.views.briefing.briefing import over_the_horizon, widest_gap
from caribou_game.views.briefing.several import scenario_name
from caribou_game.views.replaceable import check_own_files
from caribou_game.views.sentences import roads
from caribou_game.views.sentences.condition import caution, undisturbed
from caribou_game.views.sentences.findings import range_loss
from caribou_game.views.sentences.fire import expects_no_fire
from caribou_game.views.sentences.thresholds import is_failing, missed_thresholds
from caribou_game.views.sentences.verdict import verdict_of

#: The sections, in the order of the page. Each module has an ``ANCHOR`` (its HTML id), a ``LINK`` (its text in the
#: navigation) and ``contents(subject)``, which returns its template's variables, or None to leave it out.
SECTIONS = (
    briefing,
    finding,
    evaluation,
    maps,
    condition,
    negotiating_table,
    quota,
    problems,
    trade_off,
    terms,
    proof,
    repeat,
)
SWEEP_SECTIONS = (briefing, scenarios, finding, maps, condition, proof, repeat)
SAVED_SECTIONS = (briefing, saved_plans, finding, condition, proof)
_NAME = "report.html"
#: This tag is in every report. It distinguishes a report from another program's file of the same name.
_SIGNATURE = b'<meta name="generator" content="caribou-game">'
#: The table of saved plans side by side, and the start of its header.
_TABLE, _TABLE_SIGNATURE = "plans.csv", b"plan,problem,target,status,"


def write_report(
    subject: Result | Comparison | Sweep | Restoration | Mapping[str, Result] | Sequence[Result],
    folder: StrPath,
    *,
    transfers: bool = False,
) -> Path:
    """Write ``report.html``, a single page of findings, maps and charts that works offline.

    Parameters
    ----------
    subject : Result, Comparison, Sweep, Restoration, or a dict or list of Result
        The plan or plans to describe. Results in a dict, whose keys name them, or in a list are set side by side, and
        their table is also written as ``plans.csv``.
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
        If ``subject`` is of another type, the folder cannot be written, or it holds a file of one of those names that
        caribou-game did not write.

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
    files: dict[str, bytes | str] = {}
    if isinstance(subject, Restoration):
        page = _restoration_page(subject)
    elif isinstance(subject, Result | Comparison | Sweep):
        page = _page(Subject(subject, transfers))
    else:
        plans = _by_name(subject)
        check_own_files(folder, [_TABLE], _TABLE_SIGNATURE)
        files[_TABLE] = csv_bytes(side_by_side_table(plans))
        page = _page(Subject(plans if len(plans) > 1 else next(iter(plans.values())), transfers))
    check_own_files(folder, [_NAME], _SIGNATURE)
    write_files(folder, files | {_NAME: page})
    return Path(folder) / _NAME


def _by_name(subject: object) -> dict[str, Result]:
    """Results that are to stand side by side. Those of a list are numbered."""
    plans = {}
    if isinstance(subject, Mapping):
        plans = {str(name): result for name, result in subject.items()}
    elif isinstance(subject, list | tuple):
        plans = {f"Plan {number}": result for number, result in enumerate(subject, 1)}
    if not plans or not all(isinstance(result, Result) for result in plans.values()):
        remedy = "Give a Result or a Comparison, a Sweep, a Restoration, or a dict or list of Results"
        raise InputError(Fault("write_report", f"this {type(subject).__name__} has no report", remedy))
    return plans


def _page(subject: Subject) -> str:
    environment = _environment()
    main_plan = subject.main_plan if subject.results else None
    shared = {"subject": subject, "results": subject.results, "main_plan": main_plan, "scale": subject.scale}
    shared["parts"] = parts = environment.get_template("parts.html").make_module(shared)
    shared["plans"] = environment.get_template("plans.html").make_module(shared)
    sections = []
    for section in SWEEP_SECTIONS if subject.sweep else SAVED_SECTIONS if subject.saved else SECTIONS:
        if (contents := section.contents(subject)) is not None:
            template = environment.get_template(f"{section.__name__.rpartition('.')[2]}.html")
            sections.append((section.ANCHOR, section.LINK, template.render(shared | contents)))
    return environment.get_template("page.html").render(
        title=f"Caribou range plan{'s' * (len(subject.results) > 1)}"
        + (f": {main_plan.landscape}" if main_plan else ""),
        patches=main_plan.patches if main_plan else None,
        synthetic=any(result.synthetic for result in subject.results),
        assumptions=subject.assumptions,
        sections=sections,
        definitions=vars(parts)["definitions"](subject.maps),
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


def _falls_short(result: Result) -> bool:
    return result.condition is not None and bool(missed_thresholds(result))


def _lacks_figures(result: Result) -> bool:
    return habitat.standing_habitat(result) is None or len(lowest_shares(result.condition)) < len(LOWEST_SHARES)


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
    for function in (verdict_of, widest_gap, over_the_horizon, scenario_name, lowest_shares, against_today):
        environment.filters[function.__name__] = function
    environment.tests |= {"failing_with": is_failing, "falling_short": _falls_short, "lacking_figures": _lacks_figures}
    environment.tests["expecting_no_fire"] = expects_no_fire
    environment.globals |= {
        "HABITAT": habitat.HEADING,
        "roads": roads,
        "palette": palette,
        "NAMES": wording.NAMES,
        "TITLES": TITLES,
        "GAMES": GAMES,
    }
    return environment
