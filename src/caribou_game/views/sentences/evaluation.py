"""Sentences that compare a plan drawn elsewhere with the best plan that protects the same area."""

from __future__ import annotations

from caribou_game.results.gap import ROUNDING
from caribou_game.results.result import Result
from caribou_game.views.sentences.habitat import of_range
from caribou_game.views.wording import counted, money, percent

#: What an evaluation's status, bound and gap do and do not say.
PROOF = "The status and gap are those of the companies' best harvests on this pattern. They do not rate the pattern."


def verdict(result: Result) -> str:
    """The plan's pieces, and how many rules it breaks."""
    scored = result.evaluation
    broken = scored["broken_rules"]
    return (
        f"The protected land is in {counted(scored['protected_pieces'], 'piece')} and the open land in"
        f" {scored['open_pieces']}. The plan breaks {counted(len(broken), 'rule') if broken else 'no rule'}."
    )


def gain(result: Result) -> str:
    """What the best plan with no more protected area would gain."""
    scored = result.evaluation
    if (best := scored["best_habitat"]) is None:
        return "No plan of the same area that keeps the rules was found to compare it with."
    text = f"The best plan found for the same area protects {percent(scored['best_protected_share'])} of the range and"
    best_share, own_share = of_range(best, result), of_range(result.habitat, result)
    if (gained := scored["habitat_gain"]) > ROUNDING * best:
        more = f"{percent(gained / result.habitat)} more" if result.habitat else "more"
        text += f" would hold {more} habitat: {best_share} of the range's instead of {own_share}."
    else:
        text += f" would gain no habitat: it holds {best_share} of the range's, and this plan {own_share}."
    text += f" Its harvests earn {money(scored['best_revenue'])}, and this plan's {money(result.revenue)}."
    if scored["best_habitat_bound"] > (1 + ROUNDING) * best:
        most = of_range(scored["best_habitat_bound"], result)
        text += f" Within its gap, the best plan could hold up to {most} of the range's habitat."
    return text
