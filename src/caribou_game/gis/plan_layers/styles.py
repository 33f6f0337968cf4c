"""Style a plan's layers for QGIS, which loads each layer's default from a table of QML in the GeoPackage.

Every style is a tree of rules. A layer by year has a rule for each year, which the legend shows with a tick box.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from xml.etree.ElementTree import Element, SubElement, tostring

import pandas as pd

from caribou_game.gis.geopackage import STYLES, layer_systems, write_layers
from caribou_game.gis.plan_layers.disturbed import FIRE, PAST_CUT, PERMANENT, PLANNED_CUT

#: The colours of the report's harvest map.
CUT, BY_PLAN, ANYWAY, OPEN, PROTECTED = "#8c2d04", "#f0a04b", "#5a5f6e", "#f6f1e1", "#7fc0a6"
#: QGIS's blending modes. The last two let darker land show through, so no layer hides the cuts whatever their order.
_NORMAL, _DARKEN, _MULTIPLY = 0, 5, 6
#: Years are compared within this margin, as a period need not be a whole number of years.
_MARGIN = 1e-6


@dataclass(frozen=True)
class _Fill:
    """A polygon's symbol. ``pattern`` is a brush of QGIS, and ``level`` says which symbols are drawn on top."""

    colour: str
    pattern: str = "solid"
    outline: str | None = None
    outline_mm: float = 0.1
    level: int = 0


@dataclass(frozen=True)
class _Rule:
    """An entry in the legend. It applies to the features that meet its ``condition`` and those of its parents."""

    label: str
    condition: str = ""
    fill: _Fill | None = None
    rules: Sequence[_Rule] = ()
    ticked: bool = True


_BY_CAUSE = [
    _Rule(label, f"\"cause\" = '{cause}'", fill)
    for cause, label, fill in (
        (PLANNED_CUT, "Planned cuts, out to 500 m", _Fill(BY_PLAN)),
        (PAST_CUT, "Past cuts, out to 500 m", _Fill("#aeb1bb")),
        (PERMANENT, "Roads and other permanent disturbance", _Fill("#80858f")),
        (FIRE, "Fire", _Fill(ANYWAY, "b_diagonal", ANYWAY)),
    )
]


def with_styles(geopackage: bytes, years: Iterable[float], shown: float) -> bytes:
    """A plan's GeoPackage with a default style for each of its layers. Of the ``years``, only ``shown`` is ticked."""
    years = [float(year) for year in years]

    def by_year(fill: _Fill | None = None, rules: Sequence[_Rule] = ()) -> list[_Rule]:
        return [
            _Rule(f"Year {year:g}", f'abs("year" - {year!r}) < {_MARGIN:f}', fill, rules, abs(year - shown) < _MARGIN)
            for year in years
        ]

    def by_protection(outline: str | None) -> list[_Rule]:
        return [
            _Rule("Protected", '"protected"', _Fill(PROTECTED, outline=outline)),
            _Rule("Open to harvest", 'NOT "protected"', _Fill(OPEN, outline=outline)),
        ]

    any_year = _Rule("Cut in any year", fill=_Fill(CUT, "dense7"))
    styles = {
        "patches": _qml(by_protection("#9a9a94"), _DARKEN),
        "sites": _qml(by_protection(None), _DARKEN),
        "cuts": _qml([*by_year(_Fill(CUT, outline=CUT, level=1)), any_year], _NORMAL),
        "blocks": _qml(by_year(_Fill(CUT, "no", "#1a1a1a", 0.3)), _NORMAL),
        "disturbed": _qml(by_year(rules=_BY_CAUSE), _MULTIPLY),
    }
    names = [name for name in layer_systems(geopackage) if name in styles]
    table = pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": names,
            "f_geometry_column": "geom",
            "styleName": names,
            "styleQML": [styles[name] for name in names],
            "styleSLD": "",
            "useAsDefault": True,
            "description": "The default style of caribou-game",
            "owner": "",
            "ui": "",
            "update_time": pd.Series([pd.NaT] * len(names), dtype="datetime64[ms]"),
        }
    )
    return write_layers({STYLES: table}, onto=geopackage)


def _qml(rules: Sequence[_Rule], blending: int) -> str:
    """The document of a rule-based renderer, in the form that QGIS 3.22 and its successors read."""
    document = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(document, "renderer-v2", type="RuleRenderer", symbollevels="1")
    root, symbols = SubElement(renderer, "rules", key="root"), SubElement(renderer, "symbols")
    numbers = map(str, itertools.count())

    def add(parent: Element, rule: _Rule) -> None:
        key = next(numbers)
        element = SubElement(parent, "rule", key=key, label=rule.label, checkstate=str(int(rule.ticked)))
        if rule.condition:
            element.set("filter", rule.condition)
        if rule.fill is not None:
            element.set("symbol", key)
            symbols.append(_symbol(key, rule.fill))
        for child in rule.rules:
            add(element, child)

    for rule in rules:
        add(root, rule)
    SubElement(document, "blendMode").text = str(blending)
    return tostring(document, encoding="unicode")


def _symbol(name: str, fill: _Fill) -> Element:
    symbol = Element("symbol", name=name, type="fill", alpha="1")
    layer = SubElement(symbol, "layer", {"class": "SimpleFill", "enabled": "1", "pass": str(fill.level)})
    options = SubElement(layer, "Option", type="Map")
    for option, value in {
        "color": _channels(fill.colour),
        "style": fill.pattern,
        "outline_color": _channels(fill.outline or fill.colour),
        "outline_style": "solid" if fill.outline else "no",
        "outline_width": str(fill.outline_mm),
        "outline_width_unit": "MM",
    }.items():
        SubElement(options, "Option", name=option, value=value, type="QString")
    return symbol


def _channels(colour: str) -> str:
    """An opaque colour as QGIS writes it: red, green, blue and alpha, from 0 to 255."""
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))
