"""Writing streams and calls as WAV files. No text from a capture has a say in a file's name."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from railgram.analysis.voice import timeline
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.summaries import call_heading, left_out, stream_name
from railgram.analysis.voice.wav import MAX_SAMPLES, wav_output
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.support.findings import Language, Text
from railgram.support.userfiles import FilePath

Mode = Literal["streams", "joined", "stereo", "mixed"]


class Extracted(NamedTuple):
    subject: str
    path: Path | None
    seconds: float = 0.0
    problem: Text | None = None
    """Why there is no file, or what it lacks."""

    def to_json(self, lang: Language) -> dict[str, object]:
        file, problem = self.path and str(self.path), self.problem and self.problem.say(lang)
        return {"subject": self.subject, "file": file, "seconds": self.seconds, "problem": problem}


class Extractor:
    def __init__(self, folder: FilePath, mode: Mode, inputs: Sequence[FilePath], lang: Language = "en") -> None:
        self._folder, self._mode, self._inputs, self._lang = Path(folder), mode, inputs, lang
        self._used: Counter[str] = Counter()

    def extract(self, found: Stream | Call) -> Iterator[Extracted]:
        """Where calls are wanted, a stream that belongs to none still gets a file of its own."""
        by_call = self._mode in ("stereo", "mixed")
        if isinstance(found, Call):
            if by_call and (channels := voices(found, stereo=self._mode == "stereo")):
                yield self._write_call(found, channels)
        elif reason := found.no_audio:
            yield Extracted(stream_name(found), None, problem=Text(f"no audio: {reason.en}", f"无音频：{reason.zh}"))
        elif not (by_call and found.call_ids):
            pieces = timeline.joined(found) if self._mode == "joined" else timeline.on_timeline(found)
            ends = (f"{end.address.replace(':', '.')}_{end.port}" for end in (found.source, found.destination))
            path, seconds = self._write(f"{'-'.join(ends)}-0x{found.ssrc:08x}".lstrip("."), pieces, 1)
            yield Extracted(stream_name(found), path, seconds, left_out([found]))

    def _write_call(self, call: Call, channels: list[list[Stream]]) -> Extracted:
        if max(timeline.offsets([stream for channel in channels for stream in channel])) > MAX_SAMPLES // 2:
            too_long = Text("its streams lie too far apart for one WAV file", "各流相隔过久，无法写入一个 WAV 文件")
            return Extracted(call_heading(call, self._lang), None, problem=too_long)
        written = self._write(f"call-{call.number:04}-{self._mode}", timeline.mix(channels), len(channels))
        return Extracted(call_heading(call, self._lang), *written, left_out(call.voices))

    def _write(self, stem: str, pieces: Iterable[timeline.Piece], channels: int) -> tuple[Path, float]:
        self._used[stem] += 1
        path = self._folder / (f"{stem}.wav" if self._used[stem] == 1 else f"{stem}-{self._used[stem]}.wav")
        size = 0
        with wav_output(path, self._inputs, channels) as append:
            for data in timeline.with_silence(pieces, channels):
                append(data)
                size += len(data)
        return path, size / (2 * channels * SAMPLE_RATE)


def voices(call: Call, *, stereo: bool) -> list[list[Stream]]:
    """The audible streams of each channel, the caller's on the left; empty if there are none."""
    audible = {stream: side for stream, side in call.voices.items() if not stream.no_audio}
    if not audible or not stereo:
        return [list(audible)] if audible else []
    return [[stream for stream in audible if audible[stream] == side] for side in ("caller", "callee")]
