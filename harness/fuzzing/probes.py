"""Learning from outside whether a live device took a packet.

A device echoes the sequence of the last packet that it accepted, and a dropped packet counts as never received. So we
send one packet, say nothing more for a while, and watch the echo.
"""

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple

from railgram.harness.fuzzing.targets import Answer
from railgram.harness.fuzzing.tester import Speech, Tester
from railgram.protocols import rssp1, rssp2
from railgram.protocols.cbtc.codes import Interface
from railgram.protocols.cbtc.terms import NO_SEQUENCE
from railgram.schema import InputError
from railgram.support.findings import Text

_RECONNECT_SECONDS = 15
_SN_JUMP = 1000
DISCONNECTED = Text("the device disconnected", "设备断开了连接")


class Prober:
    def __init__(self, tester: Tester) -> None:
        self.tester = tester
        self.last_sent, self.last_packet = b"", None
        self.hold = tester.timeout / 2
        self.is_lost = False
        self.waited = self._decided_at = 0.0
        self._second = b""

    async def start(self, patience: float) -> Answer:
        """Wait for the device, and try the method on a legal packet. Without an `accept` no probe means anything."""
        tester = self.tester
        if not await tester.until(lambda: tester.seen, patience):
            raise InputError(
                Text(
                    f"{tester.device.name} sent nothing in {patience:g} s; check the addresses, ids and key",
                    f"{tester.device.name}在{patience:g} s内没有发送任何数据；请检查地址、ID和密钥",
                )
            )
        if not await self.settle():
            return Answer.because(
                "unknown",
                Text(
                    "the device never echoes our sequence, so what it accepts cannot be seen",
                    "设备从不回传我方序列号，无法判断它接受了哪些包",
                ),
            )
        await tester.wait(4 * (tester.cycle + tester.its_cycle))  # registration and the like
        started = tester.now
        answer = await self.probe(tester.encode)
        self.hold = min(self._decided_at - started + tester.cycle + tester.its_cycle, 0.8 * tester.timeout)
        return answer

    async def settle(self) -> bool:
        """Behave, until the device echoes a packet sent from now on."""
        tester = self.tester
        tester.speech = tester.spoil = None
        since, last = tester.now, max(tester.sent, default=0)

        def is_echoed() -> bool:
            echoes = (seen.packet.peer_sequence for seen in tester.since(max(since, tester.released_at)))
            return any(echo > last and echo in tester.sent for echo in echoes)

        self.is_lost = not await tester.until(is_echoed, 2 * tester.timeout + _RECONNECT_SECONDS)
        return not self.is_lost

    async def send(self, speech: Speech) -> float | None:
        """Let `speech` speak once, then fall silent. Gives the time at which it spoke."""
        tester, spoken = self.tester, list[float]()

        def once(packet: Any) -> bytes | None:
            if spoken or not (data := speech(packet)):
                return None
            spoken.append(tester.now)
            self.last_sent, self.last_packet = data, packet
            return data

        tester.speech = once
        return spoken[0] if await tester.until(lambda: spoken, tester.timeout) else None

    async def probe(self, speech: Speech, shows: Callable[[Any], bool] | None = None) -> Answer:
        """`shows` tells from a packet of the device that ours was taken; by default its echo does."""
        tester = self.tester
        if self.is_lost or (sent_at := await self.send(speech)) is None:
            await self.settle()
            return Answer.because("unknown", Text("the link was not up", "链路未建立"))
        sequence = getattr(self.last_packet, "sequence", None)
        taken = shows or (lambda packet: packet.peer_sequence == sequence)

        def is_taken() -> bool:
            return any(taken(seen.packet) for seen in tester.since(sent_at))

        await tester.until(lambda: is_taken() or tester.released_at >= sent_at, self.hold)
        self._decided_at, accepted, released = tester.now, is_taken(), tester.released_at >= sent_at
        spoke = bool(tester.since(self._decided_at - 2 * tester.its_cycle - tester.cycle))
        if not await self.settle():
            return self.lost(sent_at)
        if accepted:
            return Answer.because("accept", Text("the device echoed it", "设备已回传其序列号"))
        if released:
            return Answer.because("reject", DISCONNECTED)
        if spoke:
            return Answer.because("reject", Text("no echo", "设备没有回传其序列号"))
        return Answer.because("unknown", Text("the device sent nothing meanwhile", "设备在此期间没有发送任何数据"))

    def lost(self, since: float) -> Answer:
        if self.tester.released_at >= since and self.tester.was_dropped:
            return Answer.because(
                "crash",
                Text(
                    "the connection closed with no goodbye, and the device did not come back",
                    "连接未经释放就关闭了，设备此后没有恢复",
                ),
            )
        return Answer.because("hang", Text("the device took no legal packet afterwards", "设备此后不再接受合法包"))

    async def changed(self, **changes: Callable[[Any], int]) -> Answer:
        def speech(packet: Any) -> bytes:
            return self.tester.encode(packet.replace(**{n: new(getattr(packet, n)) for n, new in changes.items()}))

        return await self.probe(speech)

    async def spoilt(self, spoil: Callable[[bytes], bytes]) -> Answer:
        """A sound, new packet in a bad frame: only the safety layer can refuse it."""
        tester, fresh = self.tester, set[bytes]()

        def speech(packet: Any) -> bytes:
            fresh.add(data := tester.encode(packet))
            return data

        tester.spoil = lambda frame: spoil(frame) if tester.wrapper.payload(frame) in fresh else frame
        return await self.probe(speech)

    async def _taken_then(self, speech: Speech, shows: Callable[[Any, Any], bool]) -> Answer:
        tester = self.tester
        sent_at = await self.send(speech) or tester.now

        def echo() -> Any:
            sequence = getattr(self.last_packet, "sequence", None)
            return next((s.packet for s in tester.since(sent_at) if s.packet.peer_sequence == sequence), None)

        if not (first := await tester.until(echo, self.hold)):
            await self.settle()
            return Answer.because(
                "unknown", Text("the legal packet before it was not echoed", "设备没有回传此前合法包的序列号")
            )
        await tester.wait(tester.its_cycle)
        return await self.probe(lambda _: self._second, lambda packet: shows(first, packet))

    async def repeated(self) -> Answer:
        def speech(packet: Any) -> bytes:
            self._second = self.tester.encode(packet)
            return self._second

        def is_taken_again(first: Any, later: Any) -> bool:
            is_same = later.peer_sequence == first.peer_sequence
            return bool(is_same and later.own_sequence_at_receipt > first.own_sequence_at_receipt)

        return await self._taken_then(speech, is_taken_again)

    async def resequenced(self) -> Answer:
        withheld: list[Any] = []

        def speech(packet: Any) -> bytes | None:
            withheld.append(packet)
            self._second = self.tester.encode(withheld[0])
            return self.tester.encode(packet) if len(withheld) > 1 else None

        return await self._taken_then(speech, lambda _, later: later.peer_sequence == withheld[0].sequence)

    async def late(self) -> Answer:
        """Holding a packet back would end in the timeout for silence, so this one is given the echo of an old one."""
        tester = self.tester
        age = tester.timeout + 2 * (tester.cycle + tester.its_cycle)

        def old() -> list[Any]:
            return [seen.packet for seen in tester.since(tester.released_at) if seen.time < tester.now - age]

        if not (packets := await tester.until(old, 2 * age)):
            return Answer.because("unknown", Text("the link did not stay up for long enough", "链路保持的时间不够长"))
        echo = {"peer_sequence": packets[-1].sequence}
        return await self.probe(lambda p: tester.encode(p.replace(own_sequence_at_receipt=p.sequence, **echo)))

    async def starved(self, speech: Speech = lambda packet: None) -> Answer:
        """`reject` if the link is given up in time. The safety layer stays alive throughout."""
        tester = self.tester
        started = await self.send(tester.encode) or tester.now
        tester.speech, slack = speech, 3 * (tester.cycle + tester.its_cycle)

        def ended() -> float | None:
            forgotten = (s.time for s in tester.since(started) if s.packet.peer_sequence == NO_SEQUENCE)
            if tester.released_at >= started:
                return tester.released_at
            return None if tester.protocol == "rssp2" else next(forgotten, None)

        at = await tester.until(ended, tester.timeout + slack)
        if not await self.settle():
            return self.lost(started)
        if at:
            self.waited = at - started
            return Answer.because(
                "reject",
                Text(f"the link was given up after {self.waited:.1f} s", f"链路在{self.waited:.1f} s后被判为中断"),
            )
        if tester.protocol == "rssp1":
            return Answer.because(
                "unknown",
                Text(
                    "RSSP-I has no release, and the echo fields did not go back to default",
                    "RSSP-I没有释放过程，而回传字段没有恢复为默认值",
                ),
            )
        return Answer.because(
            "accept",
            Text(
                f"the link was still up after {tester.timeout + slack:.1f} s",
                f"{tester.timeout + slack:.1f} s后链路仍未中断",
            ),
        )

    def renumbered(self, frame: bytes, step: int) -> bytes:
        """The frame as if sent `step` frames later, with a safety code that fits."""
        wrapper = self.tester.wrapper
        payload = wrapper.payload(frame) or b""
        if self.tester.protocol == "rssp1":
            return wrapper.with_payload(self.tester.earlier_frames[0], payload)
        packet: Any = rssp2.decode(frame)
        return wrapper.with_payload(rssp2.encode(packet.replace(SN=packet.SN + step & 0xFFFF)), payload)


class LinkFault(NamedTuple):
    """A fault in sequence, time or address. A device must refuse each."""

    run: Callable[[Prober], Awaitable[Answer]]
    applies: Callable[[Tester], bool] = lambda tester: True


def _is_safe(tester: Tester) -> bool:
    return not tester.is_ats


def _corrupted(variant: str) -> LinkFault:
    return LinkFault(lambda p: p.spoilt(lambda frame: p.tester.wrapper.corrupt(frame, variant, 0.3)), _is_safe)


def _readdressed(frame: bytes) -> bytes:
    rsd = rssp1.decode(frame)
    return rssp1.encode(rsd.replace(source_address=rsd.source_address ^ 0x80))


def _other_interface(number: int) -> int:
    return Interface.ATS_VOBC if number == Interface.ZC_VOBC else Interface.ZC_VOBC


def _only_illegal(prober: Prober) -> Awaitable[Answer]:
    return prober.starved(lambda packet: prober.tester.encode(packet.replace(interface_type=0x7E57)))


LINK_FAULTS: dict[str, LinkFault] = {
    "wrong-source": LinkFault(lambda p: p.changed(source_id=lambda old: old ^ 0x80)),
    "wrong-destination": LinkFault(lambda p: p.changed(destination_id=lambda old: old ^ 0x80)),
    "wrong-interface": LinkFault(lambda p: p.changed(interface_type=_other_interface)),
    "wrong-data-version": LinkFault(
        lambda p: p.changed(data_version=lambda old: old ^ 1), lambda t: t.profile == "camet" and not t.is_ats
    ),
    "wrong-protocol-version": LinkFault(
        lambda p: p.changed(protocol_version=lambda old: old ^ 1), lambda t: t.profile == "camet"
    ),
    "repeated-packet": LinkFault(Prober.repeated),
    "older-packet": LinkFault(Prober.resequenced),
    "late-packet": LinkFault(Prober.late),
    "silence": LinkFault(Prober.starved),
    "only-illegal-packets": LinkFault(_only_illegal),
    "bad-checksum": _corrupted("checksum"),
    "bad-safety-code": _corrupted("safety_word"),
    "masquerade": LinkFault(lambda p: p.spoilt(p.tester.wrapper.impersonate), _is_safe),
    "replayed-frame": LinkFault(lambda p: p.spoilt(lambda frame: p.renumbered(frame, -2)), _is_safe),
    "sequence-jump": LinkFault(
        lambda p: p.spoilt(lambda frame: p.renumbered(frame, _SN_JUMP)), lambda t: t.protocol == "rssp2"
    ),
    "foreign-frame": LinkFault(lambda p: p.spoilt(_readdressed), lambda t: t.protocol == "rssp1"),
}
