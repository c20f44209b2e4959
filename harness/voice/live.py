"""Running the station in real time, on one thread."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from math import inf
from time import perf_counter, process_time

from railgram.harness.loopback import checked_address, checked_host
from railgram.harness.voice.radio import RadioModel
from railgram.harness.voice.sockets import Sockets
from railgram.harness.voice.station import Log, Station
from railgram.protocols.voice import g711
from railgram.protocols.voice.call_table import VoiceConfig
from railgram.protocols.voice.gateway import Gateway
from railgram.protocols.voice.headers import Uri
from railgram.protocols.voice.registration import Account
from railgram.protocols.voice.transactions import Peer
from railgram.support.findings import InputError, Text

_FAREWELL_S = 1.0
# After a longer stall, such as a laptop's sleep, the frames that were missed are not made up for.
_MAX_CATCH_UP_S = 2.0


@dataclass(frozen=True)
class LiveOptions:
    listen: str
    allow_remote: bool = False
    duration_s: float | None = None
    stop_after_calls: int | None = None
    register: Sequence[str] = ()
    """Each is NUMBER@HOST:PORT."""
    dial: Sequence[str] = ()
    """Each is NUMBER=USER or NUMBER=sip:USER@HOST:PORT."""
    stop: threading.Event = field(default_factory=threading.Event)


def serve(
    options: LiveOptions, config: VoiceConfig, radio: RadioModel, log: Log, gateway: Gateway | None = None
) -> None:
    """Serve until the time or the calls are up, `options.stop` is set, or the process is told to end."""
    address = checked_address(options.listen, allow_remote=options.allow_remote, listen=True)
    accounts = [_account(text, config.password, options.allow_remote) for text in options.register]
    orders = [_dial_order(text, options.allow_remote) for text in options.dial]
    radio.prepare()
    for law in config.codecs:
        g711.encode(b"", law)  # Builds the table now rather than in the first call.
    with closing(Sockets(address, allow_remote=options.allow_remote)) as sockets, _stopped_by_signals(options.stop):
        station = Station(config, sockets, radio, log, gateway=gateway, allow_remote=options.allow_remote)
        sockets.on_sip = lambda data, source: station.receive_sip(data, source, perf_counter())
        sockets.on_media = station.receive_media
        for account in accounts:
            station.agent.register(account)
        for order in orders:
            station.dial(*order)
        log("listening", {"address": str(sockets.address)})
        pacer = _Pacer(sockets, station)
        deadline = perf_counter() + (options.duration_s or inf)
        try:
            while not (options.stop.is_set() or perf_counter() >= deadline):
                if station.calls_ended >= (options.stop_after_calls or inf):
                    break
                pacer.step()
        finally:
            station.close(perf_counter())
        deadline = perf_counter() + _FAREWELL_S
        while not station.agent.idle and perf_counter() < deadline:
            pacer.step()
        log("stopped", {"calls": station.calls_ended, **pacer.figures()})


class _Pacer:
    """Ticks on a fixed grid, so that lateness never adds up. A frame is late if it ends after the next was due."""

    def __init__(self, sockets: Sockets, station: Station) -> None:
        self._sockets, self._station = sockets, station
        self._frame_s = station.gateway.settings.frame_ms / 1000
        self._due, self._cpu_start = perf_counter(), process_time()
        self._frames = self._late_frames = 0
        self._worst_s = 0.0

    def step(self) -> None:
        self._due += self._frame_s
        self._sockets.wait(0)
        while (left := self._due - perf_counter()) > 0:
            self._sockets.wait(left)
        self._station.tick(perf_counter())
        delay = perf_counter() - self._due
        self._frames += 1
        self._late_frames += delay > self._frame_s
        self._worst_s = max(self._worst_s, delay)
        if delay > _MAX_CATCH_UP_S:
            self._due = perf_counter()

    def figures(self) -> dict[str, float]:
        return {
            "frames": self._frames,
            "late_frames": self._late_frames,
            "worst_delay_ms": round(1000 * self._worst_s, 1),
            "cpu_s": round(process_time() - self._cpu_start, 2),
        }


@contextmanager
def _stopped_by_signals(stop: threading.Event) -> Iterator[None]:
    """Ctrl-C and `kill` end the calls and finish the recordings, between two frames."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, lambda *_: stop.set()) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _place(uri: Uri, allow_remote: bool) -> Peer:
    return Peer(checked_host(uri.host, allow_remote=allow_remote), uri.port or 5060)


def _account(text: str, password: str, allow_remote: bool) -> Account:
    uri = Uri.parse("sip:" + text.removeprefix("sip:"))
    if not uri.user or not uri.host:
        raise InputError(
            Text(
                "--register takes NUMBER@HOST:PORT, such as 7001@127.0.0.1:5060",
                "--register的格式为NUMBER@HOST:PORT，例如7001@127.0.0.1:5060",
            )
        )
    return Account(_place(uri, allow_remote), uri.user, password)


def _dial_order(text: str, allow_remote: bool) -> tuple[str, str, Peer | None]:
    number, _, target = text.partition("=")
    uri = Uri.parse("sip:" + target.removeprefix("sip:"))
    direct = "@" in target or ":" in target
    if not number or not target or (direct and not uri.host) or " " in target or not target.isprintable():
        raise InputError(
            Text(
                "--dial takes NUMBER=USER or NUMBER=sip:USER@HOST:PORT, such as 7001=dispatcher",
                "--dial的格式为NUMBER=USER或NUMBER=sip:USER@HOST:PORT，例如7001=dispatcher",
            )
        )
    return (
        (number, "sip:" + target.removeprefix("sip:"), _place(uri, allow_remote)) if direct else (number, target, None)
    )
