"""The suite for a live ZC, VOBC, CI or ATS: what it refuses, and what it sends."""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable, Collection, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from railgram.harness.conformance import cbtc_requirements
from railgram.harness.conformance.report import Check, Report, Verdict
from railgram.harness.fuzzing.cases import Case
from railgram.harness.fuzzing.live import DEFAULT_PATIENCE, LiveCases
from railgram.harness.fuzzing.probes import Prober
from railgram.harness.fuzzing.results import OUTCOMES, outcome_of
from railgram.harness.fuzzing.selection import left_out, selected
from railgram.harness.fuzzing.tester import Peer, Seen, Tester
from railgram.protocols.cbtc import timing, vobc_ci, zc_vobc
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.schema.generate.specimens import Specimen
from railgram.schema.schema import first_error
from railgram.support.findings import COMMA, NOTHING, Language, Text

Result = tuple[Verdict, Text]
_CONTENT_CASES, _SHORTEST_CLOCK_SECONDS, _CLOCK_TOLERANCE = 3, 5, 0.1
_UNSEEN = {
    "alarm": Text(
        "an alarm is not sent on this link; look in the device's log", "报警不在此链路上发送；请查看设备日志"
    ),
    "safe-side": Text(
        "braking and safe-side states are not sent on a link that is down",
        "链路中断时，制动和导向安全侧的状态不会在链路上发送",
    ),
    "application": Text(
        "hand-over, turn-back and the contents of an authority need the project's map",
        "移交、折返和移动授权的内容需要工程的电子地图",
    ),
}


class _Suite:
    def __init__(self, tester: Tester) -> None:
        self.tester, self.prober = tester, Prober(tester)
        self.live, self.cases = LiveCases(self.prober), 0
        self.stimuli: dict[str, Callable[[], Awaitable[Result]]] = {}
        if tester.device.kind in ("ZC", "VOBC") and tester.interface == "zc-vobc":
            self.stimuli["registration"] = self._registration
        if tester.device.kind == "CI" and tester.interface == "vobc-ci":
            self.stimuli["status-echo"] = self._status_echo
        self.stimuli |= {rule: partial(self._content, rule) for rule in ("unknown_type", "illegal_value", "bad_length")}
        self.stimuli |= {name.partition("/")[2]: partial(self._link, name) for name in self.live.link_faults}
        if tester.interface in ("zc-vobc", "vobc-ci") and tester.us.kind == "VOBC":
            self.stimuli["deregistration"] = self._deregistration
        self.stimuli["one-network"] = self._one_network
        self.observations: dict[str, Callable[[], Result]] = {
            "sends-legal": self._sends_legal,
            "sends-addressed": self._sends_addressed,
            "counts-cycles": self._counts_cycles,
            "echoes-truly": self._echoes_truly,
            **({} if tester.is_ats else {"sends-once-a-cycle": self._once_a_cycle}),
        }

    async def _judge(self, case: Case) -> Result:
        self.cases += 1
        answer = await self.live.ask(case)
        if outcome := outcome_of(case, answer):
            return "fail", _with_bytes(answer.text.at(case.name).at(OUTCOMES[outcome]), case.data)
        return "not observable" if answer.behaviour == "unknown" else "pass", answer.text

    async def _link(self, name: str) -> Result:
        verdict, detail = await self._judge(self.live.case(f"{name}@0"))
        tester = self.tester
        is_early = self.prober.waited < tester.timeout - tester.cycle - 2 * tester.its_cycle
        if name == "link/silence" and verdict == "pass" and is_early:
            return "fail", Text(
                f"{detail.en}, well before the timeout of {tester.timeout:g} s",
                f"{detail.zh}，远早于{tester.timeout:g} s的超时时间",
            )
        return verdict, detail

    async def _content(self, rule: str) -> Result:
        """The faults go into what our side is saying anyway, so that the device has no other reason to refuse it."""
        generator, honest = self.live.generator, Specimen(self.tester.schema, self.tester.honest)
        names = [name for name, fault in generator.faults.items() if fault.rule == rule]
        found = [case for name in names if (case := generator.case_from(name, 0, honest, 0x7E57))]
        found = [case for case in found if case.expected == "reject"]
        if not found and names:
            drawn = generator.stream(0, names[:200], rounds=1)
            found = [case for case, _ in zip(drawn, range(20), strict=False) if case.expected == "reject"]
        chosen = found[:: -(-len(found) // _CONTENT_CASES) or 1]
        results = [await self._judge(case) for case in chosen]
        for verdict in ("fail", "not observable"):
            if result := next((result for result in results if result[0] == verdict), None):
                return result
        if not chosen:
            return "not observable", Text("no case fits", "没有适用的用例")
        return "pass", COMMA.join(case.name for case in chosen)

    def _heard(self, since: float = -1) -> list[Any]:
        return [message for seen in self.tester.since(since) for message in seen.packet.messages]

    async def _registration(self) -> Result:
        is_zc = self.tester.device.kind == "ZC"
        first = zc_vobc.RegistrationResponse if is_zc else zc_vobc.RegistrationRequest
        then = (zc_vobc.TrainControl, zc_vobc.SpecialControl) if is_zc else (zc_vobc.TrainPosition,)
        await self.tester.until(lambda: any(isinstance(m, then) for m in self._heard()), self.tester.timeout)
        order = [message for message in self._heard() if isinstance(message, (first, *then))]
        if not order or not isinstance(order[0], first):
            return "fail", Text(
                f"its first message was not {first.message_name}", f"设备的第一条消息不是{first.message_name}"
            )
        if any(isinstance(message, then) for message in order):
            return "pass", NOTHING
        return "not observable", Text(
            "it went no further than registration; check the scenario's train ID and map",
            "注册之后没有进展；请检查场景中的列车ID和地图",
        )

    async def _status_echo(self) -> Result:
        control = next((m for m in self.tester.honest.messages if isinstance(m, vobc_ci.CiControl)), None)
        status = next((m for m in reversed(self._heard()) if isinstance(m, vobc_ci.CiStatus)), None)
        if control is None or status is None:
            return "not observable", Text("no control message was answered with a status", "控制消息都没有得到状态应答")
        pairs = {"NID_TRACK": "NID_TRACK", "N_PSD_CMD_CODE": "N_PSD_CMD_CODE", "R_NC_PSD_1": "NC_PSD_1"}
        if wrong := ", ".join(name for name, sent in pairs.items() if getattr(status, name) != getattr(control, sent)):
            return "fail", Text(f"{wrong} is not what was sent", f"{wrong}与所发送的不符")
        return "pass", NOTHING

    async def _deregistration(self) -> Result:
        tester, started = self.tester, self.tester.now
        request: Any = vobc_ci.DeregistrationRequest()
        if tester.device.kind == "ZC":
            reason = zc_vobc.LeavingReason.LEAVING_ALL
            request = zc_vobc.RegistrationRequest(request=zc_vobc.Request.DEREGISTER, deregistration_reason=reason)
        tester.speech = lambda packet: tester.encode(packet.replace(messages=[request]))

        def is_reply(message: Any) -> bool:
            is_released = getattr(message, "response", None) == zc_vobc.Response.DEREGISTERED
            return is_released or isinstance(message, vobc_ci.DeregistrationReply)

        self.cases += 1
        answered = await tester.until(lambda: any(map(is_reply, self._heard(started))), tester.timeout)
        tester.endpoint.release()
        tester.endpoint.connect()
        await self.prober.settle()
        if not answered:
            return "fail", Text(f"no reply in {tester.timeout:g} s", f"{tester.timeout:g} s内没有应答")
        return "pass", NOTHING

    async def _one_network(self) -> Result:
        tester = self.tester
        if tester.networks < 2:
            return "not observable", Text("only one network was given", "只给出了一个网络")
        for network, name in enumerate("AB"):
            await tester.wait(tester.timeout)  # for a link that was lost to join again
            self.cases += 1
            started = tester.now
            tester.endpoint.cut(network)
            await tester.wait(tester.timeout / 2)
            is_up = await self.prober.settle() and tester.released_at < started
            tester.endpoint.restore(network)
            if not is_up:
                await self.prober.settle()
                return "fail", Text(f"the link did not last without network {name}", f"断开{name}网后链路未能保持")
        return "pass", NOTHING

    def _sends_legal(self) -> Result:
        errors = ((first_error(seen.layer.findings), seen.layer.data) for seen in self.tester.seen)
        return _unless(_with_bytes(error.text, data) for error, data in errors if error)

    def _packets(self, fault: Callable[[Any], Text | None]) -> Result:
        if not (seen := self.tester.since(-1)):
            return "not observable", Text("it sent no legal packet", "设备没有发送合法包")
        return _unless(_with_bytes(text, one.layer.data) for one in seen if (text := fault(one.packet)))

    def _sends_addressed(self) -> Result:
        config = self.tester.config
        due = {
            "interface_type": config.interface_type,
            "source_id": config.remote_id,
            "destination_id": config.local_id,
        }

        def fault(packet: Any) -> Text | None:
            wrong = [Text(f"{n} is not {v:#x}", f"{n}不是{v:#x}") for n, v in due.items() if getattr(packet, n) != v]
            return COMMA.join(wrong) if wrong else None

        return self._packets(fault)

    def _echoes_truly(self) -> Result:
        sent = self.tester.sent | {NO_SEQUENCE}
        fault = Text("we never sent sequence {number}", "我方从未发送过序列号{number}")
        return self._packets(lambda p: None if p.peer_sequence in sent else fault.filled(number=p.peer_sequence))

    def _once_a_cycle(self) -> Result:
        sequences = [seen.packet.sequence for seen in self.tester.since(-1)]
        if len(sequences) < 2:
            return "not observable", Text("it sent too few legal packets", "设备发送的合法包太少")
        return _unless(
            Text(f"two packets have sequence {a}", f"有两个包的序列号都是{a}") for a, b in pairwise(sequences) if a == b
        )

    def _counts_cycles(self) -> Result:
        tester, runs = self.tester, list[list[Seen]]()
        for seen in tester.since(-1):  # a counter may stand or start again while the link is down
            last = runs[-1][-1] if runs else None
            if (
                not last
                or seen.time - last.time > 2 * (tester.its_cycle + tester.cycle)
                or seen.packet.sequence < last.packet.sequence
            ):
                runs.append([])
            runs[-1].append(seen)
        run = max(runs, key=lambda run: run[-1].time - run[0].time, default=None)
        if not run or (elapsed := run[-1].time - run[0].time) < _SHORTEST_CLOCK_SECONDS:
            return "not observable", Text("it did not send for long enough", "设备连续发送的时间不够长")
        counted = (run[-1].packet.sequence - run[0].packet.sequence) * timing.sender_cycle_ms(run[-1].packet) / 1000
        is_right = abs(counted - elapsed) <= _CLOCK_TOLERANCE * elapsed + tester.cycle + tester.its_cycle
        return "pass" if is_right else "fail", Text(
            f"it counted {counted:.1f} s in {elapsed:.1f} s",
            f"实际经过{elapsed:.1f} s，按设备的序列号计为{counted:.1f} s",
        )


def _unless(faults: Iterator[Text]) -> Result:
    return ("fail", fault) if (fault := next(faults, None)) else ("pass", NOTHING)


def _with_bytes(text: Text, data: bytes) -> Text:
    return text.then(f"\n  {data.hex()}")


async def conform_peer_async(
    peer: Peer,
    *,
    only: Collection[str] = (),
    patience: float = DEFAULT_PATIENCE,
    progress: Callable[[int], None] | None = None,
    lang: Language = "en",
) -> Report:
    tester = Tester(peer)
    suite, report = _Suite(tester), Report(tester.interface, tester.device.name)
    every = ["connection", *suite.stimuli, *suite.observations, *_UNSEEN]
    names = selected(every, only)
    report.left_out = left_out(every, {"connection", *names})

    def note(name: str, verdict: Verdict, detail: Text) -> None:
        requirement = cbtc_requirements.of_link(name, tester.interface, tester.protocol, tester.profile)
        report.checks.append(Check(name, requirement, verdict, detail.say(lang), suite.cases))
        suite.cases = 0
        if progress:
            progress(len(report.checks))

    async with tester.endpoint:
        control = await suite.prober.start(patience)
        works = control.behaviour == "accept"
        note("connection", "pass" if works else "fail", NOTHING if works else control.text)
        for name in (name for name in names if name in suite.stimuli):
            if works and not suite.prober.is_lost:
                note(name, *await suite.stimuli[name]())
            else:
                note(name, "not observable", Text("the device takes no legal packet", "设备不接受任何合法包"))
        if "counts-cycles" in names and suite.observations["counts-cycles"]()[0] == "not observable":
            await tester.wait(2 * _SHORTEST_CLOCK_SECONDS)
    for name in names:
        if name in suite.observations:
            note(name, *suite.observations[name]())
        elif name in _UNSEEN:
            note(name, "not observable", _UNSEEN[name])
    return report


def conform_peer(peer: Peer, **settings: Any) -> Report:
    """`only` picks checks by name. `patience` is how many seconds the device has to send its first packet."""
    return asyncio.run(conform_peer_async(peer, **settings))
