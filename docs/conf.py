"""Sphinx's settings for `make docs`. The pages are plain Markdown, so the navigation is read from their links."""

import re

from sphinx.search.en import SearchEnglish

import railgram

project = "railgram"
release = railgram.__version__
extensions = ["myst_parser"]
myst_heading_anchors = 3
html_theme = "furo"
html_title = f"railgram {release}"
html_show_copyright = False
html_copy_source = False
html_use_index = False
html_search_language = "en-zh"
html_show_search_summary = False  # A page that was opened from a file may not fetch the others.
smartquotes = False  # They would turn --where into a dash.

_HAN = "[\u4e00-\u9fff]"
_LINK = re.compile(r"\[([^]]+)\]\(([\w/-]+)\.md\)")


class SearchBothLanguages(SearchEnglish):
    """Chinese has no spaces, so pages and queries are both cut into pairs of characters. Any phrase is then found."""

    lang = html_search_language
    js_splitter_code = (
        "function splitQuery(query) {"
        f"  const pairs = [...query.matchAll(/(?=({_HAN}{{2}}))/g)].map(match => match[1]);"
        f"  return pairs.concat(query.match(/\\w+|(?<!{_HAN}){_HAN}(?!{_HAN})/g) || []);"
        "}"
    )

    def split(self, text):
        return re.findall(f"(?=({_HAN}{{2}}))", text) + re.findall(r"\w+", text, re.ASCII) + re.findall(_HAN, text)


def _toctree(caption, text):
    entries = "".join(f"{title} <{page}>\n" for title, page in _LINK.findall(text))
    return f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"


def _adapt(app, name, source):
    text = source[0].replace("```csv\n", "```text\n")
    if name == "index":
        introduction, *sections = text.split("\n## ")
        text += _toctree("Language", introduction) + "".join(_toctree(*section.split("\n", 1)) for section in sections)
    elif name in ("zh/index", "reference/messages/README"):
        text += _toctree(name, text)
    source[0] = text


def setup(app):
    app.add_search_language(SearchBothLanguages)
    app.connect("source-read", _adapt)
