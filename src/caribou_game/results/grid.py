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
from caribou_game.results.gap import ROUNDING, relative_gap
from caribou_game.results.storage import read_json
from caribou_game.results.writing import FORMAT_VERSION, check_own_folder, plain

_FILES = ("followers.csv", "followers.json")


@dataclass(frozen=True, eq=False, kw_only=True)
class Response:
    """One company's best response to one level: the patches that it protects, and its harvest.

    Attributes
    ----------
    fmu : str
        The company's forest management unit.
    level : float
        The share of its area, or under a habitat quota of its habitat, that it must protect.
    status : str
        With a plan, ``optimal`` (within the gap asked for, and with no step cut short) or ``feasible``. Without one,
        ``infeasible`` (proved) or ``unsolved``.
    reason : str
        Why there is no plan, if there is none.
    protected : tuple of str
        The ids of the protected patches.
    revenue : float
        Its revenue over the horizon, in the input's currency units. It is NaN without a plan.
    bound : float
        A proved upper bound on the revenue of any plan with as few extra pieces.
    habitat : float
        The habitat of the protected patches, in the units of ``Landscape.habitat``.
    habitat_bound : float
        For a response that maximises or minimises habitat, the proved bound on that habitat.
    protected_share : float
        The share of the FMU's area that is protected.
    extra_pieces, fewest_pieces : int
        The number of connected components beyond one of protected and one of open land, and a proved lower bound on
        that number.
    cut_short : bool
        Whether a time limit or Ctrl-C ended the search, or its tie-break.
    algorithm : str
        How it was solved: ``diagram``, ``search``, ``direct`` or ``paper``.
    hook : str or None
        A fingerprint of what ``follower_hook`` did to the model. It is empty if the hook did nothing, and None if that
        was not recorded.
    cuts : numpy.ndarray
        An integer for each site of the FMU, in which bit t marks a cut in period t + 1.
    splits : numpy.ndarray
        A row for each part of a split site: the site's position, the part's cuts coded as in ``cuts``, and its share of
        the site.
    """

    fmu: str
    level: float
    status: str
    reason: str = ""
    protected: tuple[str, ...] = field(default=(), repr=False)
    revenue: float = math.nan
    bound: float = math.nan
    habitat: float = math.nan
    habitat_bound: float = math.nan
    protected_share: float = math.nan
    extra_pieces: int = 0
    fewest_pieces: int = 0
    cut_short: bool = False
    algorithm: str = ""
    hook: str | None = None
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=np.int64), repr=False)
    splits: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)), repr=False)

    @property
    def has_plan(self) -> bool:
        """Whether the company has a plan for this level, so that the leader may assign it."""
        return self.status in ("optimal", "feasible")

    @property
    def settled(self) -> bool:
        """Whether it is within the gap that was asked for, or proved impossible."""
        return self.status in ("optimal", "infeasible")

    @property
    def gap(self) -> float:
        """The relative gap between revenue and bound: 0 for an infeasible level, and infinite for an unsolved one."""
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
        """A response from plain values.

        Parameters
        ----------
        values : dict
            The fields by name, as :meth:`to_dict` returns them.

        Returns
        -------
        Response
            The response. It is not verified against a landscape.
        """
        known = {key: value for key, value in values.items() if value is not None}
        known["splits"] = np.array(values.get("splits", []), float).reshape(-1, 3)
        known["protected"] = tuple(values["protected"])
        known["cuts"] = np.array(values["cuts"], np.int64)
        return cls(**known)


def is_unfinished(response: Response) -> bool:
    """Whether a time limit or Ctrl-C left work undone on a response, so that solving it again may change it."""
    return response.cut_short and not response.settled


def has_proved_revenue(response: Response, gap: float) -> bool:
    """Whether a response is proved to have the fewest pieces and a revenue within ``gap``, or to be impossible."""
    return response.gap <= gap + ROUNDING and response.extra_pieces <= response.fewest_pieces


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FollowerGrid:
    """Every company's response to every level, as :func:`solve_followers` returns them.

    One grid serves problems 2, 4 and 6 at any target. Iterating over it gives the responses that have a plan, which is
    what the builders of the leader's model take.

    Attributes
    ----------
    responses : list of Response
        One for each FMU and level, including those without a plan.
    unprotected : dict of str to Response
        Each FMU's best harvest with nothing protected.
    fingerprints : dict of str to str
        A fingerprint of each FMU's data and settings, which shows whether the grid fits a landscape.
    options : dict
        The options with which it was solved.
    landscape : str
        The landscape's name.
    synthetic : bool
        Whether the landscape is made up.
    """

    responses: list[Response]
    unprotected: dict[str, Response]
    fingerprints: dict[str, str]
    options: dict[str, Any]
    landscape: str
    synthetic: bool

    def __iter__(self) -> Iterator[Response]:
        return (response for response in self.responses if response.has_plan)

    @property
    def unprotected_revenue(self) -> dict[str, float]:
        """A dict of each FMU's best revenue with nothing protected, in the input's currency units."""
        return {fmu: response.revenue for fmu, response in self.unprotected.items()}

    @property
    def table(self) -> pd.DataFrame:
        """A DataFrame with each FMU's status, revenue, habitat and loss at each level, as in ``followers.csv``."""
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
        """Write the grid to a folder, from which :func:`load_followers` reads it back.

        Parameters
        ----------
        folder : path
            The folder for ``followers.csv`` and ``followers.json``. It is created if need be. An earlier grid in it is
            replaced, and other files are left alone.

        Raises
        ------
        InputError
            If the folder cannot be written, or if an unrelated file would be replaced.
        """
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
    """Read a saved follower grid.

    Parameters
    ----------
    folder : path
        A folder written by :meth:`FollowerGrid.save` or by the command line.

    Returns
    -------
    FollowerGrid
        The follower grid as it was saved.

    Raises
    ------
    InputError
        If a file is missing or damaged, or was written in a later format.
    """
    path = Path(folder) / "followers.json"
    data = read_json(path, "a follower grid")
    try:
        data["responses"] = [Response.from_dict(response) for response in data["responses"]]
        data["unprotected"] = {fmu: Response.from_dict(response) for fmu, response in data["unprotected"].items()}
        return FollowerGrid(**data)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise InputError(Fault(str(path), f"the grid is damaged ({error})", "Solve the followers again")) from None
