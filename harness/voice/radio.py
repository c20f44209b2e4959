"""A model of the radio side. The air interface is not public, so nothing here is a wire format."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from railgram.analysis.voice.wav import MAX_SAMPLES, wav_output
from railgram.protocols.voice import pcm
from railgram.protocols.voice.gateway import Block, Conference, Gateway
from railgram.protocols.voice.pcm import Samples
from railgram.support.outputs import safe_name

_ANSWER_PAUSE_MS = 1000


@dataclass
class _Terminal:
    """The mobile of one call."""

    number: int
    priority: int
    files: ExitStack = field(default_factory=ExitStack)
    path: Path | None = None
    append: Callable[[bytes], None] | None = None
    recorded: int = 0
    idle_frames: int = 0
    pressed_at: int | None = None
    refused: bool = False
    played: int = 0
    done: bool = False


class RadioModel:
    """Records what each call transmits, into `folder`, and plays `speech` once in each call as a mobile would.

    The mobile presses `press_at_s` into the call, and keeps pressing until it has the channel. Without that, it
    waits until the channel has been idle for a second.
    """

    def __init__(self, folder: Path | None = None, speech: Samples | None = None, press_at_s: float | None = None):
        self._folder, self._speech, self._press_at_s = folder, speech, press_at_s
        self._terminals: dict[Conference, _Terminal] = {}
        self._count = 0

    def prepare(self) -> None:
        """Fail now, rather than in the first call, if recordings cannot be written."""
        if self._folder:
            self._folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self._folder).close()

    def open(self, call: Conference, mobile_priority: int) -> None:
        self._count += 1
        self._terminals[call] = _Terminal(self._count, mobile_priority, done=self._speech is None)

    def receive(self, call: Conference, block: Block) -> None:
        terminal = self._terminals[call]
        if self._folder is None:
            return
        if terminal.append is None:
            terminal.path = self._unused_path(self._folder, terminal.number, call.name)
            terminal.append = terminal.files.enter_context(wav_output(terminal.path))
        samples = call.downlink.vocoder.decode(block.data)
        terminal.recorded += len(samples)
        if terminal.recorded <= MAX_SAMPLES:
            terminal.append(pcm.to_bytes(samples))

    def close(self, call: Conference) -> Path | None:
        """Returns the recording, if the call transmitted anything."""
        terminal = self._terminals.pop(call)
        terminal.files.close()
        return terminal.path

    def act(self, gateway: Gateway) -> list[Conference]:
        """Call before each tick. Returns the calls whose mobile has just been refused the channel."""
        refused = []
        for call, terminal in self._terminals.items():
            if terminal.done or self._speech is None:
                continue
            if terminal.pressed_at is None and self._wants_channel(gateway, call, terminal):
                if gateway.press(call, terminal.priority):
                    terminal.pressed_at = call.downlink.frames
                elif not terminal.refused:
                    terminal.refused = True
                    refused.append(call)
            if terminal.pressed_at is not None:
                self._talk(gateway, call, terminal, self._speech, call.downlink.frames - terminal.pressed_at)
        return refused

    def _wants_channel(self, gateway: Gateway, call: Conference, terminal: _Terminal) -> bool:
        if self._press_at_s is not None:
            return gateway.settings.seconds(call.downlink.frames) >= self._press_at_s
        terminal.idle_frames = terminal.idle_frames + 1 if gateway.state(call) == "idle" else 0
        return terminal.idle_frames * gateway.settings.frame_ms >= _ANSWER_PAUSE_MS

    def _talk(self, gateway: Gateway, call: Conference, terminal: _Terminal, speech: Samples, frames: int) -> None:
        size = gateway.settings.block_samples
        while not terminal.done and terminal.played < (frames + 1) * gateway.settings.frame_samples:
            piece = speech[terminal.played : terminal.played + size]
            block = pcm.silence(size)
            block[: len(piece)] = piece
            terminal.played += size
            if not len(piece) or not gateway.speak(call, call.downlink.vocoder.encode(block)):
                gateway.release(call)
                terminal.done = True

    @staticmethod
    def _unused_path(folder: Path, number: int, name: str) -> Path:
        """An earlier run's recordings are kept."""
        while (path := folder / f"radio-{number:04}-{safe_name(name)}.wav").exists():
            number += 1
        return path
