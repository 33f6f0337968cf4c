"""Build the command lines that repeat a run or follow it up. Each is a list of words, not yet quoted for a shell."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from typing import Any

from caribou_game.landscape.settings import SPECS, Settings
from caribou_game.landscape.synthetic import example_landscape
from caribou_game.results.comparison import Comparison
from caribou_game.results.result import Result
from caribou_game.results.sweep import Sweep


class CommandBuilder:
    """Builds commands that use the same landscape, settings and options as ``result``."""

    def __init__(self, result: Result, transfers: bool = False) -> None:
        self.result = result
        self.transfers = transfers
        #: The built-in example's settings, if that is the landscape. A command then names only those that differ.
        #: The settings stored with any other landscape are unknown, so its commands name every setting.
        self.built_in = _example_settings(result)

    def repeating(self, subject: Result | Comparison | Sweep) -> list[str]:
        """The command that produces ``subject`` again."""
        transfers = ["--transfers"] * self.transfers
        if isinstance(subject, Comparison):
            return self._command("compare", [*_compare_arguments(subject), *transfers])
        if isinstance(subject, Sweep):
            return self._command(
                "sweep", [*_sweep_arguments(subject)], settings=Settings.from_dict(subject.asked["settings"])
            )
        if subject.problem == "frontier":
            return self._command("frontier", ["--weights", subject.settings.revenue_weight, "--target", subject.target])
        if subject.problem == "evaluate":
            conditions = [word for text in subject.options.get("where") or () for word in ("--where", text)]
            return self._command("evaluate", [_path(subject.options.get("plan", "PLAN")), *conditions])
        name, asked = _solve_arguments(subject, subject.options.get("asked_target", subject.target))
        assigned = assign_options(subject.options.get("assign") or {})
        return self._command(name, [*asked, *assigned, *(transfers if name == "solve" else [])])

    def assigning(self, game: Result) -> list[str]:
        """The command that solves ``game``, ready for the caller to append an ``--assign`` option for every FMU."""
        return self._command(*_solve_arguments(game, game.target), "position", game.settings.replace(refine=0))

    def comparing_quotas(self) -> list[str]:
        """The command that measures how much habitat a quota of habitat gains over a quota of area."""
        asked = ["--target", self.result.target, "--problems", [1, 2], "--frontier-points", 0]
        return self._command("compare", asked, "quotas")

    def _command(self, name: str, asked: list[Any], out: str = "repeat", settings: Settings | None = None) -> list[str]:
        result = self.result
        place = [] if self.built_in else [_path(result.source or result.landscape)]
        given = [*_setting_arguments(settings or result.settings, self.built_in), *_solver_arguments(result.options)]
        return [setting_text(word) for word in ("caribou-game", name, *place, *asked, *given, "--out", out)]


def assign_options(levels: Mapping[str, float]) -> list[str]:
    """The options that fix these FMUs' levels."""
    return [word for fmu, level in levels.items() for word in ("--assign", f"{fmu}={setting_text(float(level))}")]


def setting_text(value: Any) -> str:
    """Write a value so that the command line reads it back exactly."""
    if isinstance(value, list | tuple):
        return ",".join(map(setting_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _path(name: str) -> str:
    """Write a path with forward slashes, which every shell accepts, and without a leading dash."""
    return "./" * name.startswith("-") + name.replace(os.sep, "/")


def _example_settings(result: Result) -> Settings | None:
    """The built-in example's settings if the result is for the unchanged example, and otherwise None."""
    if not (result.synthetic and result.landscape == "example") or result.source:
        return None
    example = example_landscape()
    own, shown = example.patches.assign(habitat=example.habitat), result.patches
    shared = own.columns.intersection(shown.columns)
    same = own[shared].round(6).to_numpy().tolist() == shown[shared].round(6).to_numpy().tolist()
    return example.settings if same else None


def _solve_arguments(result: Result, target: float) -> tuple[str, list[Any]]:
    """The name and arguments of the command for one plan. Changed prices need ``sweep``, as ``solve`` has no option for
    them.
    """
    asked = ["--problem", result.problem, "--target", target]
    if "price" in result.options:
        return "sweep", [*asked, "--vary", f"price={setting_text(result.options['price'])}"]
    return "solve", asked


def _sweep_arguments(sweep: Sweep) -> Iterator[Any]:
    asked = sweep.asked
    yield from ("--problem", asked["problem"])
    if "target" not in asked["vary"]:
        yield from ("--target", asked["target"])
    for name, values in asked["vary"].items():
        yield from ("--vary", f"{name}={setting_text(values)}")
    yield from assign_options(asked.get("assign") or {})


def _compare_arguments(comparison: Comparison) -> Iterator[Any]:
    yield from ("--target", comparison.targets)
    problems = {r.problem for r in comparison.results} | {f.problem for f in comparison.failures}
    if len(problems) < 7:
        yield from ("--problems", sorted(problems))
    asked = comparison.asked
    yield from ("--frontier-points", asked.get("frontier_points", 0))
    if asked.get("alternatives") is not None:
        yield from ("--importance", asked["alternatives"], "--alternative-slack", asked["alternative_slack"])


def _setting_arguments(settings: Settings, base: Settings | None) -> Iterator[Any]:
    """The options for those settings that differ from ``base``, or for all settings if there is no base."""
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


def _solver_arguments(options: dict[str, Any]) -> Iterator[Any]:
    for name in ("gap", "time_limit", "solver", "method", "seed"):
        if options.get(name) is not None:
            yield from (f"--{name.replace('_', '-')}", options[name])
    for name, value in options.get("solver_options", {}).items():
        yield from ("--solver-option", f"{name}={setting_text(value)}")
