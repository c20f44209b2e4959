"""What knowledge bases have in common, whether their tables describe events or causes."""

from typing import Protocol, TypeVar

from railgram.support.findings import Text
from railgram.support.settings import Settings


class _Named(Protocol):
    @property
    def name(self) -> str: ...


R = TypeVar("R", bound=_Named)


def merged(known: list[R], added: list[R]) -> list[R]:
    """New rules are tried first, since they are the more particular; one with a known name takes its place."""
    names = dict.fromkeys(rule.name for rule in known)
    rules = [rule for rule in added if rule.name not in names]
    for name in names:
        rules += [rule for rule in added if rule.name == name] or [rule for rule in known if rule.name == name]
    return rules


def sentence_of(table: Settings, key: str) -> Text | None:
    english, chinese = table.text(key, ""), table.text(f"{key}_zh", "")
    return Text(english or chinese, chinese) if english or chinese else None
