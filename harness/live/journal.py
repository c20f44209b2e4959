"""What a live device sends, receives and notices, one line each."""

from collections.abc import Callable
from time import time_ns
from typing import Any

from railgram.captures.records import local_text, utc_text
from railgram.harness.line.devices import Device
from railgram.harness.line.world import Plan
from railgram.harness.live.reasons import reason_text
from railgram.harness.node import Sent
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.codec import ATS_CODEC, GAL_CODEC, JOINED_ATS_CODEC
from railgram.schema import Message, Text
from railgram.schema.summaries import Audience
from railgram.schema.wording import json_text
from railgram.support.findings import Language

FORMAT = 1
_EVENTS = {
    "sent": Text("sent to", "发往"),
    "received": Text("received from", "收自"),
    "dropped": Text("dropped from", "丢弃，来自"),
    "link_up": Text("link up with", "链路已建立，对端"),
    "link_down": Text("link down with", "链路中断，对端"),
    "connected": Text("connected to", "安全连接已建立，对端"),
    "disconnected": Text("disconnected from", "安全连接断开，对端"),
    "safety_layer": Text("safety layer to", "安全层事件，对端"),
    "listening": Text("listening for", "正在等待"),
    "power_off": Text("power off at", "断电"),
}


class Journal:
    def __init__(self, write: Callable[[str], None], plan: Plan, *, as_json: bool, lang: Language = "en") -> None:
        self._write, self._as_json, self._profile = write, as_json, plan.profile
        self._devices, self._sections = {device.id: device for device in plan.devices}, plan.track.section_names()
        self._audience = Audience(lang, self._name)

    def _name(self, kind: str, number: int) -> str | None:
        if kind == "device" and number in self._devices:
            return self._audience.say(self._devices[number].name, self._devices[number].name_zh)
        return self._audience.say(*self._sections[number]) if kind == "section" and number in self._sections else None

    def watch(self, peer: Device, event: object) -> None:
        """An event of any layer."""
        match event:
            case Sent(packet):
                self._packet("sent", peer, packet)
            case cbtc.Accepted():
                self._packet("received", peer, event.packet)
            case cbtc.Dropped(reason, finding):
                details = {"finding": finding.say(self._audience.lang)} if finding else {}
                self.note("dropped", peer, reason=reason, **details)
            case cbtc.LinkUp():
                self.note("link_up", peer)
            case cbtc.LinkDown(reason):
                self.note("link_down", peer, reason=reason)
            case rssp2.Connected():
                self.note("connected", peer)
            case rssp2.Disconnected():
                code = {"code": "{}/{}".format(*event.code)} if event.code else {}
                self.note("disconnected", peer, reason=event.reason, **code)
            case rssp2.Fault() | rssp1.Event():
                self.note("safety_layer", peer, reason=event.reason)

    def note(self, event: str, peer: Device | None, **details: str) -> None:
        words = (
            reason_text(value).say(self._audience.lang) if key == "reason" else value for key, value in details.items()
        )
        self._line(event, peer, ", ".join(words), details)

    def _packet(self, event: str, peer: Device, packet: Message) -> None:
        """On ATS-ATS the transport makes the frame, so what is sent is known only as a message."""
        is_whole = isinstance(packet, cbtc.Packet | cbtc.AtsFrame)
        codec = JOINED_ATS_CODEC if not is_whole else ATS_CODEC if isinstance(packet, cbtc.AtsFrame) else GAL_CODEC
        options = {"profile": self._profile}
        # Through its bytes, so that lengths and counts are filled in.
        schema, summariser = codec.schema(options), codec.summariser(options)
        packet = schema.inspect(schema.encode(packet, strict=False))[0]
        if self._as_json:
            self._line(event, peer, "", {"codec": codec.name, "fields": schema.to_fields(packet)})
        else:
            self._line(event, peer, (summariser.frame if is_whole else summariser.message)(packet, self._audience), {})

    def _line(self, event: str, peer: Device | None, text: str, details: dict[str, Any]) -> None:
        if self._as_json:
            entry = {"format": FORMAT, "time": utc_text(time_ns()), "event": event, "peer": peer and peer.name}
            self._write(json_text(entry | details))
            return
        name = self._audience.say(peer.name, peer.name_zh) if peer else self._audience.say("trains", "列车")
        clock = local_text(time_ns()).partition(" ")[2]
        self._write(f"{clock} {_EVENTS[event].say(self._audience.lang)} {name}" + (text and f": {text}"))
