"""The verdict, the rules and the commands with roads closed and kept."""

import dataclasses

import pytest
from report_cases import MARKUP, command_in, plan, report_text, with_condition

import caribou_game as cg
from caribou_game.views.briefing.briefing import briefing_on
from caribou_game.views.commands import CommandBuilder
from caribou_game.views.sentences.verdict import verdict_of, verdict_of_several
from caribou_game.views.series import undisturbed_series
from caribou_game.views.terminal import show_result


def under(result, **settings):
    return dataclasses.replace(result, settings=result.settings.replace(**settings))


@pytest.mark.parametrize(
    ("closed", "kept", "rule", "label", "words"),
    [
        ([0.7, 0.7, 0.7], [0.7, 0.7, 0.65], {}, "Passes", None),
        ([0.7, 0.7, 0.7], None, {}, "Passes", None),
        ([0.7, 0.7, 0.7], [0.7, 0.6, 0.41], {}, "Passes only with roads closed", "41.0% and is below the federal 65%"),
        ([0.8, 0.8, 0.8], [0.8, 0.8, 0.7], {"min_undisturbed": 0.75}, "Passes only with roads closed", "the 75% asked"),
        ([0.6, 0.7, 0.7], [0.6, 0.7, 0.5], {}, "Fails", "That is with roads closed"),
        ([0.6, 0.7, 0.7], [0.6, 0.7, 0.5], {"min_undisturbed": 0.65, "undisturbed_from": 10}, "Fails", "rule asked"),
    ],
)
def test_a_plan_that_relies_on_closed_roads_says_so_first(closed, kept, rule, label, words):
    briefing = briefing_on(under(with_condition(plan(), closed, roads_kept=kept), **rule))
    verdict, figure = briefing.verdict, briefing.figures[0]
    assert verdict.label == label
    assert words in verdict.headline if words else "roads closed" not in verdict.headline
    assert (figure.value, "with roads closed" in figure.meaning) == (f"{min(closed):.1%}", True)
    assert f"With roads kept: {min(kept):.1%}" in figure.note if kept else "kept" not in figure.note
    assert ("only if the roads" in briefing.summary) == (words is not None)


def test_with_roads_kept_the_other_share_is_the_one_with_roads_closed():
    result = under(with_condition(plan(), [0.7, 0.7, 0.66]), keep_roads=True)
    result.condition["undisturbed_roads_closed"] = [0.7, 0.8, 0.9]
    verdict = verdict_of(result)
    assert verdict.label == "Passes" and "roads of its cuts kept" in verdict.headline
    table = undisturbed_series(result).table
    assert table[["The plan with roads kept", "The plan with roads closed"]].iloc[-1].tolist() == [66, 90]


def test_several_plans_name_those_that_rely_on_closed_roads():
    plans = {k: with_condition(plan(k), [0.7] * 3, roads_kept=[0.7, 0.7, last]) for k, last in ((1, 0.7), (2, 0.5))}
    verdict = verdict_of_several(plans, "problem")
    assert verdict.needs_closed_roads and verdict.headline.endswith("Problem 2 passes only with roads closed.")


def test_a_rule_that_only_some_plans_have_names_them():
    sentences = verdict_of_several({1: plan(1), 2: under(plan(2), keep_roads=True)}, "scenario").sentences
    assert [sentence[:11] for sentence in sentences if "keep_roads" in sentence] == ["Scenario 2:"]


def test_the_cost_of_a_point_is_in_the_terminal_the_report_and_the_figure(tmp_path, capsys):
    result = plan(revenue=2e8, condition_notes=plan().condition_notes | {"cost_of_a_point": 3e6})
    show_result(result)
    note = cg.figures.undisturbed_share(result).legends[0].get_title().get_text()
    for text in (capsys.readouterr().out, report_text(result, tmp_path), note):
        assert "an estimated 3.00 million in revenue (1.5% of the plan's)" in " ".join(text.split())
    assert "percentage point of undisturbed" not in report_text(plan(), tmp_path)


def test_the_companies_rule_is_named_and_carried_by_the_commands(tmp_path):
    result = under(plan(), min_fmu_undisturbed=0.6, keep_roads=True, fmu={MARKUP: {"min_fmu_undisturbed": 0.5}})
    result = dataclasses.replace(result, fmus=result.fmus.assign(lowest_undisturbed=[0.5129, 0.6]))
    text = report_text(result, tmp_path)
    for words in (f"50% in {MARKUP}", "(keep_roads)", "Every offer on the sliders already keeps that rule", "51.2%"):
        assert words in text
    for command in (command_in(tmp_path), CommandBuilder(result).assigning(result)):
        assert {"--keep-roads", f"fmu.{MARKUP}.min_fmu_undisturbed=0.5"} <= set(command)
        assert command[command.index("--min-fmu-undisturbed") + 1] == "0.6"
