"""An ATS-ATS connection on its two networks (DBJ50/T-432-2022 7.1.3, 7.1.4; T/CAMET 04011.6 5.2.2).

There is no handshake, so client and server are alike.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from railgram.protocols.cbtc.ats_ats import MAX_FRAME_BYTES, AtsFrame, AtsMessage, CityCustom, Fragment
from railgram.protocols.cbtc.ats_stream import FRAMING, MAX_JOINED_BYTES, FragmentJoiner
from railgram.protocols.cbtc.codec import JOINED_ATS_CODEC
from railgram.protocols.cbtc.supervision import Accepted, Dropped, Event, LinkDown, Reason, Supervisor, SupervisorConfig
from railgram.schema import InputError
from railgram.schema.cutting import Cutter
from railgram.schema.schema import first_error
from railgram.support.findings import Text

_LAST_NUMBER = 2**64 - 1
_MOST_FRAGMENTS = 0xFFFF


@dataclass(slots=True)
class _Network:
    cutter: Cutter = field(default_factory=lambda: Cutter(FRAMING))
    newest: int | None = None


def _follows(number: int, last: int | None) -> bool:
    return last is None or number > last or (last == _LAST_NUMBER and number == 0)


class AtsSession:
    """Call `cycle` and `send` once every `config.cycle_ms`. On `LinkDown`, close both connections and reopen them."""

    def __init__(self, config: SupervisorConfig, sequence: int = 0, max_frame_bytes: int = MAX_FRAME_BYTES) -> None:
        if config.packet_type is not AtsFrame:
            raise InputError(
                Text(
                    "an ATS-ATS session needs a configuration whose packet_type is AtsFrame",
                    "ATS-ATS会话的配置中，packet_type应为AtsFrame",
                )
            )
        self.config = config
        self._supervisor = Supervisor(config, sequence)
        self._networks: dict[int, _Network] = {}
        self._next_number = 0
        self._last_number: int | None = None
        self._joiner = FragmentJoiner()

        self._unsplit = JOINED_ATS_CODEC.schema(self._supervisor.options)
        empty = CityCustom(payload=b"")
        self._content_start = len(self._unsplit.encode(empty))
        frame = Supervisor(config).packet([empty]).replace(dual_net_sequence=0)
        overhead = len(self._supervisor.encode(frame))
        if not overhead < max_frame_bytes <= MAX_FRAME_BYTES:
            raise InputError(
                Text(
                    f"max_frame_bytes must be {overhead + 1} to {MAX_FRAME_BYTES}",
                    f"max_frame_bytes应为{overhead + 1}至{MAX_FRAME_BYTES}",
                )
            )
        self._slice_bytes = max_frame_bytes - overhead

    @property
    def up(self) -> bool:
        """Whether a frame of the peer has been accepted, and the link has not gone down since."""
        return self._supervisor.up

    @property
    def sequence(self) -> int:
        """Our own sequence number, which counts cycles."""
        return self._supervisor.sequence

    def link_opened(self, network: int) -> None:
        """TCP is up on this network."""
        if not self._networks:
            self._supervisor.reset()
            self._next_number = 0
        self._networks[network] = _Network()

    def link_closed(self, network: int) -> list[Event]:
        """TCP has ended on this network. The session ends with the last one."""
        if self._networks.pop(network, None) is None or self._networks:
            return []
        was_up = self.up
        self._supervisor.reset()
        self._forget_peer()
        return [LinkDown(Reason.CONNECTION_LOST)] if was_up else []

    def cycle(self) -> list[Event]:
        """Call this once in each cycle. It runs the timers."""
        return self._watch(self._supervisor.cycle())

    def receive(self, network: int, data: bytes) -> list[Event]:
        """Bytes of one network's stream, cut anywhere."""
        events: list[Event] = []
        if source := self._networks.get(network):
            for piece in source.cutter.feed(data):
                events += self._take(source, piece.data) if piece.kind == "frame" else [Dropped(Reason.BAD_FRAMING)]
        return events

    def send(self, messages: Iterable[AtsMessage] = ()) -> list[bytes]:
        """Frames to write on every open link: one for each message or fragment, or else a heartbeat."""
        contents = [[part] for message in messages for part in self._split(message)] or [[]]
        frames = []
        for offset, content in enumerate(contents):
            frame = self._supervisor.packet(content)
            assert isinstance(frame, AtsFrame)
            frame.dual_net_sequence = self._next_number + offset & _LAST_NUMBER
            frames.append(self._supervisor.encode(frame))
        self._next_number += len(frames)
        return frames

    def _split(self, message: AtsMessage) -> list[AtsMessage]:
        content, size = self._unsplit.encode(message)[self._content_start :], self._slice_bytes
        if len(content) <= size:
            return [message]
        if len(content) > (limit := min(MAX_JOINED_BYTES, size * _MOST_FRAGMENTS)):
            raise InputError(
                Text(
                    f"an ATS-ATS message of {len(content)} bytes is over the limit of {limit}",
                    f"ATS-ATS报文长{len(content)}字节，超过{limit}字节的上限",
                )
            )
        slices = [content[start : start + size] for start in range(0, len(content), size)]
        return [
            Fragment(
                message_type=message.message_type, fragment_total=len(slices), fragment_index=index, fragment_data=data
            )
            for index, data in enumerate(slices, 1)
        ]

    def _take(self, source: _Network, data: bytes) -> list[Event]:
        frame = self._supervisor.decode(data)
        if isinstance(frame, Dropped):
            return [frame]
        assert isinstance(frame, AtsFrame)
        number = frame.dual_net_sequence
        is_new_here = _follows(number, source.newest)
        if is_new_here:
            source.newest = number
        if not _follows(number, self._last_number):
            return [] if is_new_here else [Dropped(Reason.OLD_SEQUENCE)]  # the other network's copy is no fault
        events: list[Event] = []
        for event in self._watch(self._supervisor.judge(frame)):
            if isinstance(event, Accepted):
                if self._last_number is not None and number != self._last_number + 1 & _LAST_NUMBER:
                    # With a frame missing, slices of two messages could pass for one.
                    self._joiner = FragmentJoiner()
                self._last_number = number
                event = replace(event, messages=list(self._whole_messages(frame, events)))
            events.append(event)
        return events

    def _whole_messages(self, frame: AtsFrame, events: list[Event]) -> Iterator[AtsMessage]:
        for message in frame.messages:
            if not isinstance(message, Fragment):
                yield message
                continue
            layers, findings = self._joiner.feed(message, self._supervisor.options)
            events += (Dropped(Reason.BAD_FRAGMENT, finding) for finding in findings)
            for layer in layers:
                if error := first_error(layer.findings):
                    events.append(Dropped(Reason.ILLEGAL_PACKET, error))
                else:
                    yield layer.message

    def _watch(self, events: list[Event]) -> list[Event]:
        if any(isinstance(event, LinkDown) for event in events):
            self._forget_peer()
        return events

    def _forget_peer(self) -> None:
        self._last_number = None
        self._joiner = FragmentJoiner()
