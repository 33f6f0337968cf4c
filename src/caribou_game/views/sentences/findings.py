"""The finding of a report: what a plan protects, what it costs and who pays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from caribou_game.results.comparison import Failure
from caribou_game.results.gap import ROUNDING
from caribou_game.results.result import GAMES, Result
from caribou_game.views.sentences import condition, evaluation
from caribou_game.views.sentences.habitat import of_range
from caribou_game.views.wording import amount, counted, joined, money, percent, problem_name, stated, whole

#: A report's main plan is the first of these problems that has a plan, so the games come first.
_MAIN_PLAN_ORDER = (2, 6, 4, 1, 3, 5, 7, "frontier", "evaluate")
#: Shares and losses that differ by less than this look the same when printed.
_ALIKE = 5e-4
_EQUAL = {3: "shares", 4: "shares", 5: "losses", 6: "losses"}


@dataclass(frozen=True)
class Finding:
    """What a report finds at one target."""

    #: Which plan it is about.
    subject: str
    headline: str
    sentences: list[str]


def main_plan_of(results: Sequence[Result]) -> Result:
    """Choose the plan that the finding describes, among the plans at one target."""
    return min(results, key=lambda result: _MAIN_PLAN_ORDER.index(result.problem))


def range_loss(result: Result) -> float:
    """The share of all revenue that protection costs."""
    most = result.fmus["unprotected_revenue"].sum()
    return 1 - result.revenue / most if most > 0 else 0.0


def horizon_in_words(result: Result) -> str:
    """The years that the revenue covers, such as ``100 years`` or ``100 years, discounted``."""
    settings = result.settings
    discounted = any(settings.for_fmu(fmu).discount_rate for fmu in result.fmus["fmu"])
    return f"{settings.periods * settings.period_years:g} years{', discounted' * discounted}"


def finding(target: float, results: Sequence[Result], failures: Sequence[Failure]) -> Finding:
    """The finding from the results and failures at one target."""
    missing = list(_problems_without_plan(failures))
    if not results:
        return Finding("", f"There is no plan for a target of {stated(target)}.", missing)
    main_plan = main_plan_of(results)
    plans = {result.problem: result for result in results}
    total = main_plan.patches["habitat"].sum()
    loss = range_loss(main_plan)
    headline = f"Protecting {percent(main_plan.protected_share)} of the range"
    if total > 0:
        headline += f" secures {percent(main_plan.habitat / total)} of its habitat and"
    headline += f" costs {percent(loss)} of timber revenue."
    # The verdict on a single plan, just above the finding, already says what the undisturbed share leaves out.
    caution = condition.DISTINCTION if len(results) == 1 else condition.caution([main_plan])
    sentences = [
        f"{_protection(main_plan, total)} {caution}",
        f"{evaluation.verdict(main_plan)} {evaluation.gain(main_plan)}" if main_plan.evaluation else "",
        f"{_cost(main_plan)} {_spread_of_losses(main_plan)}",
        _cost_of_companies_picking(main_plan, plans.get(1)),
        " ".join(_effect_of_equal_treatment(plans)),
        " ".join([*_caveats(main_plan, results), *missing]),
    ]
    return Finding(main_plan.title, headline, [text.strip() for text in sentences if text])


def _protection(result: Result, total: float) -> str:
    low, high = result.settings.band(result.target)
    area = result.patches["area_ha"][result.patches["protected"]].sum()
    target = "the target"
    if (asked := result.options.get("asked_target")) is not None:
        target = f"the target, raised from {stated(asked)} to {stated(result.target)},"
    allowed = "" if result.evaluation else f", where {target} allows {stated(low)} to {stated(high)}"
    held = f"That land holds {of_range(result.habitat, result)} of the range's habitat."
    return (
        f"The plan protects {whole(area)} ha, or {percent(result.protected_share)} of the range{allowed}."
        f" {held if total > 0 else 'The range has no habitat.'}"
    )


def _cost(result: Result) -> str:
    most = result.fmus["unprotected_revenue"].sum()
    if most <= 0:
        return "No harvest pays even with nothing protected, so protection costs no revenue."
    text = (
        f"Harvests earn {money(result.revenue)} over {horizon_in_words(result)}."
        f" With nothing protected they would earn {money(most)},"
        f" so the plan costs {money(most - result.revenue) if range_loss(result) > ROUNDING else 'nothing'}."
    )
    if (withheld := result.fmus["withheld"].sum()) > 0:
        text += f" Of that, {money(withheld)} is timber left standing on open land to keep losses equal."
    return text


def _spread_of_losses(result: Result) -> str:
    """Which companies lose the largest and the smallest share of their revenue."""
    fmus = result.fmus[result.fmus["unprotected_revenue"] > 0].sort_values("loss", kind="stable")
    if len(result.fmus) < 2 or fmus.empty:
        return ""
    least, most = fmus.iloc[0], fmus.iloc[-1]
    if most["loss"] < _ALIKE:
        return "No company loses revenue."
    if len(fmus) > 1 and most["loss"] - least["loss"] < _ALIKE:
        return f"Every company with revenue to lose gives up the same {percent(most['loss'])}."
    text = (
        f"The company in {most['fmu']} loses most for its size: {percent(most['loss'])} of its revenue,"
        f" or {money(most['unprotected_revenue'] - most['revenue'])}."
    )
    if len(fmus) > 1:
        text += f" The one in {least['fmu']} loses least, {percent(least['loss'])}."
    return text


def _cost_of_companies_picking(game: Result, first: Result | None) -> str:
    """How much habitat is lost when the companies pick the patches, compared with problem 1.

    ``first`` is the result of problem 1. If that was not solved, the sentence gives an upper bound on the loss.
    """
    if game.problem not in GAMES or game.habitat_ceiling <= 0:
        return ""
    also = [f"equal {_EQUAL[game.problem]}"] if game.problem in _EQUAL else []
    also += ["the largest loss kept small"] * (game.objective_name == "smallest_kept")
    also += ["their worst responses assumed"] * game.settings.cautious_leader
    also += ["a quota of habitat"] * (game.settings.quota == "habitat")
    also += ["levels fixed beforehand"] * bool(game.options.get("assign"))
    subject = "Letting the companies pick the patches" + (f", with {joined(also)}," if also else "")
    against = "against problem 1, in which the regulator picks them"
    if first is None:
        most = max(game.habitat_ceiling - game.habitat, 0)
        return (
            f"{subject} costs at most {percent(most / game.habitat_ceiling)} of the protected habitat"
            f" {against}: no plan within the target protects more than {of_range(game.habitat_ceiling, game)}"
            " of the range's habitat. Comparing the two problems gives the figure itself."
        )
    lost = first.habitat - game.habitat
    if lost > ROUNDING * first.habitat:
        text = f"{subject} costs {percent(lost / first.habitat)} of the protected habitat {against}:"
        text += f" the plan protects {of_range(game.habitat, game)} of the range's habitat"
        text += f" instead of {of_range(first.habitat, first)}."
    else:
        text = f"{subject} costs no habitat {against} and protects {of_range(first.habitat, first)} of the range's."
    if abs(gain := game.revenue - first.revenue) > _ALIKE * abs(first.revenue):
        text += f" The companies earn {money(abs(gain))} {'more' if gain > 0 else 'less'} than under that plan."
    if abs(first.protected_share - game.protected_share) > _ALIKE:
        text += (
            f" The areas differ too: problem 1 protects {percent(first.protected_share)} and this plan"
            f" {percent(game.protected_share)}, which bears on both figures."
        )
    if first.extra_pieces != game.extra_pieces:
        text += f" Problem 1 has {counted(first.extra_pieces, 'extra piece')}, and this plan {game.extra_pieces}."
    if first.objective_name == "habitat" and first.gap > _ALIKE:
        upper_bound = min(first.bound, first.habitat_ceiling)
        text += f" Within its gap, problem 1 could protect up to {of_range(upper_bound, first)} of the range's habitat."
    return text


def _effect_of_equal_treatment(plans: dict[int | str, Result]) -> Iterator[str]:
    """What equal shares and equal losses change, compared with problem 2 if it was solved and else with problem 1."""
    base, variants = (2, (4, 6)) if 2 in plans else (1, (3, 5))
    for problem in variants:
        if base in plans and problem in plans and len(plans[base].fmus) > 1:
            before, after = plans[base], plans[problem]
            yield (
                f"Equal {_EQUAL[problem]} (problem {problem}) would"
                f" {_change('habitat', before.habitat, after.habitat)} and"
                f" {_change('revenue', before.revenue, after.revenue)}, with"
                f" {percent(after.protected_share)} protected and a largest loss of"
                f" {percent(after.fmus['loss'].max())}."
            )


def _change(what: str, before: float, after: float) -> str:
    if abs(after - before) <= _ALIKE * abs(before):
        return f"keep the same {what}"
    by = percent(abs(after / before - 1)) if before else amount(abs(after))
    return f"{'raise' if after > before else 'lower'} {what} by {by}"


def _caveats(main_plan: Result, results: Sequence[Result]) -> Iterator[str]:
    if main_plan.extra_pieces and not main_plan.evaluation:
        yield (
            "The plan is not as connected as the rules ask: it has"
            f" {counted(main_plan.extra_pieces, 'extra piece')} of protected or open land."
        )
    if main_plan.status != "optimal":
        gaps = f"its gap is {percent(main_plan.gap)}"
        if main_plan.follower_gap is not None:
            gaps += f" for the leader alone, beside {percent(main_plan.follower_gap)} for the worst follower"
        if main_plan.evaluation:
            yield f"The harvest on this pattern is not proved to be the best, and {gaps}."
        else:
            yield f"This plan keeps the rules but is not proved to be the best, and {gaps}."
    if unproved := [r.problem for r in results if r.status != "optimal" and r is not main_plan]:
        yield f"Better plans may exist for problem{'s' * (len(unproved) > 1)} {joined(unproved)}."


def _problems_without_plan(failures: Sequence[Failure]) -> Iterator[str]:
    for impossible, verdict in (
        (True, "No plan meets the rules of"),
        (False, "The search found no plan for"),
    ):
        if problems := [f.problem for f in failures if (f.status == "infeasible") == impossible]:
            names = problem_name(problems[0]).lower() if len(problems) == 1 else f"problems {joined(problems)}"
            yield f"{verdict} {names}."
