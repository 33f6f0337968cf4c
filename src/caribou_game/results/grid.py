"""The followers' responses: what each company does at each level."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from caribou_game.errors import Fault, InputError
from caribou_game.files import StrPath, csv_bytes, write_files
from caribou_game.results.gap import relative_gap
from caribou_game.results.storage import read_json
from caribou_game.results.writing import FORMAT_VERSION, check_own_folder, plain

_FILES = ("followers.csv", "followers.json")


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """One company's answer to one level. Money is in the input's currency units."""

    fmu: str
    level: float
    #: ``optimal`` or ``feasible`` with a plan; ``infeasible`` (proved) or ``unsolved`` without one.
    status: str
    reason: str = ""
    protected: tuple[str, ...] = field(default=(), repr=False)
    revenue: float = math.nan
    #: No plan with as few extra pieces earns more.
    bound: float = math.nan
    habitat: float = math.nan
    #: For a most or least habitat response, the proved limit on its habitat.
    habitat_bound: float = math.nan
    protected_share: float = math.nan
    extra_pieces: int = 0
    fewest_pieces: int = 0
    #: Whether a time limit or Ctrl-C ended its search.
    cut_short: bool = False
    #: How it was solved: ``diagram``, ``search``, ``direct`` or ``paper``.
    algorithm: str = ""
    #: A fingerprint of what ``follower_hook`` did to its model: empty for nothing, None if that is not recorded.
    hook: str | None = None
    #: By site of the FMU, a number in which bit t marks a cut in period t + 1.
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)
    #: A row for each part of a split site: the site's position, the part's cuts as above, and its share.
    splits: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)), repr=False)

    @property
    def has_plan(self) -> bool:
        """Whether the level is on the leader's menu."""
        return self.status in ("optimal", "feasible")

    @property
    def settled(self) -> bool:
        """Whether it is within the gap that was asked for, or proved impossible."""
        return self.status in ("optimal", "infeasible")

    @property
    def gap(self) -> float:
        """The gap between its revenue and its bound."""
        if self.has_plan:
            return relative_gap(self.revenue, self.bound)
        return 0.0 if self.settled else math.inf

    def to_dict(self) -> dict[str, Any]:
        """Plain values that :meth:`from_dict` reads back."""
        return plain({**vars(self), "cuts": None, "splits": None}) | {
            "cuts": self.cuts.tolist(),
            "splits": self.splits.tolist(),
        }

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Response:
        """A response from plain values."""
        known = {key: value for key, value in values.items() if value is not None}
        known["splits"] = np.array(values.get("splits", []), float).reshape(-1, 3)
        known["protected"] = tuple(values["protected"])
        known["cuts"] = np.array(values["cuts"], np.int64)
        return cls(**known)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FollowerGrid:
    """Every company's response to every level. It serves problems 2, 4 and 6 at any target.

    Iterating over it gives the responses that have a plan, which is what the leader's builders take.
    """

    responses: list[Response]
    #: By FMU, its best harvest with nothing protected.
    unprotected: dict[str, Response]
    #: By FMU, a fingerprint of the data and settings that its responses rest on.
    fingerprints: dict[str, str]
    options: dict[str, Any]
    landscape: str
    synthetic: bool

    def __iter__(self) -> Iterator[Response]:
        return (response for response in self.responses if response.has_plan)

    @property
    def unprotected_revenue(self) -> dict[str, float]:
        """By FMU, its best revenue with nothing protected."""
        return {fmu: response.revenue for fmu, response in self.unprotected.items()}

    @property
    def table(self) -> pd.DataFrame:
        """A row for each FMU and level, as in ``followers.csv``."""
        names = [
            "fmu",
            "level",
            "status",
            "revenue",
            "bound",
            "habitat",
            "protected_share",
            "extra_pieces",
            "gap",
        ]
        table = pd.DataFrame([[getattr(r, name) for name in names] for r in self.responses], columns=names)
        planned = table["revenue"].notna()
        table["extra_pieces"] = table["extra_pieces"].where(planned).astype("Int64")
        table["gap"] = table["gap"].where(planned)
        most = table["unprotected_revenue"] = table["fmu"].map(self.unprotected_revenue)
        table["loss"] = (1 - table["revenue"] / most).clip(lower=0).where((most > 0) | ~planned, 0.0)
        return table.assign(reason=[response.reason for response in self.responses])

    def save(self, folder: StrPath) -> None:
        """Write the grid to a folder, from which ``load_followers`` reads it back."""
        check_grid_folder(folder)
        data = {
            "format_version": FORMAT_VERSION,
            **{f.name: getattr(self, f.name) for f in dataclasses.fields(self)},
        }
        data["responses"] = [response.to_dict() for response in self.responses]
        data["unprotected"] = {fmu: response.to_dict() for fmu, response in self.unprotected.items()}
        write_files(folder, {"followers.csv": csv_bytes(self.table), "followers.json": json.dumps(data)})

    def __repr__(self) -> str:
        return f"<FollowerGrid of {self.landscape!r}: {len(list(self))} of {len(self.responses)} levels have a plan>"

    def _repr_html_(self) -> str:
        return self.table.to_html(index=False, na_rep="", border=0, float_format="{:,.3f}".format)


def check_grid_folder(folder: StrPath) -> None:
    """Refuse a folder in which saving a grid would fail or replace anything but an earlier grid."""
    check_own_folder(folder, _FILES, "followers.json")


def load_followers(folder: StrPath) -> FollowerGrid:
    """Read the follower grid in ``folder``."""
    path = Path(folder) / "followers.json"
    data = read_json(path, "a follower grid")
    try:
        data["responses"] = [Response.from_dict(response) for response in data["responses"]]
        data["unprotected"] = {fmu: Response.from_dict(response) for fmu, response in data["unprotected"].items()}
        return FollowerGrid(**data)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(Fault(str(path), f"the grid is damaged ({error})", "Solve the followers again")) from None
