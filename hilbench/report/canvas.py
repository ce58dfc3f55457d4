"""What all figures share: their look, and how they reach a page or a file."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib as mpl
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, FuncFormatter, NullFormatter

from hilbench.files import writing
from hilbench.labels import label, name_and_unit, printable

# Okabe and Ito's colours, which stay apart in every common colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
GREY, INK = "#9aa0a6", "#202124"
WIDTH_IN = 9.6

_STYLE: Any = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9.5,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "grid.color": "#e4e6e8",
    "legend.frameon": False,
    "lines.linewidth": 1.2,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "hilbench",
    "text.parse_math": False,  # a dollar sign in a user's text stays one
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@contextmanager
def styled() -> Iterator[None]:
    """Draw in the report's style, whatever the user's own matplotlib settings are."""
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph")  # the browser has fonts of its own
        yield


@dataclass(frozen=True)
class Plate:
    """A figure with its caption."""

    name: str
    caption: str
    figure: Figure

    def svg(self) -> Markup:
        text = io.StringIO()
        metadata: Any = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        self.figure.savefig(text, format="svg", metadata=metadata, dpi=130)
        svg = text.getvalue()
        # Inside HTML it needs no prologue or namespaces, and its groups need no ids.
        svg = re.sub(r' xmlns(:xlink)?="[^"]*"|(?<=<g) id="[^"]*"', "", svg[svg.index("<svg") :])
        return Markup(printable(svg))  # matplotlib has escaped all text

    def export(self, folder: Path, extension: str) -> None:
        with writing(folder / f"{self.name}.{extension}") as file:
            self.figure.savefig(file, format=extension, dpi=300)


def panels(count: int, columns: int, height_in: float) -> tuple[Figure, list[Axes]]:
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH_IN, height_in * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, n + 1) for n in range(count)]


def log_y(axes: Axes) -> None:
    def power_of_ten(value: float, _position: object) -> str:
        mantissa, _, exponent = f"{value:.0e}".partition("e")
        return f"{mantissa}\N{MULTIPLICATION SIGN}".removeprefix("1\N{MULTIPLICATION SIGN}") + (
            "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
        )

    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(FuncFormatter(power_of_ten))
    axes.yaxis.set_minor_formatter(NullFormatter())


def label_x(axes: Axes, column: str, prefix: str = "") -> None:
    axes.set_xlabel(prefix + label(column))
    if name_and_unit(column)[1].startswith("Hz"):
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))


def say_empty(axes: Axes, text: str) -> None:
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes, color=GREY)
    axes.set(xticks=[], yticks=[])
