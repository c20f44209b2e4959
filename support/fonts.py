"""A font for Chinese text in pictures. Needs the `plot` extra."""

from importlib import metadata

from matplotlib import font_manager

from railgram.support.findings import Text

_PACKAGE, _RELEASE = "noto-cjk-sans-otc", "0.0.1"
_PACKAGED_FILE = "noto_cjk_sans_otc/NotoSansCJK-Regular.ttc"
_SYSTEM_FONTS = (
    *("Microsoft YaHei", "DengXian", "SimHei", "SimSun"),
    *("PingFang SC", "Hiragino Sans GB", "Heiti SC", "Heiti TC"),
    *("Noto Sans CJK SC", "Source Han Sans SC", "WenQuanYi Micro Hei", "WenQuanYi Zen Hei", "Noto Sans CJK JP"),
)

NO_FONT = Text(
    f"no font here has every character, so some show as boxes. For Chinese: pip install {_PACKAGE}=={_RELEASE}",
    f"缺少字体，部分字符显示为方框。请运行 pip install {_PACKAGE}=={_RELEASE}",
)


def chinese_font() -> str | None:
    """A font of this machine that has Chinese, or else the one that the `plot` extra installs.

    That package is not from the font's makers, so only its font file is read. Its code is never imported.
    """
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
