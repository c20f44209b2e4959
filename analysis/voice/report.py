"""The calls of the HTML report: each with its facts, waveform, key times, player and ladder."""

from __future__ import annotations

import base64
import io
import wave
from collections.abc import Iterator
from html import escape
from itertools import takewhile

import numpy as np

from railgram.analysis.voice import timeline
from railgram.analysis.voice.calls import Call
from railgram.analysis.voice.extract import voices
from railgram.analysis.voice.ladder import ladder
from railgram.analysis.voice.playout import Playout, play_out
from railgram.analysis.voice.streams import Stream
from railgram.analysis.voice.summaries import (
    call_facts,
    call_heading,
    left_out,
    playout_lines,
    stream_name,
    stream_sentence,
)
from railgram.protocols.voice.downlink import Downlink
from railgram.protocols.voice.g711 import SAMPLE_RATE
from railgram.protocols.voice.settings import GatewaySettings
from railgram.support.findings import Language, Text

MAX_ENTRIES = 200
MAX_PLAYER_S = 180
MAX_AUDIO_BYTES = 24 << 20
_COLUMNS, _LANE = 1000, 60

STYLE = """
.call { border-top: 1px solid var(--rule); padding: .75rem 0; }
.call h3 { font-size: 1rem; margin: 0 0 .25rem; }
.call th { width: 8rem; font-weight: normal; color: var(--faint); }
.call th, .call td { border: 0; padding: 0 .6rem 0 0; }
.call svg { display: block; width: 100%; margin: .5rem 0 .25rem; background: var(--ground); cursor: pointer; }
.call audio { width: 100%; height: 2rem; }
.call pre { overflow-x: auto; overflow-wrap: normal; }
.call .voice { stroke: var(--info); } .call .keyed { fill: var(--good); opacity: .18; }
.call .clipped { fill: var(--error); } .call .playhead { stroke: var(--ink); }
"""
SCRIPT = """
for (const player of document.querySelectorAll(".call audio")) {
  const picture = player.parentNode.querySelector("svg"), head = picture.querySelector(".playhead");
  const seconds = Number(picture.dataset.seconds), width = picture.viewBox.baseVal.width;
  player.ontimeupdate = () => head.setAttribute("transform", `translate(${player.currentTime / seconds * width})`);
  picture.onclick = event => {
    const box = picture.getBoundingClientRect();
    player.currentTime = (event.clientX - box.left) / box.width * seconds;
    player.play();
  };
}
"""


class CallsSection:
    """Give it each closed call and stream while their spool is open. The page needs STYLE and SCRIPT."""

    def __init__(self, settings: GatewaySettings, lang: Language = "en") -> None:
        self._settings, self._lang = settings, lang
        self._calls: list[str] = []
        self._streams: list[str] = []
        self._left_out = self._audio_bytes = 0

    def add(self, found: Call | Stream) -> None:
        has_own_entry = bool(found.number) if isinstance(found, Call) else not found.call_ids
        if not has_own_entry:
            return
        if len(self._calls) + len(self._streams) >= MAX_ENTRIES:
            self._left_out += 1
        elif isinstance(found, Call):
            self._calls.append(self._call(found))
        else:
            title = self._say("Stream with no call: ", "无信令的流：") + escape(stream_name(found))
            figures = f"<p>{escape(stream_sentence(found, self._lang))} {escape(found.keys.digits)}</p>"
            self._streams.append(_entry(title, figures + self._audio([[found]] * (not found.no_audio), [found])))

    def html(self) -> str:
        """Empty if the capture has no voice."""
        if not self._calls and not self._streams:
            return ""
        note = self._say(
            "In a call's waveform the caller is above. Green: the gateway model would have keyed the radio. "
            "Red: speech that it would have clipped.",
            "波形中上方为主叫。绿色：网关模型会让电台发射。红色：会被丢掉的语音。",
        )
        if self._left_out:
            note += self._say(f" {self._left_out} more are left out: see", f"另有 {self._left_out} 项未列出，见")
            note += " <code>railgram voice calls</code>"
        entries = "".join(self._calls + self._streams)
        return (
            f'<section id="calls"><h2>{self._say("Calls", "呼叫")}</h2><p class="faint">{note}</p>{entries}</section>'
        )

    def _say(self, en: str, zh: str) -> str:
        return Text(en, zh).say(self._lang)

    def _call(self, call: Call) -> str:
        facts = "".join(f"<tr><th>{escape(k)}</th><td>{escape(v)}</td></tr>" for k, v in call_facts(call, self._lang))
        audio = self._audio(voices(call, stereo=True), list(call.streams))
        diagram = _details(self._say("Ladder diagram", "信令流程图"), ladder(call, self._lang))
        return _entry(escape(call_heading(call, self._lang)), f"<table>{facts}</table>{audio}{diagram}")

    def _audio(self, channels: list[list[Stream]], streams: list[Stream]) -> str:
        reasons = dict.fromkeys(reason.say(self._lang) for stream in streams if (reason := stream.no_audio))
        notes = "".join(f'<p class="warning">{self._say("No audio: ", "无音频：")}{escape(r)}</p>' for r in reasons)
        if not channels:
            return notes
        if lacking := left_out(stream for channel in channels for stream in channel):
            notes += f'<p class="warning">{escape(lacking.say(self._lang))}</p>'
        audible = [stream for channel in channels for stream in channel]
        playout = play_out(audible, Downlink(self._settings))
        keys = _details(self._say("Key times", "发射时间"), playout_lines(playout, self._lang))
        return _waveform(channels, playout) + self._player(audible, playout.mix_samples) + notes + keys

    def _player(self, streams: list[Stream], samples: int) -> str:
        kept = min(samples, MAX_PLAYER_S * SAMPLE_RATE)
        if self._audio_bytes + 2 * kept > MAX_AUDIO_BYTES:
            return self._see_extract("The page has no room for more audio: see", "页面音频已满，见")
        self._audio_bytes += 2 * kept
        file = io.BytesIO()
        with wave.open(file, "wb") as sound:
            sound.setparams((1, 2, SAMPLE_RATE, 0, "NONE", ""))
            pieces = takewhile(lambda piece: piece.start < kept, timeline.mix([streams]))
            sound.writeframes(b"".join(timeline.with_silence(pieces)))
        player = f'<audio controls src="data:audio/wav;base64,{base64.b64encode(file.getvalue()).decode()}"></audio>'
        if kept < samples:
            player += self._see_extract(
                f"The first {MAX_PLAYER_S} s; for all, see", f"仅前 {MAX_PLAYER_S} s，完整音频见"
            )
        return player

    def _see_extract(self, en: str, zh: str) -> str:
        return f'<p class="faint">{self._say(en, zh)} <code>railgram voice extract</code></p>'


def _entry(title: str, body: str) -> str:
    return f'<div class="call"><h3>{title}</h3>{body}</div>'


def _details(title: str, lines: Iterator[str]) -> str:
    return f"<details><summary>{title}</summary><pre>{escape(chr(10).join(lines))}</pre></details>"


def _waveform(channels: list[list[Stream]], playout: Playout) -> str:
    total, height = playout.mix_samples, _LANE * len(channels)
    peaks = np.zeros((_COLUMNS, len(channels)))
    for start, samples in timeline.mix(channels):
        places = ((start + np.arange(len(samples), dtype=float)) * _COLUMNS / total).astype(int).clip(0, _COLUMNS - 1)
        edges = np.flatnonzero(np.diff(places, prepend=-1))
        np.maximum.at(peaks, places[edges], np.maximum.reduceat(np.abs(samples.astype(float)), edges))
    # The square root keeps quiet speech visible beside loud.
    sizes = np.sqrt(peaks / 32768) * (_LANE - 2) + 0.5
    bars = "".join(
        f"M{x} {_LANE * (lane + 0.5) - size / 2:.1f}v{size:.1f}" for (x, lane), size in np.ndenumerate(sizes)
    )
    scale = playout.settings.frame_samples * _COLUMNS / total

    def band(kind: str, first: int, end: int, depth: int) -> str:
        width = max((end - first) * scale, 2)
        return f'<rect class="{kind}" x="{first * scale:.1f}" width="{width:.1f}" height="{depth}"/>'

    bands = [band("keyed", spurt.first_frame, spurt.end_frame, height) for spurt in playout.spurts]
    bands += [band("clipped", run.first_frame, run.end_frame, 8) for run in playout.clipped]
    seconds = total / SAMPLE_RATE
    return (
        f'<svg role="img" viewBox="0 0 {_COLUMNS} {height}" data-seconds="{seconds}">{"".join(bands)}'
        f'<path class="voice" d="{bars}"/><path class="playhead" d="M0 0v{height}"/>'
        f'<text x="{_COLUMNS - 4}" y="{height - 4}" text-anchor="end" font-size="11">{seconds:.1f} s</text></svg>'
    )
