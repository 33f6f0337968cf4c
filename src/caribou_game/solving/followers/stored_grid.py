"""Decide which responses of a follower grid from an earlier run may be used again.

A *grid* holds each company's response to each level. Each response records what the ``follower_hook``, a user's
function that adds constraints, did to its model. A grid brings those constraints with it, so a call that passes it need
not repeat the hook. But the leader must never choose among responses of one company that were solved under different
hooks.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Iterator, Mapping

from caribou_game.errors import Fault, InputError, listing, warn
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import FollowerGrid, Response, has_proved_revenue
from caribou_game.solving.backend.options import Options
from caribou_game.solving.followers.cache import may_have_failed
from caribou_game.solving.followers.follower import Kind
from caribou_game.solving.followers.problem import FollowerProblem

#: The decimals to which releases before 1.2 rounded a level.
STORED_DECIMALS = 9
_SAME_HOOK = "Give solve_followers and this call the same follower_hook, or leave the grid out"


class StoredGrid:
    """A grid that was passed to a call. It is refused if it answers other questions than the call's.

    ``units`` holds each FMU as a landscape of its own, and ``fingerprints`` a hash of its data and settings.
    """

    def __init__(
        self, grid: FollowerGrid, units: Mapping[str, Landscape], fingerprints: Mapping[str, str], options: Options
    ) -> None:
        if changed := [fmu for fmu in units if grid.fingerprints.get(fmu) != fingerprints[fmu]]:
            problem = f"it was solved for other data or settings of {listing(changed)}"
            raise InputError(Fault("follower grid", problem, "Solve the followers again, or leave the grid out"))
        self.grid = grid
        self.units = units
        self.options = options
        #: The FMUs whose stored responses keep the constraints of a hook that this call lacks.
        self._under_absent_hook: set[str] = set()
        solved = [r for r in grid.responses if r.fmu in units and r.status != "unsolved"]
        self._fitting = [response for response in solved if self._fits_hook(response)]
        self._may_hide_a_hook = options.follower_hook is None and any(response.hook is None for response in solved)

    def reusable(self) -> Iterator[tuple[Kind, Response]]:
        """The responses that are good enough, each with its kind, and with its status under the present gap."""
        kinds: dict[Kind, Iterable[Response]] = {"best": self._fitting, "unprotected": self.grid.unprotected.values()}
        for kind, stored in kinds.items():
            for response in stored:
                is_proved = has_proved_revenue(response, self.options.gap)
                had_full_effort = self.grid.options["gap"] <= self.options.gap and not response.cut_short
                if kind == "best" and self.may_solve(response.fmu):
                    had_full_effort &= not may_have_failed(self.units[response.fmu], response)
                if is_proved or had_full_effort:
                    status = response.status
                    if response.has_plan:
                        tie_may_be_open = kind == "best" and response.cut_short
                        status = "optimal" if is_proved and not tie_may_be_open else "feasible"
                    yield kind, dataclasses.replace(response, status=status)

    def at_rounded_level(self, fmu: str, level: float, fingerprint: str) -> Response | None:
        """The reusable response that is stored under ``level`` rounded, as releases before 1.2 stored every level.

        ``fingerprint`` is the FMU's in the run that asks, which may be on a changed landscape, as in a sweep.
        """
        if round(level, STORED_DECIMALS) == level or self.grid.fingerprints[fmu] != fingerprint:
            return None
        for kind, response in self.reusable():
            is_stored_so = (kind, response.fmu, response.level) == ("best", fmu, round(level, STORED_DECIMALS))
            # With no tolerance, the rounding itself may have been why no pattern met the level.
            if is_stored_so and (response.has_plan or self.units[fmu].settings.tolerance):
                return dataclasses.replace(response, level=level)
        return None

    def may_solve(self, fmu: str) -> bool:
        """Whether this call can solve an FMU under the same hook as its stored responses."""
        return fmu not in self._under_absent_hook

    def refuse_mixing(self, questions: Iterable[tuple[Kind, str, float]]) -> None:
        """Raise if one of ``questions`` would be solved without the hook that the FMU's stored responses keep.

        Where the grid does not record whether there was a hook, warn of that once.
        """
        for kind, fmu, level in questions:
            if kind != "unprotected" and self._may_hide_a_hook:
                self._may_hide_a_hook = False
                warn(
                    f"The follower grid has no usable response of {fmu} at {level:g}, so further responses are solved."
                    " The grid does not record whether a follower_hook shaped it. If one did, give it to this call too."
                )
            if kind != "unprotected" and not self.may_solve(fmu):
                problem = (
                    f"{fmu} was solved with a follower_hook, and this call needs a further response"
                    f" at the level {level:g}, which would be solved without it"
                )
                raise InputError(Fault("follower grid", problem, _SAME_HOOK))

    def _fits_hook(self, response: Response) -> bool:
        """Whether a stored response keeps the constraints of this call's ``follower_hook``.

        If that hook adds any, a response that records another hook is an error, and one with no record does not fit.
        """
        hook = FollowerProblem(self.units[response.fmu], response.level, self.options.follower_hook).hook_digest
        if not hook:
            if response.hook:
                self._under_absent_hook.add(response.fmu)
            return True
        if response.hook is not None and response.hook != hook:
            how = "with another" if response.hook else "without the"
            problem = f"{response.fmu} at {response.level:g} was solved {how} follower_hook"
            raise InputError(Fault("follower grid", problem, _SAME_HOOK))
        return response.hook is not None
