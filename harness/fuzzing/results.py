"""What a run found and covered."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from railgram.harness.fuzzing.cases import LEGAL_RULES, Case
from railgram.harness.fuzzing.selection import LeftOut, shortened
from railgram.harness.fuzzing.targets import Answer
from railgram.harness.fuzzing.values import ValueTally
from railgram.support.findings import Language, Text

Outcome = Literal["crash", "hang", "accepted_illegal", "refused_legal", "wrong_values"]
OUTCOMES: dict[Outcome, Text] = {
    "crash": Text("crash", "崩溃"),
    "hang": Text("hang", "无响应"),
    "accepted_illegal": Text("accepted the illegal", "接受了非法输入"),
    "refused_legal": Text("refused the legal", "拒绝了合法输入"),
    "wrong_values": Text("read wrong values", "读出的值有误"),
}
_SHOWN_BYTES = 300


def outcome_of(case: Case, answer: Answer) -> Outcome | None:
    """None if the target did as it should, or might."""
    behaviour = answer.behaviour
    if behaviour == "crash" or behaviour == "hang":
        return behaviour
    if behaviour == "unknown" or case.expected in (behaviour, "either"):
        return None
    return "accepted_illegal" if behaviour == "accept" else "refused_legal"


@dataclass
class Failure:
    """`case` has been shrunk. `count` is that of the cases that failed alike: same outcome, field and rule."""

    outcome: Outcome
    case: Case
    detail: str = ""
    count: int = 1
    field: str = ""
    """The one that was read wrongly."""
    reason: Text | None = None
    """Our own words, where `detail` would be the target's."""

    def __post_init__(self) -> None:
        self.detail = self.reason.en if self.reason else self.detail[:_SHOWN_BYTES]

    def describe(self, lang: Language = "en") -> str:
        """A few lines for people, with the case's id and bytes."""
        case = self.case
        about = ", ".join(filter(None, (case.rule, case.path, case.clause)))
        title = case.id + Text(" without its fault", "（去掉故障后）").say(lang) * case.is_control
        lines = [f"{OUTCOMES[self.outcome].say(lang)}: {title}" + f" (×{self.count})" * (self.count > 1), about]
        lines += [
            self.reason.say(lang) if self.reason else self.detail,
            case.data[:_SHOWN_BYTES].hex() + "..." * (len(case.data) > _SHOWN_BYTES),
        ]
        return "\n  ".join(filter(None, lines))

    def to_json(self) -> dict[str, Any]:
        """As `--format json` lists it."""
        about = {"detail": self.detail, "count": self.count, "is_control": self.case.is_control, "field": self.field}
        return {"outcome": self.outcome, **self.case.to_json(), **about}


@dataclass
class FuzzResult:
    """What one run of `fuzz` found and covered."""

    subject: str
    target: str
    seed: int
    rules: Mapping[str, str] = field(repr=False)
    """The rule of each case name that was in the run's plan."""
    failures: list[Failure] = field(default_factory=list)
    executed: Counter[str] = field(default_factory=Counter, repr=False)
    """By case name, the answers that were seen."""
    expected: Counter[str] = field(default_factory=Counter)
    unreached: list[str] = field(default_factory=list, repr=False)
    unobserved: int = 0
    seconds: float = 0
    was_run: bool = True
    """False if the cases were only written to a file."""
    doubts: Counter[Text] = field(default_factory=Counter, repr=False)
    """The cases whose answers prove nothing, by the reason. They cover no fault."""
    values: ValueTally = field(default_factory=ValueTally, repr=False)
    left_out: LeftOut | None = field(default=None, repr=False)

    @property
    def cases(self) -> int:
        """How many were answered."""
        return self.expected.total()

    @property
    def passed(self) -> bool:
        """Nothing failed, and some answer proved something."""
        return not self.failures and bool(self.executed)

    def note(self, case: Case, answer: Answer | None = None, *, doubt: Text | None = None) -> None:
        """Count a case."""
        if answer and answer.behaviour == "unknown":
            self.unobserved += 1
            return
        self.expected[case.expected] += 1
        if doubt:
            self.doubts[doubt] += 1
        else:
            self.executed[case.name] += 1

    def coverage(self) -> dict[str, dict[str, list[str]]]:
        """For messages, fields, rules and faults: the names that were `covered`, and those `missed`."""
        groups: dict[str, dict[str, bool]] = {"messages": {}, "fields": {}, "rules": {}, "faults": {}}
        for name, rule in self.rules.items():
            message, *rest = name.split("/")
            keys = {"messages": message, "faults": name}
            keys |= {"fields": f"{message}/{rest[0]}"} if len(rest) > 1 else {}
            if rule not in LEGAL_RULES:
                keys["rules"] = name if rest and rest[-1].startswith(rule) else f"{name.rpartition('/')[0]}/{rule}"
            for group, key in keys.items():
                groups[group][key] = groups[group].get(key, False) or name in self.executed
        return {
            group: {"covered": [k for k in seen if seen[k]], "missed": [k for k in seen if not seen[k]]}
            for group, seen in groups.items()
        }

    def _notes(self) -> list[Text]:
        """What the verdict does not cover."""
        notes = [
            Text(f"cases that prove nothing ({number:,}): {doubt.en}", f"{number:,}个用例不能说明问题：{doubt.zh}")
            for doubt, number in self.doubts.items()
        ]
        return notes + self.values.notes + ([self.left_out.text] if self.left_out else [])

    def describe(self, lang: Language = "en") -> str:
        """The report for people."""

        def say(en: str, zh: str) -> str:
            return Text(en, zh).say(lang)

        words = {"messages": "报文", "fields": "字段", "rules": "规则", "faults": "故障"}
        covered = (
            f"{len(names['covered'])}/{len(names['covered']) + len(names['missed'])} {say(group, words[group])}"
            for group, names in self.coverage().items()
        )
        due = [self.expected[verdict] for verdict in ("accept", "reject", "either")]
        lines = [failure.describe(lang) for failure in self.failures]
        lines += [
            f"{self.subject} -> {self.target}, "
            + say("seed {}: {:,} cases in {:.1f} s", "种子{}：{:,}个用例，{:.1f}秒").format(
                self.seed, self.cases, self.seconds
            )
            + say(" ({:,} to accept, {:,} to reject, {:,} either)", "（应接受{:,}，应拒绝{:,}，均可{:,}）").format(
                *due
            ),
            say("covered: ", "覆盖：") + ", ".join(covered),
        ]
        if self.unreached:
            lines.append(say("not reached", "未能构造") + f" ({len(self.unreached)}): {shortened(self.unreached)}")
        if self.unobserved:
            lines.append(say("not observable: ", "无法观察：") + str(self.unobserved))
        lines += [note.say(lang) for note in self._notes()]
        if not self.was_run:
            return "\n".join(lines)
        counts = Counter(failure.outcome for failure in self.failures)
        tally = ", ".join(f"{OUTCOMES[outcome].say(lang)} {number}" for outcome, number in counts.items())
        nothing = say("no failure", "未发现问题") if self.executed else say("nothing was observed", "未观察到任何结果")
        return "\n".join([*lines, say("failed: ", "不通过：") + tally if tally else nothing])

    def to_json(self) -> dict[str, Any]:
        """What `--format json` prints."""
        about = {name: getattr(self, name) for name in ("subject", "target", "seed", "passed", "cases", "expected")}
        return {
            "format": 1,
            **about,
            "not_observable": self.unobserved,
            "unproven": self.doubts.total(),
            "values_compared": self.values.compared,
            "unconfirmed_fields": self.values.all_unconfirmed,
            "left_out": self.left_out and self.left_out._asdict(),
            "notes": [note.en for note in self._notes()],
            "seconds": round(self.seconds, 3),
            "failures": [failure.to_json() for failure in self.failures],
            "unreached": self.unreached,
            "coverage": self.coverage(),
        }

    def junit(self, lang: Language = "en") -> str:
        """A test case for each message; a failure is one of its own."""
        from railgram.support.junit import Case as Entry
        from railgram.support.junit import junit_xml

        group, messages = f"railgram.fuzz.{self.subject}", self.coverage()["messages"]
        failed = {failure.case.name.partition("/")[0] for failure in self.failures}
        entries = [
            Entry(group, f.case.name, "failure", OUTCOMES[f.outcome].say(lang), f.describe(lang), f.outcome)
            for f in self.failures
        ]
        entries += [Entry(group, name) for name in messages["covered"] if name not in failed]
        unjudged = Text("no case of it was judged", "该报文的用例均未得到判定").say(lang)
        entries += [Entry(group, name, "skipped", unjudged) for name in messages["missed"]]
        if self.values.all_unconfirmed:
            entries.append(Entry(group, "fields", "skipped", self.values.notes[-1].say(lang)))
        if self.left_out:
            entries.append(Entry(group, "left out", "skipped", self.left_out.text.say(lang)))
        return junit_xml(group, entries)
