"""Quote a command for the shells into which people may paste it."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Callable, Sequence

#: Characters that need no quoting in any shell. A comma is not among them, as it makes a list in PowerShell.
_PLAIN = re.compile(r"[\w./:=+-]+")
#: Characters that some shell interprets even between double quotes.
#: PowerShell takes curly quotes for straight ones.
_SPECIAL = re.compile('["$`\\\\%!“”„\n]')


def spellings(words: Sequence[str]) -> dict[str, list[str]]:
    """The quoted words of a command, by name of shell. If one quoting suits every shell, the only key is the empty
    string.
    """
    if not any(map(_SPECIAL.search, words)):
        return {"": [word if _PLAIN.fullmatch(word) else f'"{word}"' for word in words]}
    return {
        shell: [word if _PLAIN.fullmatch(word) else quote(word) for word in words] for shell, quote in _SHELLS.items()
    }


def for_terminal(words: Sequence[str]) -> str:
    """The words on one line, for the shell that this machine most likely has."""
    spelt = spellings(words)
    return " ".join(spelt.get("PowerShell" if sys.platform == "win32" else "macOS and Linux") or spelt[""])


def _for_powershell(word: str) -> str:
    return "'" + re.sub("(['‘’‚‛])", r"\1\1", word) + "'"


def _for_cmd(word: str) -> str:
    """Quote a word for the program's own parser, then put a caret before each character that cmd.exe interprets."""
    quoted = '"' + re.sub(r'(\\*)("|\Z)', lambda run: 2 * run[1] + ('\\"' if run[2] else ""), word) + '"'
    return re.sub(r'([()%!^"<>&|])', r"^\1", quoted)


_SHELLS: dict[str, Callable[[str], str]] = {
    "macOS and Linux": shlex.quote,
    "PowerShell": _for_powershell,
    "cmd.exe": _for_cmd,
}
