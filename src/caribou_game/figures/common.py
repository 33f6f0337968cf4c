"""What all figures share: their style, their grid of panels, their legend and how they are saved."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from caribou_game.errors import Fault, InputError, warn
from caribou_game.files import StrPath, write_files
from caribou_game.views import palette

#: In the metadata of every saved figure, to distinguish it from other programs' files.
SIGNATURE = "caribou-game"
#: By format, its metadata. There is no date, so that the same figure gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": SIGNATURE},
    "svg": {"Creator": SIGNATURE, "Date": None},
    "pdf": {"Creator": SIGNATURE, "CreationDate": None},
}
#: Matches matplotlib's warnings that it cannot draw a letter or a whole script.
_NO_GLYPH = re.compile("Glyph .* missing from|Matplotlib currently does not support .* natively")
_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a $
    "text.usetex": False,
    "text.color": palette.INK,
    "font.size": 9,
    "figure.facecolor": "white",
    "axes.facecolor": "white",
    "axes.titlesize": 9.5,
    "axes.edgecolor": palette.GREY,
    "axes.labelcolor": palette.INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e2e5e1",
    "xtick.color": palette.GREY,
    "ytick.color": palette.GREY,
    "legend.frameon": False,
}


class NotebookFigure(Figure):
    """A figure that Jupyter shows without pyplot."""

    def _repr_png_(self) -> bytes:
        with one_font_warning():
            return render(self, "png", dpi=110)


@contextmanager
def titled_figure(
    title: str, data: str, count: int = 1, size: tuple[float, float] = (6.4, 3.6), columns: int = 3
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Create a titled figure with ``count`` panels of ``size`` inches. The style applies only inside the ``with``
    block. ``data`` says what kind of data is shown, if that needs saying.
    """
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width = max(columns * size[0], 6.4)
    heading = "\n".join(textwrap.fill(line, int(11.5 * width)) for line in title.splitlines())
    if data:
        heading += f"\n{data.capitalize()}"
    with matplotlib.rc_context(_STYLE):
        height = rows * size[1] + 0.7 + 0.2 * heading.count("\n")
        figure = NotebookFigure(figsize=(width, height), layout="constrained")
        figure.suptitle(heading, fontsize=10.5)
        yield figure, [figure.add_subplot(rows, columns, k + 1) for k in range(count)]


def add_legend(figure: Figure, entries: Iterable[tuple[Artist, str]], note: str = "") -> None:
    """A legend under the panels, with a note above it."""
    handles, labels = zip(*entries, strict=True)
    inches = [0.6 + 0.065 * len(label) for label in labels]
    columns = len(labels)
    if sum(inches) > figure.get_figwidth():
        fitting = max(1, int(figure.get_figwidth() / max(inches)))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / fitting))
    note = "\n".join(textwrap.fill(line, int(16 * figure.get_figwidth())) for line in note.splitlines())
    legend = figure.legend(
        handles, ["-"] * len(labels), loc="outside lower center", ncols=columns, title=note, title_fontsize=8
    )
    legend.get_title().set_color(palette.GREY)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)  # matplotlib would drop a label that starts with an underscore


def check_type(subject: object, *kinds: type) -> None:
    """Raise ``InputError`` unless ``subject`` is of one of the types ``kinds``."""
    if not isinstance(subject, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise InputError(Fault("figures", f"this cannot take a {type(subject).__name__}", f"Give a {wanted}"))


def save(figure: Figure, path: StrPath) -> None:
    """Write a figure to a PNG, SVG or PDF file.

    The file is written completely or not at all, and it replaces any file of the same name.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The figure to write.
    path : str or path-like
        The file to write. Its suffix, ``.png``, ``.svg`` or ``.pdf``, decides the format. Missing folders are created.

    Raises
    ------
    InputError
        If ``figure`` is not a ``Figure``, the suffix is unknown, or the file cannot be written.

    Examples
    --------
    >>> import caribou_game as cg
    >>> import tempfile
    >>> from pathlib import Path
    >>> figure = cg.figures.input_maps(cg.synthetic_landscape(12, 2))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     cg.figures.save(figure, Path(folder) / "inputs.svg")
    ...     [file.name for file in Path(folder).iterdir()]
    ['inputs.svg']
    """
    check_type(figure, Figure)
    place = Path(path)
    if (kind := place.suffix.lower().lstrip(".")) not in _METADATA:
        raise InputError(Fault(str(place), "the format is unknown", "End the name in .png, .svg or .pdf"))
    with one_font_warning():
        write_files(place.parent, {place.name: render(figure, kind)})


def render(figure: Figure, kind: str, dpi: int = 160) -> bytes:
    """The bytes of a figure's file in the format ``kind``, which is "png", "svg" or "pdf"."""
    content = io.BytesIO()
    with matplotlib.rc_context(_STYLE | {"svg.hashsalt": SIGNATURE, "pdf.fonttype": 42}):
        figure.savefig(content, format=kind, dpi=dpi, metadata=_METADATA[kind])
    return content.getvalue()


@contextmanager
def one_font_warning() -> Iterator[None]:
    """Replace matplotlib's warning for each letter that the font lacks with a single plain warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _NO_GLYPH.pattern)
        yield
    others = [warning for warning in caught if not _NO_GLYPH.match(str(warning.message))]
    for warning in others:
        warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    if len(others) < len(caught):
        warn(
            "The figures' font lacks some letters of your names, so they show as boxes. Name a font that has them"
            " as font.family in a matplotlibrc file, or use report.html, which has the browser's fonts."
        )
