"""`railgram track-circuit`: ZPW-2000 records and waveforms."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import click

from railgram.analysis.changes.track_circuit.files import RecordFiles
from railgram.analysis.changes.track_circuit.vocabulary import TrackCircuitVocabulary
from railgram.cli.commands._events import EventOptions, event_options, output_format
from railgram.cli.options import lang_option
from railgram.cli.terminal import json_text, printable, progress, warn
from railgram.support.findings import Language
from railgram.support.outputs import binary_output
from railgram.support.typed_times import DateOrder, NumberForm
from railgram.telegrams.track_circuit.codes import renamed_codes


@click.group()
def command() -> None:
    """ZPW-2000 track circuits: events in communication records, and codes in a recorded signal.

    \b
    Example:
      railgram track-circuit events records.csv
      railgram track-circuit measure rail.wav
    """


@command.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@event_options(TrackCircuitVocabulary)
@click.option("--section", "sections", metavar="NAME", multiple=True, help="Only these sections. Repeatable.")
@click.option("--date-order", type=click.Choice(["dmy", "mdy"]), help="How to read a date such as 01/02/2026.")
@click.option(
    "--times", type=click.Choice(["seconds", "excel", "hhmmss"]), help="What a time that is a bare number counts."
)
@click.option("--empty-is-null", is_flag=True, help="An empty carrier, low or gj cell means none, not unreported.")
@lang_option
def events(
    files: Sequence[str],
    sections: Sequence[str],
    date_order: DateOrder | None,
    times: NumberForm | None,
    empty_is_null: bool,
    **options: Any,
) -> None:
    """Name the events in decoded communication records (CSV, a workbook or JSON Lines; - is standard input).

    Every change appears once: in a complete event, in an incomplete one, or as unexplained.
    The exit status is 1 if a row could not be read.

    \b
    Example:
      railgram track-circuit events records.csv --html timeline.html
    """
    chosen, vocabulary = EventOptions(**options), TrackCircuitVocabulary()
    knowledge = chosen.load(vocabulary)
    with (
        chosen.printer(knowledge, vocabulary, {"section": sections}, files) as show,
        progress("reading", None, "records") as update,
    ):
        reader = RecordFiles(vocabulary, warn, date_order, empty_is_null, update, times)
        show(reader.events(files, knowledge))
    if reader.bad_rows:
        raise SystemExit(1)


@command.command()
@click.argument("wav")
@output_format
@click.option("--plot", "picture", metavar="FILE", help="Also draw the result as .png, .svg or .pdf.")
@click.option("--frames", "by_frame", is_flag=True, help="Print every frame's readings in place of the stretches.")
@click.option("--channel", type=int, help="Counted from 1. Default: the one with the most signal.")
@click.option("--frame-length", type=float, default=1.0, metavar="SECONDS", help="0.5 to 4. Default: 1.")
@click.option(
    "--full-scale",
    type=click.FloatRange(1e-6, 1e6),
    metavar="VOLTS",
    help="Peak volts at full scale; levels are then in mV.",
)
@click.option("--code", "code_names", metavar="HZ=NAME", multiple=True, help="Name a low frequency. Repeatable.")
@click.option("--balise", metavar="TELEGRAM", help="Hex or a file. Compare carriers with its CTCS-1 packet.")
@click.option(
    "--section",
    type=click.IntRange(0),
    help="The announced section in which the recording starts; 0 is before the first. Default: 1.",
)
@lang_option
def measure(
    wav: str,
    output_format: str,
    picture: str | None,
    by_frame: bool,
    channel: int | None,
    frame_length: float,
    full_scale: float | None,
    code_names: Sequence[str],
    balise: str | None,
    section: int | None,
    lang: Language,
) -> None:
    """Measure carrier, low frequency, code and level over time. One line is printed for each stretch of one code.

    A carrier without a valid code gives a warning. The exit status is 1 if a carrier is not the one that
    --balise announces.

    \b
    Example:
      railgram track-circuit measure rail.wav --plot rail.png
    """
    from railgram.support import pictures
    from railgram.telegrams.track_circuit import announced, output, plot
    from railgram.telegrams.track_circuit.measure import Frame, stretches
    from railgram.telegrams.track_circuit.recording import open_wav

    if (section is not None and not balise) or (by_frame and balise):
        raise click.UsageError("--section needs --balise, and --balise does not go with --frames")
    codes = renamed_codes(code_names)
    code_at = {code.hz: code for code in codes}
    plan = announced.Announcement.read(balise, 1 if section is None else section) if balise else None
    as_json = output_format == "json"

    with ExitStack() as stack:
        recording = stack.enter_context(open_wav(wav, channel=channel, frame_seconds=frame_length))
        update = stack.enter_context(progress(wav, round(recording.seconds), "s"))
        drawing = plot.Plot(recording) if picture else None
        figure = None
        if picture:
            saving = pictures.picture(picture, [wav, balise or wav], lambda remark: warn(remark.say(lang)))
            figure = stack.enter_context(saving)
        if recording.channels > 1 and channel is None:
            warn(f"measuring channel {recording.channel} of {recording.channels}; --channel picks another")

        def watch(frame: Frame) -> None:
            update(int(frame.time))
            if drawing:
                drawing.watch(frame)
            for reading in frame.readings if by_frame else ():
                parts = (frame.time, reading, code_at.get(reading.nominal_low_hz or 0), full_scale)
                click.echo(
                    json_text(output.reading_json(*parts)) if as_json else printable(output.reading_line(*parts, lang))
                )

        found = stretches(recording, codes, watch)
        kept = list(found) if plan or drawing else []
        coded = mismatches = 0
        for stretch, verdict in plan.compare(kept) if plan else ((stretch, None) for stretch in kept or found):
            line = output.stretch_line(stretch, verdict, full_scale, lang)
            coded += stretch.status == "ok"
            mismatches += bool(verdict and not verdict.agrees)
            if stretch.status != "ok":
                warn(line.strip())
            elif not by_frame:
                click.echo(json_text(output.stretch_json(stretch, verdict, full_scale)) if as_json else printable(line))
        if not coded:
            warn(output.NO_CODE.say(lang).format(recording.seconds))
        if drawing and figure:
            drawing.draw(figure, kept, codes, lang)
    if mismatches:
        raise SystemExit(1)


@command.command()
@click.argument("segments", metavar="SEGMENT...", nargs=-1, required=True)
@click.option("--output", "-o", metavar="FILE", required=True, help="The WAV file to write.")
@click.option(
    "--with",
    "beside",
    metavar="SEGMENTS",
    multiple=True,
    help="More segments, between commas, that sound at the same time.",
)
@click.option("--rate", type=click.IntRange(8000, 768_000), default=8000, help="Samples a second. Default: 8000.")
@click.option("--snr", type=float, metavar="DB", help="Add white noise at this signal-to-noise ratio.")
@click.option("--seed", type=click.IntRange(0), default=0, help="Of the noise.")
def generate(
    segments: Sequence[str], output: str, beside: Sequence[str], rate: int, snr: float | None, seed: int
) -> None:
    """Write a simulated signal. A SEGMENT is CARRIER:CODE:SECONDS[:AMPLITUDE] or silence:SECONDS.

    CARRIER and CODE are names or hertz; code 0 is a bare carrier. AMPLITUDE is of full scale, 0.5 unless given.

    \b
    Example:
      railgram track-circuit generate 1700-1:L:5 2300-1:HU:5 --snr 10 --output rail.wav
    """
    from railgram.telegrams.track_circuit.generator import Segment, write_wav

    tracks = [[Segment.parse(text) for text in track] for track in (segments, *(more.split(",") for more in beside))]
    with binary_output(output) as file:
        gain = write_wav(file, tracks, rate=rate, snr_db=snr, seed=seed)
    if gain < 1:
        warn(f"all amplitudes are multiplied by {gain:.3f}, so that their sum does not clip")
