"""What a plot is drawn on, and the titles and legend that go around it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from bootfit.report.plots.wording import Wording, as_given
from bootfit.report.typesetting import width_of

SMALL, LARGE = (4.2, 3.1), (6.0, 4.4)  # inches, without the title and the legend

Entry = tuple[Any, str]  # of a legend: an artist, and text that is ready for matplotlib

_TITLE_SIZE, _LEGEND_SIZE, _LABEL_SIZE = 10.0, 9.0, 11.0  # points
_CHARACTER, _LINE = 0.6, 1.55  # of a font's size
_MOST_IN_A_LEGEND = 24


class Canvas:
    """`strip` is for what goes under the plot, such as pulls. The user's own axes may come without one."""

    def __init__(self, axes: Axes, strip: Axes | None, wording: Wording, size: tuple[float, float]) -> None:
        self.axes = axes
        self.strip = strip
        self.wording = wording
        self.legend: list[Entry] = []
        self.earlier_series = len(axes.containers)  # that the user drew there, whose colours are taken
        self.heading = ""  # the first line of the title
        self.headroom = 0.0  # inches that the title and the legend take
        self._width, self._height = (72 * inches for inches in size)

    @property
    def title_width(self) -> int:
        return int(self._width / (_CHARACTER * _TITLE_SIZE))

    @property
    def label_width(self) -> int:
        """Of the vertical axis, which has the less room."""
        return _characters_in(self._height)

    def name(self, text: str) -> str:
        return self.wording.of(text, self.label_width)

    def finish(self, x: str, y: str, title: str = "") -> None:
        """`x` is a name or a formula. `y` and `title` are ready for matplotlib."""
        for axes in filter(None, (self.axes, self.strip)):
            _set_ticks(axes)
        if isinstance(self.axes.yaxis.get_major_locator(), ticker.AutoLocator):
            # Ticks that follow the frame's size can gain a digit after the layout, and push the label off the figure.
            self.axes.locator_params(axis="y", nbins=min(max(int(self._height / 28), 3), 8))
        wording, corner = self.wording, _corner_width((self.strip or self.axes).xaxis)
        width = _characters_in(self._width) - 2 * corner
        x = wording.of(x, width) if wording.xlabel is None else as_given(wording.xlabel, width)
        y = y if wording.ylabel is None else as_given(wording.ylabel, self.label_width)
        title = "\n".join(filter(None, [self.heading, title]))
        title = title if wording.title is None else as_given(wording.title, self.title_width)
        (self.strip or self.axes).set_xlabel(x, fontsize=_LABEL_SIZE, usetex=False, parse_math=True)
        self.axes.set_ylabel(y, fontsize=_LABEL_SIZE, usetex=False, parse_math=True)
        pad = 6 + self._place_legend()
        if title:
            self.axes.set_title(title, fontsize=_TITLE_SIZE, pad=pad, linespacing=1.4, usetex=False, parse_math=True)
        self.headroom = (pad + _LINE * _TITLE_SIZE * len(title.splitlines())) / 72

    def _place_legend(self) -> float:
        """Above the frame, where it can neither cover a point nor pass for one. Gives its height in points."""
        if not self.legend:
            return 0.0
        entries = self.legend[:: -(-len(self.legend) // _MOST_IN_A_LEGEND)]
        widths = [_LEGEND_SIZE * (3.2 + _CHARACTER * max(map(width_of, text.split("\n")))) for _, text in entries]
        room = self._width - 2 * _CHARACTER * _LEGEND_SIZE * _corner_width(self.axes.yaxis)
        rows = next((rows for rows in range(1, len(entries)) if _legend_width(widths, rows) <= room), len(entries))
        columns = -(-len(entries) // rows)
        box = self.axes.legend(
            [handle for handle, _ in entries],
            [f" {text}" if text.startswith("_") else text for _, text in entries],  # which would be left out
            loc="lower center",
            bbox_to_anchor=(0.5, 1.0),
            ncols=columns,
            fontsize=_LEGEND_SIZE,
            frameon=False,
            borderaxespad=0.2,
            borderpad=0.2,
            labelspacing=0.35,
            handlelength=1.6,
            handletextpad=0.5,
            columnspacing=1.1,
        )
        for text in box.get_texts():
            text.set(usetex=False, parse_math=True)
        breaks = sorted(text.count("\n") for _, text in entries)[-rows:]
        return _LINE * _LEGEND_SIZE * (rows + sum(breaks))


class Plot(NamedTuple):
    label: str
    draw: Callable[[Canvas], None]
    is_main: bool = False  # shown first and larger
    has_strip: bool = False
    step: str | None = None

    @property
    def size(self) -> tuple[float, float]:
        width, height = LARGE if self.is_main else SMALL
        return width, height + 0.6 * (self.has_strip and not self.is_main)


def _characters_in(points: float) -> int:
    return int(points / (_CHARACTER * _LABEL_SIZE))


def _legend_width(widths: Sequence[float], rows: int) -> float:
    return sum(max(widths[at : at + rows]) for at in range(0, len(widths), rows))


def _corner_width(axis: Axis) -> int:
    """Of the power of ten at the end of an axis, which stands beside the legend or the label."""
    formatter = axis.get_major_formatter()
    formatter.set_locs(list(axis.get_majorticklocs()))
    return width_of(formatter.get_offset().replace("\\mathdefault", ""))


def _set_ticks(axes: Axes) -> None:
    axes.tick_params(which="both", direction="in", top=True, right=True, labelsize=9.5)
    axes.tick_params(axis="x", pad=5)  # or the two labels at a corner touch
    if axes.get_xscale() == "linear" and isinstance(axes.xaxis.get_major_locator(), ticker.AutoLocator):
        axes.locator_params(axis="x", nbins=5)
    for axis in (axes.xaxis, axes.yaxis):
        # An offset such as +1.1346 in a corner is easily missed.
        if isinstance(formatter := axis.get_major_formatter(), ticker.ScalarFormatter):
            low, high = sorted(axis.get_view_interval())
            formatter.set_useOffset(bool(high - low < 1e-6 * max(abs(low), abs(high))))
            formatter.set_useMathText(True)
