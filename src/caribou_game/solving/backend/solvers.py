"""A table of the supported MIP solvers: their Pyomo interfaces, and the options under which their bounds stay valid.

This module holds only data, and loads no solver.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Interface:
    """A Pyomo interface, and its names for the gap, the time limit and the node limit.

    A ``modern`` interface is one of ``pyomo.contrib.solver``, which has common arguments for the gap and time limit.
    """

    name: str
    modern: bool = False
    gap: str | None = None
    seconds: str | None = None
    nodes: str | None = None
    #: Where the bound comes from. Some interfaces report the incumbent as the bound once the gap is met. For those,
    #: the bound is computed from the gap that they were given.
    bound_from: Literal["results", "gap"] = "results"
    #: A regular expression that finds the bound in the solver's log after a time-out.
    bound_in_log: str | None = None
    #: Options that are set unless the user sets them.
    defaults: tuple[tuple[str, str], ...] = ()
    #: The interface to use instead when the model has a nonlinear row or a special ordered set.
    nonlinear: Interface | None = None
    #: The Python package that holds the solver, if it is not a separate program.
    package: str | None = None
    #: Whether it reports as an error a solve that a limit on time or nodes has stopped.
    calls_limit_error: bool = False
    #: Whether it keeps Python's other threads from running while it solves, and prints its log from compiled code.
    blocks_threads: bool = False


@dataclass(frozen=True)
class Solver:
    """A solver's interfaces in order of preference, its other names, and a regular expression for its safe options.

    An option is safe if it only steers the search or ends it early, and the reported bound stays valid.
    """

    interfaces: tuple[Interface, ...]
    aliases: tuple[str, ...] = ()
    safe: str = "threads"


#: HiGHS is called through highspy, not through Pyomo.
HIGHS = Interface("highs")
SOLVERS = {
    "highs": Solver(
        (HIGHS,),
        ("appsi_highs",),
        "threads|parallel|random_seed|time_limit|presolve|output_flag|log_.*|simplex_strategy|mip_(rel|abs)_gap"
        "|mip_max_(nodes|stall_nodes|leaves|improving_sols)|mip_heuristic_.*|mip_detect_symmetry|mip_allow_restart"
        "|mip_pscost_minreliable|mip_report_level|mip_min_logging_interval",
    ),
    "scip": Solver(
        (
            Interface("scip_direct", modern=True, nodes="limits/totalnodes", package="pyscipopt", blocks_threads=True),
            Interface("scip", gap="limits/gap", seconds="limits/time", nodes="limits/totalnodes", bound_from="gap"),
        ),
        ("scip_persistent",),
        "limits/(gap|time|nodes|totalnodes|stallnodes|memory|solutions)|(display|randomization|heuristics)/.*"
        "|lp/threads|parallel/maxnthreads|(presolving|separating)/max(rounds|roundsroot|restarts)",
    ),
    "gurobi": Solver(
        (
            Interface(
                "gurobi_direct",
                modern=True,
                nodes="NodeLimit",
                package="gurobipy",
                nonlinear=Interface("gurobi_persistent", gap="MIPGap", seconds="TimeLimit", nodes="NodeLimit"),
            ),
            Interface("gurobi", gap="MIPGap", seconds="TimeLimit", nodes="NodeLimit"),
        ),
        ("gurobi_persistent", "appsi_gurobi"),
        "Threads|Seed|MIPGap|(Time|Node|Work|Solution|SoftMem)Limit|MIPFocus|Heuristics|Cuts|Presolve|Method|Symmetry"
        "|NumericFocus|NoRelHeur(Time|Work)|Nodefile(Start|Dir)|OutputFlag|LogFile|LogToConsole",
    ),
    "cplex": Solver(
        (
            Interface(
                "cplex_direct",
                gap="mip_tolerances_mipgap",
                seconds="timelimit",
                nodes="mip_limits_nodes",
                package="cplex",
                calls_limit_error=True,
            ),
            Interface("cplex", gap="mipgap", seconds="timelimit", nodes="mip_limits_nodes", bound_from="gap"),
        ),
        ("cplex_persistent", "appsi_cplex"),
        "threads|parallel|randomseed|(mip_tolerances_)?mipgap|timelimit|mip_limits_nodes|emphasis_(mip|numerical)"
        "|workmem|mip_display",
    ),
    "xpress": Solver(
        (
            # Pyomo's option mipgap also zeroes the cutoffs by which Xpress passes over slightly better solutions.
            Interface(
                "xpress_direct",
                gap="mipgap",
                seconds="timelimit",
                nodes="maxnode",
                package="xpress",
                calls_limit_error=True,
            ),
        ),
        ("xpress_persistent",),
        "threads|randomseed|mipgap|timelimit|maxnode|maxmipsol|presolve|cutstrategy|heuremphasis|outputlog|miplog",
    ),
    "cbc": Solver(
        (
            Interface(
                "cbc",
                gap="ratioGap",
                seconds="sec",
                nodes="maxNodes",
                bound_from="gap",
                bound_in_log=r"Partial search - best objective \S+ \(best possible (\S+)\)",
                defaults=(("timeMode", "elapsed"),),  # by default, CBC's time limit is in CPU seconds
            ),
        ),
        ("appsi_cbc",),
        "threads|random(Cbc)?Seed|ratioGap|maxNodes|log(Level)?|cuts(OnOff)?|heuristics(OnOff)?|presolve",
    ),
    "glpk": Solver(
        (Interface("glpk", gap="mipgap", seconds="tmlim", bound_from="gap", bound_in_log=r"mip = .* <= +(\S+\d) "),),
        safe="mipgap|tmlim|memlim|seed|cuts|gomory|mir|cover|clique|fpump|pcost|first|last|mostf|drtom|[db]fs|best[bp]",
    ),
}


def describe(name: str) -> Solver:
    """What is known of the solver with this name. The name of one interface stands for that interface alone."""
    for main_name, solver in SOLVERS.items():
        if name.lower() in (main_name, *solver.aliases):
            return solver
        if named := tuple(interface for interface in solver.interfaces if interface.name == name.lower()):
            return Solver(named, safe=solver.safe)
    return Solver((Interface(name), Interface(name, modern=True)))


def unsafe_options(solver: str, names: Iterable[str]) -> list[str]:
    """Those of a solver's options that are not known to leave its bounds valid."""
    return [name for name in names if not re.fullmatch(describe(solver).safe, name, re.IGNORECASE)]
