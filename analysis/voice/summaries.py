"""Calls, streams and gateway results as lines for people. The caller makes each line safe to show."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from railgram.analysis.display import columns
from railgram.analysis.voice.calls import RESULTS, Call
from railgram.analysis.voice.ladder import ladder
from railgram.analysis.voice.streams import Stream
from railgram.captures.records import local_text
from railgram.captures.site import Site
from railgram.protocols.voice.headers import Party
from railgram.support.findings import Language, Text
from railgram.support.local_time import zone_label

if TYPE_CHECKING:
    from railgram.analysis.voice.playout import Playout

_SHOWN_RUNS = 5
_STREAM_HEADINGS = Text(
    "source,destination,SSRC,codec,seconds,packets,missing,runs,longest,duplicates,reordered,max jitter,mean,digits",
    "源,目的,SSRC,编码,秒,包数,丢失,丢包段,最长,重复,乱序,最大抖动,平均,按键",
)
_REASONS = {
    "silence": Text("silence", "静音"),
    "max_transmit": Text("the limit on transmit time", "达到最长发射时间"),
    "ended": Text("end of audio", "音频结束"),
    "undetected": Text("too short or too early for the detector", "过短或过早，未被检测到"),
}


def party_name(party: Party) -> str:
    name = party.user or party.uri
    return f"{party.display_name} ({name})" if party.display_name not in ("", name) else name


def call_heading(call: Call, lang: Language) -> str:
    kind = Text(f"Call {call.number}", f"呼叫 {call.number}").say(lang) if call.number else call.steps[0].method
    final = f" ({call.final.title})" if call.final and not call.answered else ""
    return f"{kind}: {party_name(call.caller)} -> {party_name(call.callee)}, {RESULTS[call.result].say(lang)}{final}"


def call_facts(call: Call, lang: Language) -> list[tuple[str, str]]:
    def say(en: str, zh: str) -> str:
        return Text(en, zh).say(lang)

    first = call.steps[0]
    words = (say("rang after", "振铃时延"), say("answered after", "接通时延"), say("lasted", "通话时长"))
    timing = [
        f"{word} {value:.3f} s" for word, value in zip(words, call.timing.values(), strict=True) if value is not None
    ]
    if call.ended_by:
        timing.append(say(f"the {call.ended_by} hung up", "主叫挂机" if call.ended_by == "caller" else "被叫挂机"))
    facts = [
        (
            say("start", "开始"),
            f"{local_text(first.time_ns)} {zone_label((first.time_ns or 0) / 1e9)}, "
            + say(f"frame {first.frame}", f"第 {first.frame} 帧"),
        ),
        ("Call-ID", call.call_id[:200]),
        (say("timing", "时间"), ", ".join(timing)),
        (say("codec", "编码"), call.codec or ""),
        (say("digits", "按键"), call.digits),
        *call.priority.items(),
    ]
    for stream, side in call.streams.items():
        facts.append((say(side, "主叫" if side == "caller" else "被叫"), stream_sentence(stream, lang)))
    return [(name, value) for name, value in facts if value]


def call_lines(call: Call, site: Site, lang: Language, *, with_ladder: bool) -> Iterator[str]:
    def host_name(address: str) -> str | None:
        device = site.device_at(address)
        return device.say(lang) if device else None

    yield call_heading(call, lang)
    yield from ("  " + line for line in columns(call_facts(call, lang)))
    if with_ladder:
        yield from ("", *ladder(call, lang, host_name))
    yield ""


def stream_name(stream: Stream) -> str:
    return f"{stream.source} -> {stream.destination} 0x{stream.ssrc:08x}"


def stream_sentence(stream: Stream, lang: Language) -> str:
    numbers, runs = stream.numbers, stream.numbers.run_lengths
    parts = [
        Text(f"{numbers.packets} received, {numbers.missing} missing", f"{numbers.packets} 包，丢失 {numbers.missing}")
    ]
    if runs:
        parts.append(
            Text(f"loss runs: {runs.total()} of up to {max(runs)}", f"丢包 {runs.total()} 段，最长 {max(runs)}")
        )
    if numbers.reordered:
        parts.append(Text(f"{numbers.reordered} reordered", f"乱序 {numbers.reordered}"))
    if (jitter := stream.max_jitter_ms) is not None:
        parts.append(Text(f"jitter up to {jitter:.1f} ms", f"最大抖动 {jitter:.1f} ms"))
    return f"{stream_name(stream)}: " + ", ".join(part.say(lang) for part in parts)


def stream_table(streams: Sequence[Stream], lang: Language) -> Iterator[str]:
    yield from columns([_STREAM_HEADINGS.say(lang).split(","), *map(_stream_row, streams)], numeric=range(4, 13))
    for stream in streams:
        for note in _stream_notes(stream):
            yield f"{stream_name(stream)}: {note.say(lang)}"


def _stream_row(stream: Stream) -> list[str]:
    numbers, runs = stream.numbers, stream.numbers.run_lengths
    missing = f"{numbers.missing} ({numbers.missing / numbers.expected:.1%})" if numbers.missing else "0"
    counts = (numbers.packets, missing, runs.total(), max(runs, default=0), numbers.duplicates, numbers.reordered)
    jitters = ("-" if value is None else f"{value:.3f} ms" for value in (stream.max_jitter_ms, stream.mean_jitter_ms))
    identity = (str(stream.source), str(stream.destination), f"0x{stream.ssrc:08x}", "+".join(stream.codecs[:2]) or "-")
    return [*identity, f"{stream.seconds:.2f}", *map(str, counts), *jitters, stream.keys.digits]


def _stream_notes(stream: Stream) -> Iterator[Text]:
    if runs := stream.numbers.first_runs:
        more = ", ..." * (len(runs) > _SHOWN_RUNS)
        en = ", ".join(f"{run.length} before frame {run.frame}" for run in runs[:_SHOWN_RUNS])
        zh = "，".join(f"第 {run.frame} 帧前 {run.length} 个" for run in runs[:_SHOWN_RUNS])
        yield Text(f"missing {en}{more}", f"丢失：{zh}{more}")
    if restart := stream.marks.get("restart"):
        yield Text(f"the sequence numbers start anew at frame {restart[0]}", f"序列号在第 {restart[0]} 帧重新开始")
    if jump := stream.marks.get("jump"):
        yield Text(f"the timestamp jumps at frame {jump[0]}", f"时间戳在第 {jump[0]} 帧跳变")
    if reason := stream.no_audio:
        yield Text(f"no audio: {reason.en}", f"无音频：{reason.zh}")
    elif lacking := left_out([stream]):
        yield lacking


def left_out(streams: Iterable[Stream]) -> Text | None:
    """How many captured packets are not in the audio of these streams, and why."""
    counts: Counter[Text] = Counter()
    for stream in streams:
        counts += stream.left_out
        if reason := stream.no_audio:
            counts += Counter({reason: stream.audio_packets})
    if not counts:
        return None
    en = "; ".join(f"{count}, {reason.en}" for reason, count in counts.most_common())
    zh = "；".join(f"{count} 个，{reason.zh}" for reason, count in counts.most_common())
    return Text(f"packets that are not in the audio: {en}", f"未写入音频的包：{zh}")


def playout_lines(playout: Playout, lang: Language) -> Iterator[str]:
    seconds = playout.settings.seconds
    rows = [
        Text("time,audio from,key up,key down,in WAV at,ended by", "时间,音频起点,开发射,关发射,WAV 内位置,结束原因")
        .say(lang)
        .split(",")
    ]
    block, sent_ms = playout.settings.block_ms, 0
    for spurt in playout.spurts:
        times = (*map(seconds, (spurt.first_frame, spurt.key_frame, spurt.end_frame)), sent_ms / 1000)
        clock = local_text(playout.start_ns + round(times[1] * 1e9))
        rows.append([clock, *(f"{time:.2f} s" for time in times), _REASONS[spurt.reason].say(lang)])
        sent_ms += -(-(spurt.end_frame - spurt.first_frame) * playout.settings.frame_ms // block) * block
    if playout.spurts:
        yield from columns(rows, numeric=range(1, 5))
    for run in playout.clipped:
        start, length, reason = seconds(run.first_frame), seconds(run.end_frame - run.first_frame), _REASONS[run.reason]
        en, zh = (
            f"clipped at {start:.2f} s for {length:.2f} s: {reason.en}",
            f"{start:.2f} s 处有 {length:.2f} s 未发出：{reason.zh}",
        )
        yield Text(en, zh).say(lang)
    count, speech, clipped = len(playout.spurts), seconds(playout.active_frames), seconds(playout.clipped_frames)
    yield Text(
        f"transmissions: {count}, {sent_ms / 1000:.2f} s; speech: {speech:.2f} s, of which {clipped:.2f} s clipped",
        f"发射 {count} 次，共 {sent_ms / 1000:.2f} s；语音 {speech:.2f} s，其中 {clipped:.2f} s 未发出",
    ).say(lang)
