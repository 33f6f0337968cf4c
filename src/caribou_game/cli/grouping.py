"""The ``--help`` of the solving commands, which groups the options by topic and ends with an example."""

from __future__ import annotations

import click

#: Questions in the order shown, each with its options. An option that is not listed goes under the first.
GROUPS = {
    "What to solve": """problem problems target assign vary points weights paper-weights frontier-points
        importance alternative-slack where budget over delay""",
    "What to show and save": "out json format transfers quiet help",
    "How good an answer, and how soon": "gap time-limit",
    "What protection must look like": """tolerance at-least protected-pieces access-points road-access
        max-boundary boundary-cost""",
    "How much must stay undisturbed, and how much habitat": """min-undisturbed min-fmu-undisturbed undisturbed-from
        keep-roads recovery-years habitat-floor""",
    "What the companies may cut": """periods period-years min-harvest-age min-ending-age flow-tolerance
        non-declining split-sites allowable-cut min-supply discount-rate set""",
    "How the regulator sets the companies' shares (problems 2, 4 and 6)": """levels quota habitat-slack
        fair-leader refine revenue-slack cautious-leader""",
    "How losses are shared (problems 5 and 6)": "loss-tolerance revenue-weight no-withholding",
    "Where the work runs and is kept": "jobs scheduler followers cache-dir no-cache",
    "Which solver and method": "solver solver-option method seed",
}
#: By command, the arguments of its example.
EXAMPLES = {
    "solve": "my-range --problem 2 --target 0.65 --out result",
    "compare": "my-range --target 0.4,0.65 --out study",
    "evaluate": "my-range plan.csv --out scored",
    "restore": "my-range --budget 10000000 --over 20 --out restored",
    "sweep": "my-range --problem 2 --vary target=0.5,0.6,0.7 --vary price=0.8,1,1.2 --out scenarios",
    "frontier": "my-range --target 0.65 --out frontier",
    "curves": "my-range --out curves",
    "followers": "my-range --levels 0.4,0.5,0.6 --out grid",
}


class GroupedCommand(click.Command):
    """A command whose help lists its options by :data:`GROUPS`."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        records = {option.opts[-1].lstrip("-"): row for option in options if (row := option.get_help_record(ctx))}
        groups = {
            question: [records.pop(flag) for flag in flags.split() if flag in records]
            for question, flags in GROUPS.items()
        }
        groups[next(iter(GROUPS))] += records.values()
        for question, rows in groups.items():
            if rows:
                with formatter.section(question):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        super().format_epilog(ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text("An option overrides the landscape's settings.toml. Shares are fractions: 0.65, not 65.")
        with formatter.section("Example"):
            formatter.write(f"  caribou-game {self.name} {EXAMPLES[str(self.name)]}\n")


def grouped(command: click.Command) -> click.Command:
    """Give ``command`` the grouped help if it is listed in :data:`EXAMPLES`. Other commands are returned unchanged."""
    if command.name not in EXAMPLES:
        return command
    return GroupedCommand(
        command.name, callback=command.callback, params=command.params, help=command.help, epilog=command.epilog
    )
