"""Conditions of operability, such as ``_AGE >= 8 AND totvol > 120``."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from caribou_game.errors import InputError
from caribou_game.gis.codes import as_number
from caribou_game.gis.woodstock.lines import Line

#: A function that returns a variable's value at each age, or None if the variable is not supported.
Values: TypeAlias = Callable[[str], np.ndarray | None]
#: A function that returns whether the condition holds at each age. A comparison with an unsupported variable is true.
Condition: TypeAlias = Callable[[Values], np.ndarray | bool]

_COMPARISONS: dict[str, np.ufunc] = {
    ">=": np.greater_equal,
    "<=": np.less_equal,
    ">": np.greater,
    "<": np.less,
    "=": np.equal,
    "<>": np.not_equal,
}


def read_condition(line: Line, text: str) -> Condition:
    """Parse comparisons of names and numbers joined by AND and OR, with brackets. AND has the higher precedence."""
    tokens = re.findall(r"[<>=]+|[()]|[^\s()<>=]+", text.casefold())[::-1]

    def take(fits: Callable[[str], object]) -> str:
        if not tokens or not fits(tokens[-1]):
            problem = f"the condition '{text}' cannot be read" + (f" at '{tokens[-1]}'" if tokens else "")
            raise InputError(line.fault(problem, "Write it as in _AGE >= 8 AND totvol >= 100, after a full mask"))
        return tokens.pop()

    def joined(word: str, read: Callable[[], Condition], combine: np.ufunc) -> Condition:
        parts = [read()]
        while tokens[-1:] == [word]:
            tokens.pop()
            parts.append(read())
        return lambda values: combine.reduce(np.broadcast_arrays(*(part(values) for part in parts)))

    def either() -> Condition:
        return joined("or", lambda: joined("and", single, np.logical_and), np.logical_or)

    def single() -> Condition:
        if tokens[-1:] == ["("]:
            tokens.pop()
            inner = either()
            take(")".__eq__)
            return inner
        left, sign, right = take(_is_operand), take(_COMPARISONS.get), take(_is_operand)

        def holds(values: Values) -> np.ndarray | bool:
            one, other = (values(word) if math.isnan(as_number(word)) else as_number(word) for word in (left, right))
            return True if one is None or other is None else _COMPARISONS[sign](one, other)

        return holds

    condition = either()
    if tokens:
        take(lambda _: False)
    return condition


def _is_operand(word: str) -> bool:
    return bool(re.fullmatch(r"[^\W\d][\w.]*", word)) or not math.isnan(as_number(word))
