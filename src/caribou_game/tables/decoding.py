"""Decode a text file: detect its encoding, remove invisible characters and read declarations such as ``sep=;``."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from caribou_game.errors import Fault, InputError, warn

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
#: No-break spaces become spaces. Zero-width spaces, direction marks and stray byte-order marks go.
_INVISIBLE = dict.fromkeys(map(ord, "\xa0\u2007\u2009\u202f"), " ") | dict.fromkeys(
    map(ord, "\u200b\u200e\u200f\u2060\ufeff"), ""
)
_ACCENTED = "àâäçéèêëîïôöùûüÿœáíóúñãõåæøßÀÂÄÇÉÈÊËÎÏÔÖÙÛÜŒÁÍÓÚÑÃÕÅÆØ"
#: Accents within a Latin word, the French word "à", and common signs that stand alone.
_WESTERN = re.compile(
    rf"(?<=[A-Za-z])[{_ACCENTED}]{{1,2}}|[{_ACCENTED}]{{1,2}}(?=[A-Za-z])|\b[àÀ]\b|(?<=m)[²³]"
    r"|(?<![^\x00-\x7f])[\xa0’‘“”«»–—…°€£]+(?![^\x00-\x7f])|(?<=[\xa0’“«])[ÉÀÎéàî]|[\xa0’”»]"
)


def read_bytes(path: Path) -> bytes:
    """The content of a file, or an :class:`InputError` that says why it cannot be read."""
    try:
        return path.read_bytes()
    except OSError as error:
        remedy = "Check its path, and close any program that holds it"
        raise InputError(Fault(str(path), f"the file cannot be read ({error.strerror})", remedy)) from None


def declared(text: str, key: str) -> str | None:
    """The value in a line such as ``decimal=comma`` near the top of ``text``."""
    found = re.search(rf"(?im)(?:^|\r)[#\" ]*{key} *[=:] *([\w-]+|[^\w\r\n ])", text[:2000])
    return found[1] if found else None


def decode(data: bytes, source: str) -> str:
    """The text of a file, with Unix line ends and without padding or a code fence around it."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    head = data[:200]
    for name, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
        if high.count(0) > 0.6 * len(high) and low.count(0) < 0.1 * len(low):
            encoding = encoding or name
    if encoding is None and re.search(rb"[\x01-\x08\x0e-\x19]", data[:2000]):
        raise InputError(Fault(source, "this is not a text file", "Save it as CSV UTF-8 or as .xlsx"))
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise InputError(Fault(source, f"this is damaged {encoding} text", "Save it again")) from None
        text = _decode_legacy(data.removeprefix(codecs.BOM_UTF8), source)
    text = text.replace("\0", "").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n|\r", "\n", text)
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text


def tidy(cells: Iterable[str]) -> list[str]:
    """Trim and Unicode-normalise each text, so that texts that look the same compare equal."""
    texts = list(map(str.strip, cells))
    if "".join(texts).isascii():
        return texts
    return [unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip() for text in texts]


def _decode_legacy(data: bytes, source: str) -> str:
    """Decode text that is not UTF-8, in the encoding that it declares, or as Windows-1252 if that looks right."""
    if encoding := declared(data[:2000].decode("latin-1"), "encoding"):
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            problem = f"the file declares the encoding '{encoding}' but cannot be read in it"
            raise InputError(Fault(source, problem, "Correct that line, or save it as UTF-8")) from None
    text = data.decode("cp1252", errors="replace")
    western = _WESTERN.sub("", text).isascii() and not re.search(r"[^\x00-\x7f\xa0’«»]{3}", text)
    if western and data.decode("utf-8", errors="ignore").isascii():
        word = next(word for word in re.findall(r'[^\n\r\t,;" ]+', text) if not word.isascii())
        warn(
            f"{source} is not UTF-8. It was read as Windows-1252, which gives '{word}'. "
            "If that is wrong, save it as UTF-8."
        )
        return text
    lines = data.decode("utf-8", errors="replace").splitlines()
    row = next(at for at, line in enumerate(lines) if "\ufffd" in line)
    shown = lines[row][:60].replace("\ufffd", "?")
    problem = f"the text is not UTF-8, and its encoding (code page) is unclear: {shown!r}"
    remedy = "Save it as UTF-8, or name its code page in a first line such as '# encoding=cp1251'"
    raise InputError(Fault(source, problem, remedy, row + 1))
