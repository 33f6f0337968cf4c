"""The command line that repeats a run."""

from __future__ import annotations

import shlex
from collections.abc import Iterator
from typing import Any

from caribou_game.landscape.settings import SPECS, Settings
from caribou_game.landscape.synthetic import example_landscape
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result


def example_settings(result: Result) -> Settings | None:
    """The built-in example's own settings, if the result is for it and not for a copy with other patches."""
    if not (result.synthetic and result.landscape == "example"):
        return None
    example = example_landscape()
    own, shown = example.patches.assign(habitat=example.habitat), result.patches
    shared = own.columns.intersection(shown.columns)
    same = own[shared].round(6).to_numpy().tolist() == shown[shared].round(6).to_numpy().tolist()
    return example.settings if same else None


def command_line(subject: Result | Comparison, built_in: Settings | None, transfers: bool) -> list[str]:
    """The quoted words of the command for a result, or for a comparison that has one.

    ``built_in`` are the settings of the example. Another landscape's own are unknown, so all are spelt out.
    """
    result = subject if isinstance(subject, Result) else subject.results[0]
    if isinstance(subject, Comparison):
        command, *asked = "compare", *_study(subject)
    elif result.problem == "frontier":
        command, *asked = "frontier", "--weights", result.settings.revenue_weight, "--target", result.target
    else:
        command, *asked = "solve", "--problem", result.problem, "--target", result.target
    place = [] if built_in else [f"./{result.landscape}" if result.landscape[:1] == "-" else result.landscape]
    words = [
        *("caribou-game", command, *place, *asked),
        *_settings(result.settings, built_in),
        *_options(result.options),
        *["--transfers"] * (transfers and command != "frontier"),
        *("--out", "repeat"),
    ]
    return [shlex.quote(setting_text(word)) for word in words]


def setting_text(value: Any) -> str:
    """A value as the command line reads it back, with no digit lost."""
    if isinstance(value, list | tuple):
        return ",".join(map(setting_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _study(comparison: Comparison) -> Iterator[Any]:
    yield from ("--target", comparison.targets)
    problems = {r.problem for r in comparison.results} | {f.problem for f in comparison.failures}
    if len(problems) < 7:
        yield from ("--problems", sorted(problems))
    asked = comparison.asked
    yield from ("--frontier-points", asked.get("frontier_points", 0))
    if asked.get("alternatives") is not None:
        yield from ("--importance", asked["alternatives"], "--alternative-slack", asked["alternative_slack"])


def _settings(settings: Settings, base: Settings | None) -> Iterator[Any]:
    for name, spec in SPECS.items():
        value, flag = getattr(settings, name), name.replace("_", "-")
        if value is None or (base is not None and value == getattr(base, name)):
            continue
        if spec["kind"] is not bool:
            yield from (f"--{flag}", value)
        else:
            yield "--" + (flag if value else flag[3:] if flag.startswith("no-") else f"no-{flag}")
    for group in ("fmu", "species"):
        for owner, table in getattr(settings, group).items():
            for name, value in table.items():
                yield from ("--set", f"{group}.{owner}.{name}={setting_text(value)}")


def _options(options: dict[str, Any]) -> Iterator[Any]:
    for name in ("gap", "time_limit", "solver", "method", "seed"):
        if options.get(name) is not None:
            yield from (f"--{name.replace('_', '-')}", options[name])
    for name, value in options.get("solver_options", {}).items():
        yield from ("--solver-option", f"{name}={setting_text(value)}")
