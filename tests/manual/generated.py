"""Every generated page of the manual."""

from tests.manual import api, commands, findings, messages
from tests.support import ROOT

DOCS = ROOT / "docs"


def pages():
    """The text of each, by its path."""
    return {
        DOCS / "commands.md": commands.page("en"),
        DOCS / "zh" / "commands.md": commands.page("zh"),
        DOCS / "reference" / "api.md": api.page(),
        DOCS / "reference" / "findings.md": findings.page(),
    } | {DOCS / "reference" / "messages" / name: text for name, text in messages.pages().items()}
