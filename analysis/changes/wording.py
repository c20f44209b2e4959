"""Events as sentences, lines and JSON."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from railgram.analysis.changes.model import UNEXPLAINED, Change, Context, Event, Key, SetAside, Value, Vocabulary
from railgram.analysis.display import padded
from railgram.schema.bit_names import bits_text
from railgram.support.findings import SEMICOLON, Language, Text

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_COLON, _COMMA = Text(": ", "："), Text(", ", "，")
_INCOMPLETE = Text(" [incomplete, missing {}]", "［不完整，缺少：{}］")
_CUT_SHORT = Text(" [the input ends before {}]", "［输入已结束，尚未见到：{}］")
_NOT_FOLLOWED = Text(" [did not follow: {}]", "［未跟随：{}］")
_MORE = Text(" (and {} more)", "（另有{}处）")
_STOP = Text(". ", "。")
_SYSTEM = Text("system {}", "{}系")
_FAULT = Text("  (fault)", "（故障）")
_PLACES = {"frame": Text("frame {}", "第{}帧"), "line": Text("line {}", "第{}行")}
_SUMMARY = Text(
    "changes: {changes:,} ({unexplained:,} unexplained); events: {complete:,} complete, {incomplete:,} incomplete",
    "共 {changes:,} 个变化：完整事件 {complete:,} 个，不完整事件 {incomplete:,} 个，未解释的变化 {unexplained:,} 个",
)
_SET_ASIDE = Text(
    "set aside: {names} from {sender} to {receiver} {how} ({changes:,} changes)",
    "未逐次列出：{sender}发往{receiver}的 {names} {how}（{changes:,}次变化）",
)
_MORE_SET_ASIDE = Text("{:,} more were set aside, each with a busy_field event; ", "另有{:,}处，见各busy_field事件；")
_EVERY_BIT = Text("--every-bit lists those changes too", "加--every-bit可列出这些变化")
_MOST_LISTED = 20


class Wording:
    """Says events in one language."""

    def __init__(self, vocabulary: Vocabulary, lang: Language = "en") -> None:
        self.vocabulary = vocabulary
        self.lang = lang

    def message(self, event: Event) -> str:
        """One sentence: what happened, what preceded it, and what is missing."""
        lang, colon = self.lang, _COLON.say(self.lang)
        if event.sentence:
            others = len(event.changes) - 1
            text = self._fill(event.sentence, event.trigger, more=_MORE.say(lang).format(others) if others else "")
        else:
            text = self.subject(event) + colon + event.title.say(lang)
            if len(event.changes) == 1 and event.name != UNEXPLAINED:
                text += f" ({self.difference(event.trigger)})"
        if reasons := list(dict.fromkeys(map(self.reason, event.context))):
            text += colon + SEMICOLON.say(lang).join(reasons)
        if event.missing:
            steps = self._listed([self.vocabulary.label(step, lang) for step in event.missing])
            text += (_CUT_SHORT if event.cut_short else _INCOMPLETE).say(lang).format(steps)
        if event.not_followed:
            text += _NOT_FOLLOWED.say(lang).format(self._listed([str(value) for value in event.not_followed]))
        return text + _STOP.say(lang) + event.note.say(lang) if event.note else text

    def reason(self, context: Context) -> str:
        return self._fill(context.sentence, context.change, duration=_seconds(context.duration))

    def subject(self, event: Event, *, brief: bool = False) -> str:
        """What the event is about; if `brief`, only the section or the train."""
        key = tuple(part for part in event.subject if part[1] is not None) or event.trigger.key
        main = tuple(part for part in key if part[0] in self.vocabulary.subject)
        return self._key(event.trigger.data_class, (main or key[:1]) if brief else key)

    def difference(self, change: Change) -> str:
        words = self.vocabulary
        if change.bits:
            return bits_text(change.field, change.bits, str(change.old), str(change.new), self.lang)
        old, new = (words.value(change.data_class, change.field, v, self.lang) for v in (change.old, change.new))
        return f"{words.label(change.field, self.lang, change.data_class)} {old} -> {new}"

    def change_line(self, change: Change) -> str:
        place = next(
            (_PLACES[name].say(self.lang).format(change.source[name]) for name in _PLACES if name in change.source), ""
        )
        place = f"{change.source['file']} {place}" if "file" in change.source else place
        stream = (
            f"{self.vocabulary.label(change.data_class, self.lang)} ({self._key(change.data_class, _stream(change))})"
        )
        fault = _FAULT.say(self.lang) if change.fault else ""
        return f"{self.vocabulary.clock(change.time, date=False)}  {place}  {stream}: {self.difference(change)}{fault}"

    def system(self, event: Event) -> str:
        return _SYSTEM.say(self.lang).format(event.trigger.system) if event.trigger.system else ""

    def lines(self, event: Event, *, verbose: bool) -> Iterator[str]:
        """The event's line, then its changes if it is not complete or `verbose`."""
        name = Text(event.name, event.title.say("zh")).say(self.lang)
        text = self.subject(event) if event.name == UNEXPLAINED else self.message(event)
        mark = {"info": " ", "warning": "*", "error": "!"}[event.severity]
        columns = (f"{self.vocabulary.clock(event.time):>10} {mark}", self.system(event), padded(name, 20), text)
        yield " ".join(filter(None, columns))
        if verbose or not event.complete:
            yield from (f"      {self.change_line(change)}" for change in event.changes)

    def to_json(self, event: Event) -> dict[str, Any]:
        trigger = event.trigger
        entry: dict[str, Any] = {
            "event": event.name,
            "title": event.title.say(self.lang),
            "time": round(event.time, 6),
            "when": self.vocabulary.clock(event.time),
            **({"system": trigger.system} if trigger.system else {}),
            **{name: _raw(trigger.get(name)) for name in self.vocabulary.subject},
            **{name: _raw(value) for name, value in event.subject},
            **{name: trigger.source[name] for name in _PLACES if name in trigger.source},
            "severity": event.severity,
            "complete": event.complete,
            "missing": event.missing,
            "message": self.message(event),
            "changes": [_change_json(change) for change in event.changes],
        }
        context = [
            {"name": c.name, "message": self.reason(c), "duration": round(c.duration, 6), "ended": c.ended}
            | {"change": _change_json(c.change)}
            for c in event.context
        ]
        extras = {"context": context, "not_followed": event.not_followed, "cut_short": event.cut_short}
        return entry | {name: value for name, value in extras.items() if value}

    def _listed(self, items: list[str]) -> str:
        rest = [f"... ({len(items)})"] if len(items) > _MOST_LISTED else []
        return _COMMA.say(self.lang).join(items[:_MOST_LISTED] + rest)

    def _key(self, data_class: str, key: Key) -> str:
        words = self.vocabulary
        parts = (words.keys[name].say(self.lang).format(words.value(data_class, name, v, self.lang)) for name, v in key)
        return _COMMA.say(self.lang).join(filter(None, parts))

    def _fill(self, sentence: Text, change: Change, **more: str) -> str:
        words, lang = self.vocabulary, self.lang

        def meant(placeholder: re.Match[str]) -> str:
            name = placeholder[1]
            if name in more:
                return more[name]
            if name in ("old", "new"):
                return words.value(change.data_class, change.field, getattr(change, name), lang)
            if name == "field":
                return words.label(change.field, lang, change.data_class)
            if name == "time":
                return words.clock(change.time, date=False)
            if name == "held":
                return "?" if change.held is None else _seconds(change.held)
            if name in known:
                return words.value(change.data_class, name, known[name], lang)
            return "?" if name in words.keys else placeholder[0]

        known = dict(change.key) | dict(change.details or {})
        return _PLACEHOLDER.sub(meant, sentence.say(lang))


def set_aside_lines(counts: Mapping[SetAside, int], vocabulary: Vocabulary, lang: Language) -> Iterator[str]:
    """For the end of a run, when a counter's whole width is known."""
    for entry, changes in list(counts.items())[:_MOST_LISTED]:
        ends = {"sender": entry.sender, "receiver": entry.receiver, "how": entry.kind}
        words = {name: vocabulary.value("busy", name, value, lang) for name, value in ends.items()}
        yield _SET_ASIDE.say(lang).format(names=entry.names, changes=changes, **words)
    if counts:
        more = len(counts) - _MOST_LISTED
        yield (_MORE_SET_ASIDE.say(lang).format(more) if more > 0 else "") + _EVERY_BIT.say(lang)


class Tally:
    def __init__(self) -> None:
        self.counts = Counter(changes=0, complete=0, incomplete=0, unexplained=0)

    def add(self, event: Event) -> None:
        self.counts["changes"] += len(event.changes)
        if event.name == UNEXPLAINED:
            self.counts["unexplained"] += len(event.changes)
        else:
            self.counts["complete" if event.complete else "incomplete"] += 1

    def summary(self, lang: Language) -> str:
        return _SUMMARY.say(lang).format_map(self.counts)


def _stream(change: Change) -> Key:
    """Its key, less the bytes that the name of its bits will say."""
    if not change.bits:
        return change.key
    return tuple(
        (name, str(value).rpartition("[")[0].strip() if name == "item" else value) for name, value in change.key
    )


def _seconds(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 120 else f"{round(seconds) // 60} min {round(seconds) % 60} s"


def _raw(value: Value) -> Value:
    return int(value) if isinstance(value, int) else value


def _change_json(change: Change) -> dict[str, Any]:
    details = {name: _raw(value) for name, value in (change.details or {}).items() if value is not None}
    return {
        "time": round(change.time, 6),
        "class": change.data_class,
        "key": {name: _raw(value) for name, value in change.key},
        "field": change.field,
        "old": _raw(change.old),
        "new": _raw(change.new),
        "fault": change.fault,
        **({"bits": [bit.to_json() for bit in change.bits]} if change.bits else {}),
        **({"details": details} if details else {}),
        "source": dict(change.source),
    }
