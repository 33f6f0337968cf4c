"""The first step of backward induction: gather responses from memory, the cache or the workers."""

from __future__ import annotations

import dataclasses
import math
import uuid
from collections.abc import Iterable, Sequence

import numpy as np

from caribou_game.errors import Fault, Infeasible, InputError, listing
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.gap import ROUNDING
from caribou_game.results.grid import FollowerGrid, Response
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN, UNLIMITED, USUAL, Effort
from caribou_game.solving.backend.options import Options
from caribou_game.solving.followers.cache import Cache, digest, fingerprint
from caribou_game.solving.followers.follower import Kind
from caribou_game.solving.followers.problem import FollowerProblem
from caribou_game.solving.followers.task import Task, forget, responses
from caribou_game.solving.followers.workers import Workers
from caribou_game.version import __version__

#: A kind of task, an FMU and a level.
Question = tuple[Kind, str, float]
Batch = tuple[Kind, str, tuple[float, ...]]
#: Levels in a task. More would share more cuts, and leave fewer tasks for the workers. A large FMU gets half as many.
BATCH, LARGE_FMU = 6, 400
#: After Ctrl-C, the FMUs get this long for one response each.
LAST_SECONDS = 2.0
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
        self._tokens = {fmu: uuid.uuid4().hex for fmu in self.units}
        self.known: dict[Question, Response] = {}
        if grid is not None:
            self._adopt(grid)

    def _adopt(self, grid: FollowerGrid) -> None:
        """Take over the responses of a grid that are good enough, or refuse it if it answers other questions."""
        if changed := [fmu for fmu in self.units if grid.fingerprints.get(fmu) != self.fingerprints[fmu]]:
            problem = f"it was solved for other data or settings of {listing(changed)}"
            raise InputError(Fault("follower grid", problem, "Solve the followers again, or leave the grid out"))
        fitting = [r for r in grid.responses if r.fmu in self.units and r.status != "unsolved" and self._fits_hook(r)]
        kinds: dict[Kind, Iterable[Response]] = {"best": fitting, "unprotected": grid.unprotected.values()}
        for kind, stored in kinds.items():
            for response in stored:
                close = response.gap <= self.options.gap + ROUNDING and response.extra_pieces <= response.fewest_pieces
                if close or (grid.options["gap"] <= self.options.gap and not response.cut_short):
                    status = response.status if not response.has_plan else "optimal" if close else "feasible"
                    self.known[kind, response.fmu, response.level] = dataclasses.replace(response, status=status)

    def _fits_hook(self, response: Response) -> bool:
        """Whether a response was solved under this call's hook. One that does not say is trusted only without one."""
        hook = FollowerProblem(self.units[response.fmu], response.level, self.options.follower_hook).hook_digest
        if response.hook is not None and response.hook != hook:
            how = "without the" if not response.hook else "with another" if hook else "with a"
            problem = f"{response.fmu} at {response.level:g} was solved {how} follower_hook"
            remedy = "Give solve_followers and this call the same follower_hook, or leave the grid out"
            raise InputError(Fault("follower grid", problem, remedy))
        return response.hook is not None or not hook

    def grid(self, levels: Sequence[float], clock: Clock, around: float = 0.5) -> FollowerGrid:
        """Every FMU's response to ``levels``. Those nearest ``around`` are solved first, in case time runs out."""
        wanted = [(fmu, level) for fmu in self.units for level in levels]
        first: list[Question] = [("unprotected", fmu, 0.0) for fmu in self.units]
        found = self.answer(first + [("best", fmu, level) for fmu, level in wanted], clock, around=around)
        if clock.interrupted and any(response.has_plan for response in found[len(first) :]):
            # The work so far is lost unless every FMU has some response near the target.
            nearest = min(levels, key=lambda level: abs(level - around))
            missing: list[Question] = [
                ("best", fmu, nearest) for fmu in self.units if not self.known["best", fmu, nearest].has_plan
            ]
            self._solve(missing, len(missing), Clock(LAST_SECONDS, ignores_interrupts=True), True, FIRST_PLAN, around)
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
        found = self.answer([("unprotected", fmu, 0.0) for fmu in self.units], clock, here=True)
        if reasons := [f"{r.fmu}: {r.reason}." for r in found if r.status == "infeasible"]:
            raise Infeasible(" ".join(["No harvest schedule keeps the rules, whatever is protected.", *reasons]))
        if not all(response.has_plan for response in found):
            raise clock.failure()
        return {response.fmu: response for response in found}

    def answer(
        self, questions: Sequence[Question], clock: Clock, here: bool = False, around: float = 0.5
    ) -> list[Response]:
        """The responses to ``questions``. Under a time limit, all get a plan before any gets a long proof."""
        fresh = [
            q for q in questions if q not in self.known or (self.known[q].status == "unsolved" and not clock.expired)
        ]
        for question in fresh:
            self.known.pop(question, None)
            if (stored := self.cache.get(self._key(question))) is not None:
                self.known[question] = stored
        local = here or (len(self.landscape.sites) < FEW_SITES and self.options.jobs is None)
        unsolved = [question for question in fresh if question not in self.known]
        try:
            self._solve(unsolved, len(fresh), clock, local, FIRST_PLAN if clock.limited else USUAL, around)
            # The harvests with nothing protected are only the start of the problem that needs them.
            proving = clock.share(0.25) if here else clock
            for effort in (USUAL, UNLIMITED) if clock.limited else ():
                resumable = [q for q in fresh if q[0] == "best" or (q[0] != "habitat" and effort == USUAL)]
                still_open = [q for q in resumable if not self.known[q].settled and not proving.expired]
                self._solve(still_open, len(fresh), proving, local, effort, around)
        finally:
            for token in self._tokens.values():
                forget(token)
        return [self.known[question] for question in questions]

    def _solve(
        self, questions: list[Question], total: int, clock: Clock, here: bool, effort: Effort, around: float
    ) -> None:
        if not questions:
            return
        options = self.options.replace(executor=None, hook=None, progress=None)
        seconds = clock.left * (1 if here else self.workers.jobs) / len(questions) if clock.limited else math.inf
        tasks = []
        for kind, fmu, levels in self._batches(questions, around if clock.limited else None):
            best = {
                level: self.known.get(("best", fmu, level)) for level in levels if kind in ("best", "most", "least")
            }
            earlier = {level: response for level, response in best.items() if response is not None}
            unit, token = self.units[fmu], self._tokens[fmu]
            tasks.append(Task(unit, token, kind, levels, options, clock, seconds * len(levels), effort, earlier))
        baselines = all(kind == "unprotected" for kind, _, _ in questions)
        step = "Solving the harvests with nothing protected" if baselines else "Solving the followers"
        step = step.replace("Solving", "Proving") if any(question in self.known for question in questions) else step
        done = total - len(questions)
        self.options.tell(step, done, total)
        for k, response in self.workers.run(tasks, clock, here, responses):
            question, done = (tasks[k].kind, response.fmu, response.level), done + 1
            if _rank(response) >= _rank(self.known.get(question, response)):
                self.known[question] = response
                self.cache.put(self._key(question), response)
            self.options.tell(step, done, total)
        for kind, fmu, level in questions:
            late = Response(fmu=fmu, level=level, status="unsolved", reason="there was no time for it", cut_short=True)
            self.known.setdefault((kind, fmu, level), late)

    def _batches(self, questions: list[Question], around: float | None) -> list[Batch]:
        """Neighbouring levels of one FMU together, in the order in which to solve them.

        With ``around``, the levels near it come first. Otherwise the largest FMUs and their slow, high levels do, so
        that the workers finish together.
        """
        asked: dict[tuple[Kind, str], list[float]] = {}
        for kind, fmu, level in dict.fromkeys(questions):
            asked.setdefault((kind, fmu), []).append(level)
        batches: list[Batch] = []
        for (kind, fmu), levels in asked.items():
            if around is not None and len(levels) > 1:  # one level for every FMU is enough for a first plan
                levels.remove(nearest := min(levels, key=lambda level: abs(level - around)))
                batches.append((kind, fmu, (nearest,)))
            size = BATCH if len(self.units[fmu].patches) <= LARGE_FMU else BATCH // 2
            for part in np.array_split(sorted(levels), math.ceil(len(levels) / size)):
                ordered = sorted(part.tolist(), key=None if around is None else lambda level: abs(level - around))
                batches.append((kind, fmu, tuple(ordered)))

        def place(batch: Batch) -> tuple[float, ...]:
            kind, fmu, levels = batch
            if around is None:
                return kind != "unprotected", -len(self.units[fmu].patches), -levels[0]
            return kind != "unprotected", abs(levels[0] - around), len(levels)

        return sorted(batches, key=place)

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
