"""A WAV file as overlapping frames of one channel, in bounded memory."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from railgram.support.findings import InputError, Text
from railgram.support.foreign_errors import translated
from railgram.support.pipes import can_seek
from railgram.telegrams.track_circuit.spectrum import BAND_HZ, Spectrum

RATES_HZ = (8000, 768_000)
FRAME_SECONDS = (0.5, 4.0)
HOPS_PER_FRAME = 4
_READ_SAMPLES = 1 << 18
_HEADER_BYTES = 1 << 16
_LARGEST_SAMPLE = 1e12


class Recording:
    """`channel` counts from 1; without it, the one with the most signal in the ZPW-2000 band is taken."""

    def __init__(self, sound: Any, name: str, channel: int | None, frame_seconds: float) -> None:
        self.name = name
        self.rate: int = sound.samplerate
        self.channels: int = sound.channels
        self.seconds: float = sound.frames / self.rate
        if not RATES_HZ[0] <= self.rate <= RATES_HZ[1]:
            raise InputError(
                Text(
                    f"the sample rate is {self.rate} Hz; it must be {RATES_HZ[0]} to {RATES_HZ[1]}",
                    f"采样率为{self.rate} Hz，应为{RATES_HZ[0]}至{RATES_HZ[1]}",
                ).at(name)
            )
        if not FRAME_SECONDS[0] <= frame_seconds <= FRAME_SECONDS[1]:
            raise InputError(
                Text(
                    f"a frame must last {FRAME_SECONDS[0]} to {FRAME_SECONDS[1]} s, not {frame_seconds}",
                    f"分析帧长应为{FRAME_SECONDS[0]}至{FRAME_SECONDS[1]} s，实为{frame_seconds}",
                )
            )
        if self.seconds < FRAME_SECONDS[0]:
            raise InputError(
                Text(
                    f"{self.seconds:.3f} s of signal; a measurement needs {FRAME_SECONDS[0]} s",
                    f"信号只有{self.seconds:.3f} s；测量至少需要{FRAME_SECONDS[0]} s",
                ).at(name)
            )
        if channel is not None and not 1 <= channel <= self.channels:
            raise InputError(
                Text(
                    f"there is no channel {channel}; the file has {self.channels}",
                    f"没有第{channel}声道；文件共有{self.channels}个声道",
                ).at(name)
            )
        self._size = min(round(self.rate * frame_seconds), int(sound.frames))
        self._hop = self._size // HOPS_PER_FRAME
        self.frame_seconds = self._size / self.rate
        self.hop_seconds = self._hop / self.rate
        self.channel = channel or self._loudest_channel()

    def spectra(self) -> Iterator[tuple[float, Spectrum]]:
        """Each frame's spectrum, with the time of its centre."""
        held = np.empty(0)
        start = 0
        for block in self._blocks():
            held = np.concatenate((held, block[:, self.channel - 1]))
            while len(held) >= self._size:
                yield (start + self._size / 2) / self.rate, Spectrum.of(held[: self._size], self.rate)
                held = held[self._hop :]
                start += self._hop

    def _blocks(self) -> Iterator[NDArray[np.float64]]:
        # Opened anew for each pass, since libsndfile cannot seek in some compressed WAVs.
        with _sound(self.name) as sound:
            while len(block := sound.read(max(_READ_SAMPLES // self.channels, 1), always_2d=True)):
                block[~(np.abs(block) < _LARGEST_SAMPLE)] = 0  # NaN and infinity, in floating-point files
                yield block

    def _loudest_channel(self) -> int:
        if self.channels == 1:
            return 1
        power = np.zeros(self.channels)
        for block in self._blocks():
            hz = np.fft.rfftfreq(len(block), 1 / self.rate)
            in_band = np.fft.rfft(block, axis=0)[(hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])]
            power += np.sum(np.abs(in_band) ** 2, axis=0)
        return int(power.argmax()) + 1


@contextmanager
def open_wav(
    path: str | PathLike[str], *, channel: int | None = None, frame_seconds: float = 1.0
) -> Iterator[Recording]:
    """Open a recording for `frames` and `stretches`."""
    with _sound(fspath(path)) as sound:
        yield Recording(sound, fspath(path), channel, frame_seconds)


class _Mended(io.BufferedReader):
    """Reads a data size of 0, which a recorder that lost power leaves behind, as "up to the end of the file"."""

    def __init__(self, path: str) -> None:
        super().__init__(io.FileIO(path), _HEADER_BYTES)
        head = self.peek()
        empty = head.startswith(b"RIFF") and re.match(rb"(?s)(?>.*?data)\0{4}", head)
        self.size_field = range(empty.end() - 4, empty.end()) if empty else range(0)

    def readinto(self, buffer: Any) -> int:
        start, count = self.tell(), super().readinto(buffer)
        for place in self.size_field:
            if start <= place < start + count:
                memoryview(buffer)[place - start] = 0xFF
        return count


@contextmanager
def _sound(path: str) -> Iterator[Any]:
    with _Mended(path) as file:
        if not can_seek(file):
            raise InputError(
                Text(
                    "a pipe cannot be measured; save the recording as a file", "无法测量管道输入；请把录音保存为文件"
                ).at(path)
            )
        if path.lower().endswith(".raw"):
            raise InputError(
                Text(
                    "raw samples state no rate; save them as a WAV file", "原始采样数据没有采样率；请保存为WAV文件"
                ).at(path)
            )
        try:
            # By name where possible: an error or Ctrl-C inside a Python reader cannot pass through libsndfile.
            with soundfile.SoundFile(file if file.size_field else path, "r") as sound:
                yield sound
        except soundfile.LibsndfileError as error:
            problem = translated(error.error_string).at(Text("not a readable WAV file", "不是可读取的WAV文件"))
            raise InputError(problem.at(path)) from None
