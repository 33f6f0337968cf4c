"""Which patches are fixed in every plan, as this format, prioritizr and Marxan say it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import pandas as pd

from caribou_game.errors import Fault, counted
from caribou_game.landscape.validation.cells import CheckedTable, cell_numbers
from caribou_game.tables.columns import Column

#: The name under which ``own_columns`` says that other programs' lock columns are the user's own data.
OTHER_LOCKS = "locked_in"
_PRIORITIZR = {"locked_in": "protected", "locked_out": "open"}
#: Marxan's other statuses, 0 and 1, leave a unit free.
_MARXAN = {2: "protected", 3: "open"}


def check_locks(patches: CheckedTable, own: Mapping[str, bool]) -> list[str]:
    """Fill in ``lock`` from other programs' columns and check it. Return ``OTHER_LOCKS`` if they are left alone."""
    given = patches.data["lock"].astype(str)
    patches.data["lock"] = given.str.lower()
    patches.flag(
        ~patches.data["lock"].isin(["", "protected", "open"]),
        lambda at: f"lock is '{given[at]}'",
        "Use protected, open or a blank",
    )
    # A folder that was solved without regard to such columns keeps its meaning, so that its results still verify.
    left_alone = own.get(OTHER_LOCKS) and (any(map(patches.header, _PRIORITIZR)) or _marxan_status(patches))
    if not left_alone:
        for header, lock in list(_other_locks(patches)):
            _take_over(patches, header, lock)
    _check_conflicts(patches)
    return [OTHER_LOCKS] if left_alone else []


def _marxan_status(patches: CheckedTable) -> str | None:
    """The header of ``status``, if the table has Marxan's columns and codes."""
    header = patches.header("status")
    marxan = header and patches.header("cost") and cell_numbers(patches.data[header]).isin(range(4)).all()
    return header if marxan else None


def _other_locks(patches: CheckedTable) -> Iterator[tuple[str, pd.Series]]:
    for name, meaning in _PRIORITIZR.items():
        if header := patches.header(name):
            patches.read(Column(header, "flag", name))
            yield header, patches.data[header].map({True: meaning, False: ""})
    if header := _marxan_status(patches):
        lock = cell_numbers(patches.data[header]).map(lambda status: _MARXAN.get(status, ""))
        if (locked := lock != "").any():
            extent = counted(int(locked.sum()), "patch", "patches") + patches.hectares(locked)
            problem = f"'{header}' is read as Marxan's, where 2 is protected and 3 is open, and locks {extent}"
            patches.warnings.append(Fault(patches.source, problem, "If it means something else, rename it"))
        yield header, lock


def _take_over(patches: CheckedTable, header: str, lock: pd.Series) -> None:
    """Move a column's locks into ``lock``, so that a stored landscape says each thing once."""
    ids, earlier = patches.data["patch"], patches.data["lock"]
    patches.flag(
        (lock != "") & (earlier != "") & (lock != earlier),
        lambda at: f"patch '{ids[at]}' is locked as {earlier[at]}, and by '{header}' as {lock[at]}",
        "Clear one of the two",
    )
    patches.data["lock"] = earlier.mask(earlier == "", lock).astype(str)
    del patches.data[header]


def _check_conflicts(patches: CheckedTable) -> None:
    data, lock = patches.data, patches.data["lock"]
    conflicts = {
        "both a road entry and an anchor": data["road_entry"] & data["anchor"],
        "a road entry but locked as protected": data["road_entry"] & (lock == "protected"),
        "an anchor but locked as open": data["anchor"] & (lock == "open"),
    }
    for conflict, wrong in conflicts.items():
        patches.flag(
            wrong,
            lambda at, conflict=conflict: f"patch '{data['patch'][at]}' is {conflict}",  # type: ignore[misc]
            "Entries stay open and anchors are protected, so clear one of the two",
        )
