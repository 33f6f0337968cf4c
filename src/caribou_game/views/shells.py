"""A command's words, quoted for the shells in which people paste them."""

from __future__ import annotations

import re
import shlex
import sys
from collections.abc import Callable, Sequence

#: No shell reads anything into these. A comma is not among them, as it makes a list in PowerShell.
_PLAIN = re.compile(r"[\w./:=+-]+")
#: Some shell acts on each of these even between double quotes. PowerShell takes curly quotes for straight ones.
_ACTIVE = re.compile('["$`\\\\%!“”„\n]')


def spellings(words: Sequence[str]) -> dict[str, list[str]]:
    """By shell, the quoted words. Where one spelling serves every shell, it is the only one and has no name."""
    if not any(map(_ACTIVE.search, words)):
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
    """Quoted for the program's own parser, and then with a caret before all that cmd.exe would act on."""
    quoted = '"' + re.sub(r'(\\*)("|\Z)', lambda run: 2 * run[1] + ('\\"' if run[2] else ""), word) + '"'
    return re.sub(r'([()%!^"<>&|])', r"^\1", quoted)


_SHELLS: dict[str, Callable[[str], str]] = {
    "macOS and Linux": shlex.quote,
    "PowerShell": _for_powershell,
    "cmd.exe": _for_cmd,
}
