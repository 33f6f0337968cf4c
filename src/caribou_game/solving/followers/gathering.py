"""The first step of backward induction: gather responses from memory, the cache or the workers."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Sequence

from caribou_game.errors import Fault, Infeasible, InputError, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.gap import ROUNDING
from caribou_game.results.grid import FollowerGrid, Response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.options import Options
from caribou_game.solving.followers.cache import Cache, digest, fingerprint
from caribou_game.solving.followers.task import Kind, Task
from caribou_game.solving.followers.workers import Workers
from caribou_game.solving.patterns.methods import ROUNDS
from caribou_game.version import __version__

#: A kind of task, an FMU and a level.
Question = tuple[Kind, str, float]
#: Below this many sites in all, starting processes takes longer than solving.
FEW_SITES = 60


class Followers:
    """The companies of one landscape. Each question is answered once."""

    def __init__(self, landscape: Landscape, options: Options, grid: FollowerGrid | None = None) -> None:
        self.landscape, self.options = landscape, options
        self.units = {fmu: landscape.part(fmu) for fmu in landscape.fmus}
        self.fingerprints = {fmu: fingerprint(unit) for fmu, unit in self.units.items()}
        self.cache = Cache(options.cache if options.follower_hook is None else False)
        self.workers = Workers(options.jobs, options.executor)
        self.known: dict[Question, Response] = {}
        if grid is not None:
            self._adopt(grid)

    def _adopt(self, grid: FollowerGrid) -> None:
        if changed := [fmu for fmu in self.units if grid.fingerprints.get(fmu) != self.fingerprints[fmu]]:
            problem = f"it was solved for other data or settings of {listing(changed)}"
            raise InputError(Fault("follower grid", problem, "Solve the followers again, or leave the grid out"))
        kinds: dict[Kind, Iterable[Response]] = {
            "best": grid.responses,
            "unprotected": grid.unprotected.values(),
        }
        for kind, responses in kinds.items():
            for response in responses:
                close = response.gap <= self.options.gap + ROUNDING and response.extra_pieces <= response.fewest_pieces
                if close or (grid.options["gap"] <= self.options.gap and not response.cut_short):
                    status = response.status if not response.has_plan else "optimal" if close else "feasible"
                    self.known[kind, response.fmu, response.level] = dataclasses.replace(response, status=status)

    def grid(self, levels: Sequence[float], clock: Clock, around: float = 0.5) -> FollowerGrid:
        """Every FMU's response to ``levels``. Those nearest ``around`` are solved first, in case time runs out."""
        wanted = [(fmu, level) for fmu in self.units for level in levels]
        first: list[Question] = [("unprotected", fmu, 0.0) for fmu in self.units]
        # With all the time that it needs, the pool ends soonest if it starts on the slow, high levels.
        order = sorted(
            wanted,
            key=lambda pair: (
                abs(pair[1] - around) > 0.051,
                abs(pair[1] - around) if clock.limited else -pair[1],
            ),
        )
        self.answer(first + [("best", fmu, level) for fmu, level in order], clock)
        return FollowerGrid(
            responses=[self.known["best", fmu, level] for fmu, level in wanted],
            unprotected=self.unprotected(clock),
            fingerprints=self.fingerprints,
            options=self.options.record(),
            landscape=self.landscape.name,
            synthetic=self.landscape.synthetic,
        )

    def unprotected(self, clock: Clock) -> dict[str, Response]:
        """By FMU, its best harvest with nothing protected. Without one for each there is no plan at all."""
        responses = self.answer([("unprotected", fmu, 0.0) for fmu in self.units], clock, here=True)
        if reasons := [f"{r.fmu}: {r.reason}." for r in responses if r.status == "infeasible"]:
            raise Infeasible(" ".join(["No harvest schedule keeps the rules, whatever is protected.", *reasons]))
        if not all(response.has_plan for response in responses):
            raise clock.failure()
        return {response.fmu: response for response in responses}

    def answer(self, questions: Sequence[Question], clock: Clock, here: bool = False) -> list[Response]:
        """The responses to ``questions``. Under a time limit, what is left over goes to those still open."""
        fresh = [q for q in questions if q not in self.known or (self.known[q].status == "unsolved" and not clock.up)]
        for question in fresh:
            self.known.pop(question, None)
            if (stored := self.cache.get(self._key(question))) is not None:
                self.known[question] = stored
        here = here or (len(self.landscape.sites) < FEW_SITES and self.options.jobs is None)
        self._solve([q for q in fresh if q not in self.known], len(fresh), clock, here, ROUNDS)
        if clock.limited and not clock.up:
            still_open = [q for q in fresh if q[0] == "best" and not self.known[q].settled]
            self._solve(still_open, len(fresh), clock, here, None)
        return [self.known[question] for question in questions]

    def _solve(self, questions: list[Question], total: int, clock: Clock, here: bool, rounds: int | None) -> None:
        if not questions:
            return
        options = self.options.replace(executor=None, hook=None, progress=None)
        seconds = (
            clock.left * min((1 if here else self.workers.jobs) / len(questions), 1) if clock.limited else math.inf
        )
        tasks = []
        for kind, fmu, level in questions:
            best = self.known["best", fmu, level] if kind in ("most", "least") else None
            own = seconds / 4 if here and kind == "unprotected" else seconds  # the problem itself is still to come
            tasks.append(Task(self.units[fmu], kind, level, options, clock, own, rounds, best))
        step = (
            "Solving the harvests with nothing protected"
            if here and questions[-1][0] == "unprotected"
            else "Solving the followers"
        )
        done = total - len(questions)
        self.options.tell(step, done, total)
        for k, response in self.workers.run(tasks, clock, here):
            question, done = questions[k], done + 1
            if _rank(response) >= _rank(self.known.get(question, response)):
                self.known[question] = response
                self.cache.put(self._key(question), response)
            self.options.tell(step, done, total)
        for kind, fmu, level in questions:
            late = Response(fmu=fmu, level=level, status="unsolved", reason="there was no time for it", cut_short=True)
            self.known.setdefault((kind, fmu, level), late)

    def _key(self, question: Question) -> str:
        kind, fmu, level = question
        options = {name: value for name, value in self.options.record().items() if name != "time_limit"}
        start = None
        if kind in ("most", "least"):
            best = self.known["best", fmu, level]
            start = (self.landscape.settings.revenue_slack, best.revenue, best.bound, best.protected)
        return digest(__version__, self.fingerprints[fmu], question, options, start)


def _rank(response: Response) -> tuple[bool, bool, int, float]:
    return response.settled, response.has_plan, -response.extra_pieces, -response.gap
