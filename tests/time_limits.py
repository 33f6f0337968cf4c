"""Solve with random time limits. Each solve must end in a verified plan with a true bound, or in ``OutOfTime``.

    python tests/time_limits.py [SOLVES] [SEED]

runs 300 solves with limits from 0.05 to 3 s. Keep the machine busy meanwhile. The test suite runs a few short ones.
"""

import collections
import json
import math
import random
import sys
import time
import traceback

from locations import DATA

import caribou_game as cg

METHODS = ("auto", "decomposed", "direct", "paper")
#: Searches stop early by up to this share of the limit, to leave time for the answer.
RESERVE = 0.3


def draws(count, seed, longest=3.0):
    """Arguments of ``solve``, each with its optimum if that is known. Limits are spread evenly in ratio."""
    rng = random.Random(seed)
    tiny, land = cg.read_landscape(DATA / "tiny-2"), cg.read_landscape(DATA / "cases" / "land")
    known = [case for case in json.loads((DATA / "tiny-2" / "expected.json").read_text()) if "objective" in case]
    for _ in range(count):
        case = rng.choice([case for case in known if case["objective"] is not None])
        arguments = {
            "landscape": tiny,
            "problem": case["problem"],
            "target": case["target"],
            "method": rng.choice(METHODS),
            "gap": rng.choice([0, 0.01]),
            "jobs": rng.choice([1, 1, 1, 2]),
            "time_limit": math.exp(rng.uniform(math.log(0.05), math.log(longest))),
        }
        if rng.random() < 0.5:
            yield arguments, case["objective"]
        else:
            yield arguments | {"landscape": land, "problem": rng.choice([1, 2, 3, 4, 5, 7]), "target": 0.5}, None


def attempt(arguments, optimum):
    """How a solve ended. It raises if that is any way but the two that are allowed."""
    started = time.time()
    try:
        result = cg.solve(**arguments, cache=False)
    except cg.OutOfTime:
        assert time.time() - started >= (1 - RESERVE) * arguments["time_limit"], "out of time with time left"
        return "out of time"
    assert cg.verify(arguments["landscape"], result) == []
    assert result.objective <= result.bound
    # A game's bound is the leader's alone, so it holds for the exact followers only when they are exact.
    if optimum is not None and (result.follower_gap is None or result.status == "optimal" and not arguments["gap"]):
        assert result.bound >= optimum * (1 - 1e-6) or result.extra_pieces, f"the bound {result.bound} is false"
    return result.status


def main(count=300, seed=0):
    endings, overrun = collections.Counter(), 0.0
    for arguments, optimum in draws(count, seed):
        started = time.time()
        try:
            endings[attempt(arguments, optimum)] += 1
        except Exception:
            endings["FAULT"] += 1
            print(arguments | {"landscape": arguments["landscape"].name}, traceback.format_exc(), flush=True)
        overrun = max(overrun, time.time() - started - arguments["time_limit"])
    print(dict(endings), f"longest overrun {overrun:.1f} s")
    return bool(endings["FAULT"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
