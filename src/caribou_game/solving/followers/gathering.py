"""The first step of backward induction: collect every follower's response to each level that the leader may set.

In go *questions*, each of which names a kind of response (see ``follower.Kind``), an FMU and a level. Out come verified
responses. A response is taken from memory or from the cache on disk if it is there. The other questions are independent
of each other, so they are batched into tasks and solved in parallel.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Sequence

import numpy as np

from caribou_game.errors import Infeasible
from caribou_game.landscape.landscape import Landscape
from caribou_game.results.grid import FollowerGrid, Response, is_unfinished
from caribou_game.solving.backend.clock import Clock
from caribou_game.solving.backend.effort import FIRST_PLAN, UNLIMITED, USUAL, Effort
from caribou_game.solving.followers.cache import Cache, digest, fingerprint, may_have_failed
from caribou_game.solving.followers.follower import Kind
from caribou_game.solving.followers.stored_grid import StoredGrid
from caribou_game.solving.followers.task import Task, forget, responses
from caribou_game.solving.followers.workers import Workers
from caribou_game.solving.patterns.portfolio import Portfolio
from caribou_game.version import __version__

#: A kind of response, an FMU and a level.
Question = tuple[Kind, str, float]
#: The questions of one task, which differ in their levels alone.
Batch = tuple[Kind, str, tuple[float, ...]]
#: The levels in a task. More would share more Benders cuts, but leave fewer tasks to spread over the workers.
LEVELS_PER_TASK = 6
#: An FMU of more patches than this gets half as many levels in a task.
LARGE_FMU = 400
#: After Ctrl-C, the FMUs get this long for one response each.
LAST_SECONDS = 2.0
#: Below this many sites in all, starting processes takes longer than solving.
FEW_SITES = 60
#: Under a time limit, the passes that follow the first plans: the effort of each, and the kinds that it takes up again.
PROOF_PASSES = ((USUAL, ("unprotected", "best", "most", "least")), (UNLIMITED, ("best",)))


class Followers:
    """The companies of one landscape. Each question is answered once.

    Each is solved by a portfolio of the same class and options as ``portfolio``. ``grid`` holds responses by FMU and
    level from an earlier run, which are reused where they are good enough.
    """

    def __init__(self, landscape: Landscape, portfolio: Portfolio, grid: FollowerGrid | None = None) -> None:
        self.landscape = landscape
        self.options = options = portfolio.options
        self._portfolio_type = type(portfolio)
        self.units = {fmu: landscape.part(fmu) for fmu in landscape.fmus}
        self.fingerprints = {fmu: fingerprint(unit) for fmu, unit in self.units.items()}
        self.cache = Cache(options.cache if options.follower_hook is None else False)
        self.workers = Workers(options.jobs, options.executor)
        #: By FMU, the key under which a process keeps that FMU's data from one task to the next.
        self._tokens = {fmu: uuid.uuid4().hex for fmu in self.units}
        self.known: dict[Question, Response] = {}
        #: The grid that was passed to the call. It knows which FMUs were solved under a hook that the call lacks.
        self.stored = None if grid is None else StoredGrid(grid, self.units, self.fingerprints, options)
        #: The stored responses that were cut short. Each is taken up again when it is first asked for.
        self._to_resume: set[Question] = set()
        for kind, response in self.stored.reusable() if self.stored is not None else ():
            self._take_stored((kind, response.fmu, response.level), response)

    def _take_stored(self, question: Question, response: Response | None) -> None:
        if response is None:
            return
        self.known[question] = response
        if is_unfinished(response) and self.stored is not None and self.stored.may_solve(response.fmu):
            self._to_resume.add(question)

    def grid(self, levels: Sequence[float], clock: Clock, around: float = 0.5) -> FollowerGrid:
        """Every FMU's response to ``levels``. Those nearest ``around`` are solved first, in case time runs out."""
        fmu_levels = [(fmu, level) for fmu in self.units for level in levels]
        baselines: list[Question] = [("unprotected", fmu, 0.0) for fmu in self.units]
        answers = self.answer(baselines + [("best", fmu, level) for fmu, level in fmu_levels], clock, around=around)
        if clock.interrupted and any(response.has_plan for response in answers[len(baselines) :]):
            # The work so far is lost unless every FMU has some response near the target.
            nearest = min(levels, key=lambda level: abs(level - around))
            missing: list[Question] = [
                ("best", fmu, nearest) for fmu in self.units if not self.known["best", fmu, nearest].has_plan
            ]
            last_clock = Clock(LAST_SECONDS, ignores_interrupts=True)
            self._solve(missing, len(missing), last_clock, in_this_process=True, effort=FIRST_PLAN, around=around)
        return FollowerGrid(
            responses=[self.known["best", fmu, level] for fmu, level in fmu_levels],
            unprotected=self.unprotected(clock),
            fingerprints=self.fingerprints,
            options=self.options.record(),
            landscape=self.landscape.name,
            synthetic=self.landscape.synthetic,
        )

    def unprotected(self, clock: Clock) -> dict[str, Response]:
        """By FMU, its best harvest with nothing protected. It raises an error if some FMU has none."""
        answers = self.answer([("unprotected", fmu, 0.0) for fmu in self.units], clock, here=True)
        if reasons := [f"{r.fmu}: {r.reason}." for r in answers if r.status == "infeasible"]:
            raise Infeasible(" ".join(["No harvest schedule keeps the rules, whatever is protected.", *reasons]))
        if not all(response.has_plan for response in answers):
            raise clock.failure()
        return {response.fmu: response for response in answers}

    def answer(
        self, questions: Sequence[Question], clock: Clock, here: bool = False, around: float = 0.5
    ) -> list[Response]:
        """The responses to ``questions``. With ``here`` they are solved in this process, as part of a larger problem.

        Under a time limit there are three passes, so that every question has a plan before any gets a long proof, and
        the levels nearest ``around`` come first. Any time that is then left goes to those that were cut short.
        """
        for kind, fmu, level in questions:
            if self.stored is not None and kind == "best" and (kind, fmu, level) not in self.known:
                self._take_stored((kind, fmu, level), self.stored.at_rounded_level(fmu, level, self.fingerprints[fmu]))
        new = [
            q for q in questions if q not in self.known or (self.known[q].status == "unsolved" and not clock.expired)
        ]
        if self.stored is not None:
            self.stored.refuse_mixing(new)
        for question in new:
            self.known.pop(question, None)
            if (cached := self.cache.get(self._cache_key(question))) is not None:
                self.known[question] = cached
        in_this_process = here or (len(self.landscape.sites) < FEW_SITES and self.options.jobs is None)
        resumed = [question for question in questions if question in self._to_resume]
        self._to_resume -= set(resumed)
        unsolved = [question for question in new if question not in self.known] + resumed
        new += resumed
        try:
            self._solve(unsolved, len(new), clock, in_this_process, FIRST_PLAN if clock.limited else USUAL, around)
            if clock.limited:
                proof_clock = clock.share(0.25) if here else clock  # the larger problem needs most of the time
                for effort, kinds in PROOF_PASSES:
                    unproved = [q for q in new if q[0] in kinds and not self.known[q].settled]
                    if not proof_clock.expired:
                        self._solve(unproved, len(new), proof_clock, in_this_process, effort, around)
                unfinished = [question for question in new if is_unfinished(self.known[question])]
                if not proof_clock.expired:
                    self._solve(unfinished, len(new), proof_clock, in_this_process, USUAL, around, shares_time=False)
        finally:
            for token in self._tokens.values():
                forget(token)
        return [self.known[question] for question in questions]

    def _solve(
        self,
        questions: list[Question],
        total: int,
        clock: Clock,
        in_this_process: bool,
        effort: Effort,
        around: float,
        shares_time: bool = True,
    ) -> None:
        """Solve ``questions`` and keep each response that improves on the known one. Progress counts to ``total``.

        With ``shares_time`` each question has an equal share of the time left, and otherwise each may use all of it.
        """
        if not questions:
            return
        options = self.options.replace(executor=None, hook=None, progress=None)
        jobs = 1 if in_this_process else self.workers.jobs
        seconds = clock.left * jobs / len(questions) if clock.limited and shares_time else math.inf
        batches = self._batches(questions, around if clock.limited else None)
        if not shares_time:  # the levels of one task would share its time
            batches = [(kind, fmu, (level,)) for kind, fmu, levels in batches for level in levels]
        tasks = []
        for kind, fmu, levels in batches:
            best = {
                level: self.known.get(("best", fmu, level)) for level in levels if kind in ("best", "most", "least")
            }
            earlier = {level: response for level, response in best.items() if response is not None}
            problem = (self.units[fmu], self._tokens[fmu], kind, levels)
            tasks.append(Task(*problem, options, self._portfolio_type, clock, seconds * len(levels), effort, earlier))
        baselines = all(kind == "unprotected" for kind, _, _ in questions)
        step = "Solving the harvests with nothing protected" if baselines else "Solving the followers"
        step = step.replace("Solving", "Proving") if any(question in self.known for question in questions) else step
        done = total - len(questions)
        self.options.tell(step, done, total)
        for k, response in self.workers.run(tasks, clock, in_this_process, responses):
            question = (tasks[k].kind, response.fmu, response.level)
            done += 1
            if question not in self.known or _replaces(response, self.known[question]):
                self.known[question] = response
                if not may_have_failed(self.units[response.fmu], response):
                    self.cache.put(self._cache_key(question), response)
            self.options.tell(step, done, total)
        for kind, fmu, level in questions:
            late = Response(fmu=fmu, level=level, status="unsolved", reason="there was no time for it", cut_short=True)
            self.known.setdefault((kind, fmu, level), late)

    def _batches(self, questions: list[Question], around: float | None) -> list[Batch]:
        """Neighbouring levels of one FMU together, in the order in which to solve them.

        With ``around``, the levels nearest that value come first. Otherwise the largest FMUs and their high levels
        come first: they are the slowest, and starting them early lets the workers finish together.
        """
        asked: dict[tuple[Kind, str], list[float]] = {}
        for kind, fmu, level in dict.fromkeys(questions):
            asked.setdefault((kind, fmu), []).append(level)
        batches: list[Batch] = []
        for (kind, fmu), levels in asked.items():
            if around is not None and len(levels) > 1:  # one level for every FMU is enough for a first plan
                levels.remove(nearest := min(levels, key=lambda level: abs(level - around)))
                batches.append((kind, fmu, (nearest,)))
            size = LEVELS_PER_TASK if len(self.units[fmu].patches) <= LARGE_FMU else LEVELS_PER_TASK // 2
            for part in np.array_split(sorted(levels), math.ceil(len(levels) / size)):
                ordered = sorted(part.tolist(), key=None if around is None else lambda level: abs(level - around))
                batches.append((kind, fmu, tuple(ordered)))

        def priority(batch: Batch) -> tuple[float, ...]:
            kind, fmu, levels = batch
            if around is None:
                return kind != "unprotected", -len(self.units[fmu].patches), -levels[0]
            return kind != "unprotected", abs(levels[0] - around), len(levels)

        return sorted(batches, key=priority)

    def _cache_key(self, question: Question) -> str:
        """A digest of everything on which the response depends."""
        kind, fmu, level = question
        options = {name: value for name, value in self.options.record().items() if name != "time_limit"}
        start = None
        if kind in ("most", "least"):
            best = self.known["best", fmu, level]
            start = (self.landscape.settings.revenue_slack, best.revenue, best.bound, best.protected)
        return digest(__version__, self.fingerprints[fmu], question, options, start)


def _replaces(later: Response, earlier: Response) -> bool:
    """Whether to keep the later of two responses to one question.

    A finished response replaces one that was cut short, even if its tie-break has widened the gap a little.
    """
    finishes = is_unfinished(earlier) and later.has_plan and not later.cut_short
    return (finishes and later.extra_pieces <= earlier.extra_pieces) or _quality(later) >= _quality(earlier)


def _quality(response: Response) -> tuple[bool, bool, int, float]:
    """A key by which the better of two responses to one question is the greater."""
    seeks_habitat = not math.isnan(response.habitat_bound)
    gap = abs(response.habitat_bound - response.habitat) if seeks_habitat else response.gap
    return response.settled, response.has_plan, -response.extra_pieces, -gap
