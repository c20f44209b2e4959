"""What a decoder's answers prove. A refusal counts only if the decoder takes the same message without the fault."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from time import monotonic
from typing import NamedTuple

from railgram.harness.fuzzing.cases import Case, Generator, alone_seed
from railgram.harness.fuzzing.results import Failure, outcome_of
from railgram.harness.fuzzing.targets import Answer, Behaviour, Target
from railgram.harness.fuzzing.values import Comparison, ValueTally, compare_returned, returned
from railgram.schema import InputError, Message, Text

EITHER = Text("a decoder may take or refuse such a message", "解码器可以接受，也可以拒绝此类报文")
NO_CONTROL = Text("no legal message was found that differs in one thing only", "未找到仅有一处不同的合法报文")
CONTROL_REFUSED = Text("the target also refused the message without the fault", "去掉故障后的报文同样被拒绝")
_OTHER_MESSAGE = Text("the case holds another message that the target refuses", "用例含有被测对象拒绝的其他消息")
_NO_VALUES = Text("it returned nothing, though it has values for such a message", "未返回任何值，而同类报文有返回值")
_NEVER_VALUES = Text(
    "it returned no value for any message; if it only validates, return None or give --ignore-values",
    "对任何报文均未返回字段值；若只做校验，请返回None或加--ignore-values",
)
_NO_REQUIRED_VALUES = Text("it returned no value that could be compared", "未返回任何可比较的字段值")
_NONE = Text("it returned None; if it refuses so, give --rejects None", "返回了None；若表示拒绝，请加--rejects None")
_NOTHING = ("", "null", "{}")
_BATCH, _BATCH_SECONDS, _MOST_CONTROLS = 256, 0.25, 4096
_SHRINK_TRIES, _SHRINK_TRIES_FOR_A_HANG = 400, 4


class Judgement(NamedTuple):
    case: Case
    failure: Failure | None = None
    """Of the case, or of its control."""
    doubt: Text | None = None
    """Why the answer shows nothing about this case's fault."""
    comparison: Comparison | None = None
    """For a legal case that was accepted."""


class Judge:
    def __init__(self, generator: Generator, target: Target, *, ignore_values: bool, require_values: bool) -> None:
        if ignore_values and require_values:
            raise InputError(Text("values cannot be both ignored and required", "不能既忽略字段值又要求字段值"))
        self._generator, self._target, self._require_values = generator, target, require_values
        self.values = ValueTally(ignore_values)
        self.stops = Counter[Behaviour]()
        """The hangs, and the crashes that ended the target's process. Those of shrinking are not counted."""
        self._needed: dict[str, frozenset[type[Message]]] = {}
        """By fault, the messages that it comes with when it is alone."""
        self._controls: dict[bytes, Answer] = {}
        self._takes: dict[type[Message], bool] = {}
        self._with_values: set[frozenset[type[Message]]] = set()
        """The sets of messages for which the target has returned values."""
        self._first_accepted: Case | None = None
        self._only_empty = True
        """Each legal case that was accepted gave `{}`, which promises fields and has none."""

    def judged(self, stream: Iterable[Case], skip: Callable[[Case], bool]) -> Iterator[Judgement]:
        source, size = iter(stream), 1
        while batch := list(islice(source, size)):
            while batch := [case for case in batch if not skip(case)]:
                started = monotonic()
                answered = list(zip(batch, self._counted(self._ask([case.data for case in batch])), strict=False))
                refused = [case for case, answer in answered if case.expected == answer.behaviour == "reject"]
                controls = {id(case): self._generator.control(case) for case in refused}
                self._ask_controls([control.data for control in controls.values() if control])
                # Small batches for a slow target, so that a limit on the run's time is kept.
                size = min(size * 2, _BATCH) if monotonic() < started + _BATCH_SECONDS else max(size // 2, 1)
                for case, answer in answered:
                    if case.seed == alone_seed(case.seed):
                        self._needed[case.name] = case.variants
                    if id(case) not in controls:
                        yield self._tallied(self._judge(case, answer))
                    elif not skip(case):
                        yield self._judge_refusal(case, controls[id(case)])
                batch = batch[len(answered) :]

    def missing_values(self) -> Failure | None:
        """At the end of a run. A decoder that only validates need return nothing, unless values are required."""
        if self._first_accepted is None or self.values.compared or self.values.is_ignored:
            return None
        reason = _NO_REQUIRED_VALUES if self._require_values else _NEVER_VALUES if self._only_empty else None
        return reason and Failure("wrong_values", self._first_accepted, count=self.values.accepted, reason=reason)

    def shrunk(self, failure: Failure) -> Failure:
        """The simplest case found that has the same fault and fails in the same way."""
        tries = _SHRINK_TRIES_FOR_A_HANG if failure.outcome == "hang" else _SHRINK_TRIES
        seen = {failure.case.data}
        while len(seen) <= tries:
            for case in self._generator.smaller(failure.case):
                if case.data not in seen and len(seen) <= tries:
                    seen.add(case.data)
                    again = self._judge(case, self._ask([case.data])[0]).failure
                    if again and (again.outcome, again.field) == (failure.outcome, failure.field):
                        failure = again
                        break
            else:
                break
        return failure

    def _ask(self, inputs: list[bytes]) -> list[Answer]:
        return self._target.ask(inputs, fields=not self.values.is_ignored)

    def _counted(self, answers: list[Answer]) -> list[Answer]:
        self.stops[answers[-1].behaviour] += not self._target.is_running
        return answers

    def _tallied(self, judgement: Judgement) -> Judgement:
        case, _, _, comparison = judgement
        if comparison is not None:
            self.values.add(comparison, case.name.partition("/")[0], self._generator.own_fields(case))
        return judgement

    def _ask_controls(self, controls: list[bytes]) -> None:
        """All at once, which is faster. Those after one that ends the target are asked when they are needed."""
        if len(self._controls) > _MOST_CONTROLS:
            self._controls.clear()
        if new := [data for data in dict.fromkeys(controls) if data not in self._controls]:
            self._controls.update(zip(new, self._counted(self._target.ask(new)), strict=False))

    def _judge_refusal(self, case: Case, control: Case | None) -> Judgement:
        if control is None:
            return Judgement(case, doubt=NO_CONTROL)
        self._ask_controls([control.data])
        if (answer := self._controls[control.data]).behaviour != "accept":
            judgement = self._judge(control, answer)
            return Judgement(case, judgement.failure, judgement.doubt or CONTROL_REFUSED)
        # Where the fault is that two messages meet, the control has only one of them.
        return Judgement(case, doubt=_OTHER_MESSAGE if self._holds_a_refused(case, control.variants) else None)

    def _judge(self, case: Case, answer: Answer) -> Judgement:
        outcome = outcome_of(case, answer)
        # A decoder of a single message refuses the others that a packet may carry with it. They have their own cases.
        if outcome == "refused_legal" and self._holds_a_refused(case, self._needed.get(case.name, case.variants)):
            return Judgement(case, doubt=_OTHER_MESSAGE)
        if outcome == "accepted_illegal" and answer.detail == "null":
            return Judgement(case, Failure(outcome, case, reason=_NONE))
        if outcome:
            return Judgement(case, Failure(outcome, case, answer.detail, reason=answer.reason))
        return self._judge_values(case, answer) if case.expected == "accept" else Judgement(case)

    def _judge_values(self, case: Case, answer: Answer) -> Judgement:
        comparison = self._compare(case, answer)
        self._first_accepted, self._only_empty = (
            self._first_accepted or case,
            self._only_empty and answer.detail == "{}",
        )
        if answer.detail in _NOTHING and not self.values.is_ignored:
            self._try_plain(self._generator.faults[case.name].kind, case.seed)
            if case.variants in self._with_values:
                comparison = Comparison(fault=_NO_VALUES)
        failure = comparison.fault and Failure("wrong_values", case, field=comparison.field, reason=comparison.fault)
        return Judgement(case, failure, comparison=comparison)

    def _compare(self, case: Case, answer: Answer) -> Comparison:
        found = None if self.values.is_ignored else returned(answer.detail)
        comparison = compare_returned(self._generator.fields(case), found) if found else Comparison()
        if comparison.was_made:
            self._with_values.add(case.variants)
        return comparison

    def _holds_a_refused(self, case: Case, besides: frozenset[type[Message]]) -> bool:
        return not all(self._try_plain(kind, case.seed) for kind in case.variants - besides)

    def _try_plain(self, kind: type[Message], seed: int) -> bool:
        """False if the target does not take the plainest legal case of this message."""
        if kind not in self._takes:
            self._takes[kind] = True
            if case := self._generator.plain(kind, seed):
                (answer,) = self._counted(self._ask([case.data]))
                self._takes[kind] = answer.behaviour == "accept"
                if self._takes[kind]:
                    self._compare(case, answer)
        return self._takes[kind]
