"""Fuzzing a live device through its safe connection."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import count, islice
from math import inf
from typing import Any

from railgram.harness.fuzzing.cases import SEEDS_A_RUN, Case, Generator, split_id
from railgram.harness.fuzzing.judge import CONTROL_REFUSED, NO_CONTROL
from railgram.harness.fuzzing.probes import DISCONNECTED, LINK_FAULTS, Prober
from railgram.harness.fuzzing.results import Failure, FuzzResult, outcome_of
from railgram.harness.fuzzing.run import DEFAULT_MAX_FAILURES
from railgram.harness.fuzzing.selection import as_list, left_out, selected
from railgram.harness.fuzzing.subjects import Subject
from railgram.harness.fuzzing.targets import Answer
from railgram.harness.fuzzing.tester import LONGEST_DATA, Peer, Tester
from railgram.protocols import cbtc
from railgram.protocols.cbtc.codec import PACKET_TYPES
from railgram.schema import InputError, Message
from railgram.schema.generate.mutations import Fault, WrongSize
from railgram.schema.steps import Derived, Number, Repeat
from railgram.support.findings import Text

DEFAULT_LIVE_CASES, DEFAULT_PATIENCE = 100, 30.0
_LINK = "link/"
_SHRINK_TRIES, _CASES_A_LINK_FAULT = 8, 4


def _never_sent(tester: Tester) -> Iterator[type[Message]]:
    """The packets of other interfaces, and the messages that only the device sends."""
    root: Any = tester.config.packet_type
    yield from (kind for kind in PACKET_TYPES.values() if kind is not root)
    messages = tester.schema.layouts.layout(root).fields["messages"]
    assert isinstance(messages, Repeat) and isinstance(messages.item, type)
    for kind in tester.schema.layouts.concrete(messages.item):
        if (roles := cbtc.codec.roles(root(messages=[kind()]))) and roles[0] != tester.us.kind:
            yield kind


class LiveCases:
    """Cases for what our side may send on this link. Their headers are filled in as they leave."""

    def __init__(self, prober: Prober) -> None:
        self.prober, tester = prober, prober.tester
        root = tester.config.packet_type
        layout = tester.schema.layouts.layout(root)
        header = {
            name: slice(layout.offsets[name] // 8, (layout.offsets[name] + step.bits) // 8)
            for name, step in layout.fields.items()
            if name in layout.offsets and isinstance(step, Number) and not isinstance(step, Derived)
        }
        self._header = list(header.values())

        def is_left_alone(fault: Fault) -> bool:
            # On a bare stream, the bytes after a frame are no part of it.
            is_unframed = tester.is_ats and isinstance(fault, WrongSize)
            return is_unframed or (issubclass(root, fault.kind) and fault.field in header)

        self.generator = Generator(
            Subject(tester.interface, tester.schema, without=frozenset(_never_sent(tester)), left_alone=is_left_alone)
        )
        self._accepted: set[bytes] = set()
        self.link_faults = {_LINK + name: fault for name, fault in LINK_FAULTS.items() if fault.applies(tester)}
        self.rules = {name: name.removeprefix(_LINK).replace("-", "_") for name in self.link_faults}
        self.rules |= {name: fault.rule for name, fault in self.generator.faults.items()}

    def case(self, case_id: str) -> Case:
        name, seed = split_id(case_id)
        return (
            Case(name, seed, b"", "reject", self.rules[name])
            if name in self.link_faults
            else self.generator.case(case_id)
        )

    def stream(self, seed: int, names: Sequence[str]) -> Iterator[Case]:
        links, contents = [n for n in names if n in self.link_faults], [n for n in names if n not in self.link_faults]
        content = self.generator.stream(seed, contents) if contents else iter(())
        for number in count(seed * SEEDS_A_RUN):
            for name in links:
                yield self.case(f"{name}@{number}")
                yield from islice(content, _CASES_A_LINK_FAULT)
            if not links:
                yield from content
                return

    async def ask(self, case: Case) -> Answer:
        """A refusal is `unknown` unless the device takes the same content without the fault."""
        answer = await self._send(case)
        if not case.recipe or not case.expected == answer.behaviour == "reject":
            return answer
        if (control := self.generator.control(case)) is None:
            return Answer.because("unknown", NO_CONTROL)
        if (content := control.data) not in self._accepted:
            shown = await self._send(control)
            if shown.behaviour == "reject":
                return Answer.because("unknown", CONTROL_REFUSED)
            if shown.behaviour != "accept":
                when = Text("after the same content without the fault", "发送去掉故障的同一内容之后")
                return Answer.because(shown.behaviour, shown.text.at(when))
            self._accepted.add(content)
        return answer

    async def _send(self, case: Case) -> Answer:
        prober = self.prober
        if prober.is_lost:
            return Answer.because("unknown", Text("the device was lost earlier", "设备此前已失去联系"))
        if len(case.data) > LONGEST_DATA and not prober.tester.is_ats:
            return Answer.because(
                "unknown", Text("it does not fit in a frame of the safety layer", "该用例超出安全层一帧的容量")
            )
        fault = self.link_faults.get(case.name)
        answer = await (fault.run(prober) if fault else prober.probe(partial(self._addressed, case.data)))
        case.data = prober.last_sent
        if case.expected != "reject" and answer.reason == DISCONNECTED:
            return Answer.because(
                "unknown",
                Text(
                    "the device disconnected, as a legal message may make it do",
                    "设备断开了连接，但合法消息也可能导致断开",
                ),
            )
        return answer

    def _addressed(self, data: bytes, packet: Any) -> bytes:
        honest, addressed = self.prober.tester.encode(packet), bytearray(data)
        for span in self._header:
            addressed[span] = honest[span]
        return bytes(addressed[: len(data)])

    async def shrunk(self, failure: Failure) -> Failure:
        tries = _SHRINK_TRIES if failure.case.recipe else 0
        while tries and not self.prober.is_lost:
            for case in islice(self.generator.smaller(failure.case), tries):
                tries -= 1
                if outcome_of(case, await self.ask(case)) == failure.outcome:
                    failure.case = case
                    break
            else:
                break
        return failure


async def fuzz_peer_async(
    peer: Peer,
    *,
    cases: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    only: Collection[str] = (),
    rerun: Sequence[str] = (),
    max_failures: int = DEFAULT_MAX_FAILURES,
    patience: float = DEFAULT_PATIENCE,
    progress: Callable[[int], None] | None = None,
) -> FuzzResult:
    tester = Tester(peer)
    live = LiveCases(Prober(tester))
    again = [live.case(case_id) for case_id in as_list(rerun)]
    names = [case.name for case in again] or selected(live.rules, only)
    result = FuzzResult(tester.interface, tester.device.name, seed, {name: live.rules[name] for name in names})
    result.left_out = None if again else left_out(live.rules, names)
    stream = again or islice(live.stream(seed, names), cases or (None if seconds else DEFAULT_LIVE_CASES))
    async with tester.endpoint:
        if (control := await live.prober.start(patience)).behaviour != "accept":
            problem = Text(
                "{name} cannot be fuzzed, as a legal packet shows", "合法包的试探未通过，无法对{name}进行模糊测试"
            )
            raise InputError(control.text.at(problem.filled(name=tester.device.name)))
        started = tester.now
        for done, case in enumerate(stream, 1):
            result.note(case, answer := await live.ask(case))
            if outcome := outcome_of(case, answer):
                result.failures.append(await live.shrunk(Failure(outcome, case, answer.detail, reason=answer.reason)))
            if progress:
                progress(done)
            if live.prober.is_lost or len(result.failures) >= max_failures or tester.now > started + (seconds or inf):
                break
        result.unreached, result.seconds = sorted(live.generator.unreached), tester.now - started
    return result


def fuzz_peer(peer: Peer, **settings: Any) -> FuzzResult:
    """Takes `cases`, `seconds`, `seed`, `only`, `rerun` and `max_failures` as `fuzz` does."""
    return asyncio.run(fuzz_peer_async(peer, **settings))
