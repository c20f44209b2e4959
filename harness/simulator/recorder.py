"""The capture PCs: where they listen, which file each frame goes to, and what they get wrong.

Nothing here changes what happens on the line.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from random import Random
from typing import Protocol

from railgram.harness.faults.fault import CAPTURE_FAULTS, Route
from railgram.harness.faults.injector import Effect
from railgram.harness.line.devices import Device
from railgram.harness.scenario import Scenario

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Writer(Protocol):
    def write(self, time_ns: int, frame: bytes, interface: int, /) -> object: ...


class NetworkTap:
    """One network at one capture point."""

    def __init__(self, scenario: Scenario, writer: Writer, interface: int, effects: list[Effect], name: str) -> None:
        self._writer, self._interface, self._effects = writer, interface, effects
        self._start_us = (scenario.plan.start - _EPOCH) // timedelta(microseconds=1)
        self._begins = scenario.recording.begins
        self._chance = Random(f"capture {name} {scenario.seed}").random

    def record(self, now: float, frame: bytes) -> None:
        if now < self._begins:
            return
        stamp = now
        for effect in self._effects:
            fault = effect.fault
            if not fault.at <= now < fault.until or effect.frames >= fault.count:
                continue
            if fault.kind == "capture_drops" and self._chance() >= (fault.amount or 0):
                continue
            effect.note(now)
            if fault.kind in ("capture_pause", "capture_drops"):
                return
            stamp += fault.amount or 0
        self._writer.write((self._start_us + int(stamp * 1e6)) * 1000, frame, self._interface)


class Recorder:
    def __init__(self, scenario: Scenario, writers: Sequence[Writer], effects: Sequence[Effect] = ()) -> None:
        """There is a writer for each of the scenario's files."""
        self._captured = scenario.captured
        # A frame that is not recorded must not use up a wild time.
        faults = sorted((e for e in effects if e.fault.kind in CAPTURE_FAULTS), key=lambda e: e.fault.kind)
        self._taps: dict[tuple[Device | None, int], NetworkTap] = {}
        for file, writer in zip(scenario.recording.files, writers, strict=True):
            for interface, network in enumerate(file.networks):
                own = [e for e in faults if file.point in e.fault.points and network in e.fault.networks]
                self._taps[file.point, network] = NetworkTap(
                    scenario, writer, interface, own, f"{file.point_name} {network}"
                )

    def tap(self, point: Device | None, network: int) -> NetworkTap | None:
        return self._taps.get((point, network))

    def taps(self, route: Route, network: int) -> tuple[NetworkTap | None, NetworkTap | None, NetworkTap | None]:
        """Those that a frame passes: at its sender's port, on the wayside, and at its receiver's port."""
        if route.interface not in self._captured:
            return None, None, None
        sender, wayside, receiver = (self.tap(at, network) for at in (route.source, None, route.destination))
        return sender, wayside, receiver
