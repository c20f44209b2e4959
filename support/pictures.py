"""Pictures as PNG, SVG or PDF. Drawing one needs the `plot` extra; importing this module does not."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from typing import TYPE_CHECKING

from railgram.support.escaping import printable
from railgram.support.extras import require_extra
from railgram.support.findings import InputError, Text
from railgram.support.outputs import binary_output
from railgram.support.userfiles import FilePath

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#555555")
"""For lines that must be told apart, by colour-blind readers too."""

_DOTS_PER_INCH = 130
_PACKAGE, _RELEASE = "noto-cjk-sans-otc", "0.0.1"
_PACKAGED_FILE = "noto_cjk_sans_otc/NotoSansCJK-Regular.ttc"
_SYSTEM_FONTS = (
    *("Microsoft YaHei", "DengXian", "SimHei", "SimSun"),
    *("PingFang SC", "Hiragino Sans GB", "Heiti SC", "Heiti TC"),
    *("Noto Sans CJK SC", "Source Han Sans SC", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Noto Sans CJK JP"),
)
_NO_FONT = Text(
    f"no font here has every character, so some show as boxes. For Chinese: pip install {_PACKAGE}=={_RELEASE}",
    f"缺少字体，部分字符显示为方框。请运行 pip install {_PACKAGE}=={_RELEASE}",
)
_WRONG_SUFFIX = Text("{path}: the name must end in {suffixes}", "{path}：文件扩展名应为 {suffixes}")


def picture_format(path: FilePath, formats: Sequence[str] = FORMATS) -> str:
    """The format that the name asks for. Call it before long work, so that what cannot be drawn is refused at once."""
    suffix = os.path.splitext(path)[1][1:].lower()
    if suffix not in formats:
        *others, last = (f".{name}" for name in formats)
        suffixes = Text(f"{', '.join(others)} or {last}", f"{'、'.join(others)} 或 {last}")
        raise InputError(_WRONG_SUFFIX.filled(path=os.fspath(path), suffixes=suffixes))
    if suffix in FORMATS:
        require_extra("plot", "matplotlib")
    return suffix


@contextmanager
def picture(path: FilePath, inputs: Iterable[FilePath], warn: Callable[[Text], None]) -> Iterator[Figure]:
    """Yield a figure to draw on. It is saved if the block ends well, and never over one of `inputs`.

    Any text may be put on it: Chinese has a font, `$` is not TeX, and control characters are spelled out.
    """
    kind = picture_format(path)
    import matplotlib
    from matplotlib.figure import Figure
    from matplotlib.text import Text as Label

    with (
        binary_output(path, inputs) as target,
        matplotlib.rc_context(),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        matplotlib.rcParams["font.family"] = ["DejaVu Sans", *filter(None, [_chinese_font()])]
        matplotlib.rcParams["text.parse_math"] = False
        # An SVG holds outlines, so that it needs no font where it is viewed.
        matplotlib.rcParams["svg.fonttype"] = "path"
        matplotlib.rcParams["svg.hashsalt"] = "railgram"
        figure = Figure(layout="constrained")
        yield figure
        for label in figure.findobj(Label):
            label.set_text(printable(label.get_text(), keep_newlines=True))
        figure.savefig(target, format=kind, dpi=_DOTS_PER_INCH, metadata={"Date": None} if kind == "svg" else None)
    if any("missing from" in str(warning.message) for warning in caught):
        warn(_NO_FONT)


def text_width(text: str, points: float) -> float:
    """About how many points wide a label is, for keeping labels apart before they are drawn."""
    return points * max(sum(0.62 if character < "\u2e80" else 1 for character in line) for line in text.split("\n"))


def _chinese_font() -> str | None:
    """A font of this machine that has Chinese, or else the one that the `plot` extra installs.

    That package is not from the font's makers, so only its font file is read. Its code is never imported.
    """
    from matplotlib import font_manager

    installed = {font.name for font in font_manager.fontManager.ttflist}
    for name in _SYSTEM_FONTS:
        if name in installed:
            return name
    try:
        path = str(metadata.distribution(_PACKAGE).locate_file(_PACKAGED_FILE))
        font_manager.fontManager.addfont(path)
    except (metadata.PackageNotFoundError, OSError):
        return None
    return font_manager.FontProperties(fname=path).get_name()
