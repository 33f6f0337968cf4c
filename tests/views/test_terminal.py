import dataclasses

import pandas as pd
import pytest
from report_cases import DOLLARS, MARKUP, plan, with_condition

import caribou_game as cg
from caribou_game.views.console import show_table
from caribou_game.views.sentences.terms import terms
from caribou_game.views.terminal import show_comparison, show_frontier, show_result


@pytest.fixture
def printed(capsys):
    """The lines that a function prints, with single spaces."""

    def lines(show, *arguments):
        show(*arguments)
        return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]

    return lines


def test_a_game_s_gap_is_named_as_the_leader_s(printed):
    game = plan(gap=0.0, follower_gap=0.25)
    (status,) = [line for line in printed(show_result, game) if line.startswith("Status")]
    assert "leader's gap 0.00%" in status and "worst follower's gap 25.00%" in status
    text = "\n".join(printed(show_comparison, cg.Comparison(results=[plan(1), game], failures=[])))
    assert "gap leader's gap worst follower's gap" in text and "0.00% 25.00%" in text
    assert "leader" not in "".join(printed(show_result, plan(1)))


def test_the_verdict_comes_first_and_the_condition_stands_beside_every_protected_share(printed):
    result = with_condition(plan(), [0.6, 0.6497, 0.7])
    lines = printed(show_result, result)
    assert lines[0].startswith("FAILS. This plan protects") and "until year 20" in lines[0]
    starts = ["Undisturbed 60.0% (FAILS)", "Standing habitat", "Revenue", "Protected", "", "What it rests on"]
    assert all(line.startswith(start) for line, start in zip(lines[2:], starts, strict=False))
    assert "future roads" in "".join(lines)
    result = with_condition(plan(1), [0.7, 0.6497, 0.7])
    for show, study in (
        (show_comparison, cg.Comparison(results=[result], failures=[])),
        (show_frontier, cg.Frontier([result])),
    ):
        text = "\n".join(printed(show, study))
        assert "FAILS 64.9%" in text and "not the same as undisturbed" in text
        assert text.startswith("FAILS. This plan protects")
    assert any("saved without its undisturbed" in line for line in printed(show_result, plan(condition=None)))


def test_a_nearly_equal_and_much_fairer_choice_takes_one_line_with_its_option(printed):
    levels = {f"level_{MARKUP}": [0.8, 0.65], f"level_{DOLLARS}": [0.5, 0.65]}
    choices = pd.DataFrame({"habitat": [10, 9.912], "largest_loss": [0.79, 0.55], **levels})
    result = plan(habitat=10.0, fmus=plan().fmus.assign(loss=[0.79, 0.2]), choices=choices)
    said = "Giving up 0.9% of the habitat would cut the largest loss from 79.0% to 55.0%: add "
    assert printed(show_result, result)[-1] == said + "--habitat-slack 0.009"
    by_levels = printed(show_result, dataclasses.replace(result, problem=4))[-1]
    assert by_levels == said + f"--assign '{MARKUP}=0.65' --assign '{DOLLARS}=0.65'"
    assert "Giving up" not in printed(show_result, dataclasses.replace(result, choices=choices[:1]))[-1]


@pytest.mark.parametrize(
    ("revenue", "heading", "text"),
    [
        (9.5867e-6, "revenue", "9.587e-06"),
        (9.5867, "revenue", "9.59"),
        (9.5867e6, "revenue (M)", "9.59"),
        (3.3358e19, "revenue", "3.336e+19"),
    ],
)
def test_money_of_any_size_keeps_its_digits(revenue, heading, text, printed):
    lines = printed(show_table, pd.DataFrame({"revenue": [revenue, float("nan")]}))
    assert heading in lines and text in lines


def test_a_narrow_terminal_gets_several_tables_and_no_broken_number(printed, monkeypatch):
    comparison = cg.Comparison(results=[plan(1), plan(revenue=12345.67e6)], failures=[])
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    rows = [line for line in printed(show_comparison, comparison) if line.startswith("2 ")]
    assert len(rows) > 1 and "12,345.67" in "".join(rows) and rows[-1].endswith("0.00% 0.99% optimal")


def test_the_terminal_and_the_terms_list_the_rules_on_the_range(printed):
    free = plan()
    species = {"moose": {"minimum": 1234.5, "weight": 0.5}, "marten": {"weight": 0}}
    ruled = dataclasses.replace(
        free,
        settings=free.settings.replace(species=species, max_boundary=40),
        patches=free.patches.assign(habitat_moose=2.0, habitat_marten=1.0),
    )
    rules = [
        "Protected habitat for moose must reach 1,234.5.",
        "The boundary between protected and open land is at most 40 long.",
    ]
    listed = [line for line in printed(show_result, ruled) if line.startswith("Rule in force")]
    assert listed == [f"Rule in force: {rule}" for rule in rules]
    assert [term for term in terms(ruled) if term not in terms(free)] == [
        "Protected habitat for moose counts with a weight of 0.5.",
        "Protected habitat for marten is reported only.",
        *rules,
    ]
    assert "Rule in force" not in "".join(printed(show_result, free))


def test_real_data_is_labelled_with_what_it_assumes(printed):
    real = plan(synthetic=False, landscape="north", assumptions=["Prices are assumed."])
    lines = printed(show_result, with_condition(real, [0.9] * 3))
    at = lines.index("Landscape: north (real data with assumed parts)")
    assert "What it rests on: Prices are assumed." in lines[:at] and "Assumed: Prices are assumed." in lines[at:]
    assert "Landscape: north (synthetic data)" in printed(show_result, plan(landscape="north", assumptions=["Any."]))


@pytest.mark.parametrize("columns", [50, 80])
def test_text_wraps_at_words_to_the_terminal_s_width(columns, capsys, monkeypatch):
    show_result(plan())
    unwrapped = capsys.readouterr().out
    monkeypatch.setenv("COLUMNS", str(columns))
    show_result(plan())
    wrapped = capsys.readouterr().out
    assert max(map(len, wrapped.splitlines())) <= columns < max(map(len, unwrapped.splitlines()))
    for before_and_after_table in (lambda text: text.partition(" FMU ")[0], lambda text: text.partition("In full")[2]):
        assert before_and_after_table(wrapped).split()[:120] == before_and_after_table(unwrapped).split()[:120]
