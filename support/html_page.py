"""The shell of a self-contained HTML page: styles, data and charts inside, and no way to reach a network."""

import json
from collections.abc import Iterable
from html import escape
from importlib.resources import files

from railgram.support.findings import Language

_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:; media-src data:"
)

_STYLE = """
:root { --ink: #1c2430; --faint: #5d6877; --rule: #dde2e9; --paper: #fff; --ground: #f4f6f9;
  --error: #c62828; --warning: #b26a00; --info: #1565c0; --good: #2e7d32; }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact; }
body { margin: 0 auto; padding: 1.5rem; max-width: 80rem; background: var(--ground); color: var(--ink);
  font: 15px/1.5 system-ui, "Segoe UI", "PingFang SC", "Microsoft YaHei", "Noto Sans CJK SC", sans-serif;
  overflow-wrap: anywhere; }
h1 { font-size: 1.5rem; margin: 0 0 .25rem; }
h2 { font-size: 1.15rem; margin: 0 0 .5rem; }
section { background: var(--paper); border: 1px solid var(--rule); border-radius: 8px; padding: 1rem; margin: 1rem 0; }
table { border-collapse: collapse; width: 100%; }
th, td { text-align: left; vertical-align: top; padding: .25rem .6rem; border-bottom: 1px solid var(--rule); }
code, pre, time { font: 13px/1.5 ui-monospace, Consolas, monospace; }
summary { cursor: pointer; }
input, select, button { font: inherit; padding: .25rem .5rem; }
.faint { color: var(--faint); } .error { color: var(--error); } .warning { color: var(--warning); }
.info { color: var(--info); } .good { color: var(--good); }
"""


def asset(package: str, name: str) -> str:
    """A style sheet or script that is installed with a package."""
    return files(package).joinpath(name).read_text(encoding="utf-8")


def json_script(data: object, attributes: str = "") -> str:
    """An element that carries any data to a script, and that no text in the data can end."""
    text = json.dumps(data, ensure_ascii=False, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json"{attributes}>{text}</script>'


def page(
    title: str,
    body: str,
    *,
    lang: Language = "en",
    style: str = "",
    data: object = None,
    scripts: Iterable[str] = (),
    charts: bool = False,
) -> str:
    """A whole page. `title` and `data` may hold any text; `body`, `style` and `scripts` are ours and go in as they are.

    Scripts find `data` as the constant DATA. With `charts`, each `Chart.html()` in the body is drawn.
    """
    code = ['const DATA = JSON.parse(document.getElementById("data").textContent);', *scripts]
    if charts:
        style, code = asset(__package__, "charts.css") + style, [asset(__package__, "charts.js"), *code]
    return (
        f'<!DOCTYPE html>\n<html lang="{"zh-CN" if lang == "zh" else "en"}">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}{style}</style>\n</head>\n<body>\n{body}\n"
        + json_script(data, ' id="data"')
        + "".join(f"<script>{script}</script>\n" for script in code)
        + "</body>\n</html>\n"
    )
