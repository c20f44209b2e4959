"""`railgram balise shape`, `unshape` and `receive`."""

import os
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import click

from railgram.cli.options import format_option, lang_option
from railgram.cli.terminal import json_text, printable, progress, warn
from railgram.support.findings import EncodeError, Finding, Language, Text
from railgram.telegrams import files
from railgram.telegrams.shaping import batch, receiver, single

_Convert = Callable[[Iterable[bytes]], Iterator[bytes | Finding | list[single.Shaping]]]

_base64_option = click.option("--base64", is_flag=True, help="Write base64 in place of hex.")


def _as_base64(data: bytes) -> str:
    return b64encode(data).decode()


def _convert_lines(source: str, convert: _Convert, base64: bool, lang: Language, chunk_size: int = batch.CHUNK) -> None:
    # NumPy's linear algebra is not used here, and its threads cost more to start than a batch does to run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    spell: Callable[[bytes], str] = _as_base64 if base64 else bytes.hex
    frames = files.read_telegrams(source)
    done = failed = 0
    with progress("balise", None, "telegrams") as update:
        while chunk := list(islice(frames, chunk_size)):
            lines = []
            for frame, result in zip(chunk, convert(frame.data for frame in chunk), strict=True):
                if isinstance(result, bytes):
                    lines.append(spell(result))
                elif isinstance(result, list):
                    lines += [f"{spell(data)}  # line {frame.line}, sb {sb}, esb {esb}" for data, sb, esb in result]
                else:
                    place = Text(f"line {frame.line}: ", f"第 {frame.line} 行：").say(lang)
                    cause = frame.finding.say(lang) if frame.finding else place + result.say(lang)
                    lines.append(f"# {printable(cause)}")
                    failed += 1
            click.echo("\n".join(lines))
            done += len(chunk)
            update(done)
    if not done:
        warn(Text("the input holds no telegram", "输入中没有报文").say(lang))
    if failed:
        summary = Text(
            f"{failed} of {done} failed; see the lines that start with #",
            f"{done} 条中 {failed} 条失败，见以 # 开头的行",
        )
        warn(summary.say(lang))
        raise click.exceptions.Exit(1)


def _every_shaping(users: Iterable[bytes]) -> Iterator[Finding | list[single.Shaping]]:
    for user in users:
        try:
            yield list(single.shapings(user))
        except EncodeError as error:
            yield error.finding


@click.command()
@click.argument("source", metavar="FILE", default="-")
@click.option("--all", "every", is_flag=True, help="Write every legal shaping, each with its sb and esb.")
@click.option("--long", is_flag=True, help="Fill short user bits with ones and shape them as a long telegram.")
@_base64_option
@lang_option
def shape(source: str, every: bool, long: bool, base64: bool, lang: Language) -> None:
    """Turn user bits (830 or 210) into legal telegrams (1023 or 341 bits).

    FILE has one telegram a line, in hex or base64, or is one raw telegram; `-` is standard input, and the hex
    itself will do too. A line that fails gives a line that starts with #, and the others are done.

    \b
    Example:
      railgram balise shape ffffffffffffffffffffffffffffffffffffffffffffffffffffc0
    """
    convert: _Convert = _every_shaping if every else batch.shape_many
    _convert_lines(
        source,
        (lambda users: convert(map(single.lengthen, users))) if long else convert,
        base64,
        lang,
        1 if every else batch.CHUNK,
    )


@click.command()
@click.argument("source", metavar="FILE", default="-")
@_base64_option
@lang_option
def unshape(source: str, base64: bool, lang: Language) -> None:
    """Run the transmitter check on shaped telegrams and give their user bits.

    FILE is as for `shape`. A telegram that fails gives a line that starts with # and names the condition.
    For bits that are inverted or start anywhere, use `receive` or `railgram decode`.

    \b
    Example:
      railgram balise shape user-bits.txt | railgram balise unshape -
    """
    _convert_lines(source, batch.unshape_many, base64, lang)


def _reception_json(reception: receiver.Reception, lang: Language) -> str:
    record = reception._asdict()
    shaped, user, failure = record.pop("shaped"), record.pop("user"), record.pop("failure")
    findings = [failure.to_json(lang)] if failure else []
    return json_text({"user_hex": user and user.hex(), "shaped_hex": shaped.hex(), **record, "findings": findings})


def _reception_line(reception: receiver.Reception, lang: Language) -> str:
    start, clean, shift = reception.window_start, reception.clean_bits, reception.shift
    remark = Text(
        f"{reception.format}{', inverted' * reception.inverted}, from bit {start}, {clean} clean bits, shift {shift}",
        f"{'长' if reception.format == 'long' else '短'}报文{'，取反' * reception.inverted}，"
        f"自第 {start} 位起连续 {clean} 位无误，偏移 {shift}",
    ).say(lang)
    if reception.failure:
        return f"# {reception.failure.say(lang)} ({remark})"
    return f"{(reception.user or b'').hex()}  # {remark}"


@click.command()
@click.argument("source", metavar="FILE", default="-")
@click.option("--bits", type=click.IntRange(0), help="Read only this many bits, to leave out padding.")
@format_option("output_format")
@lang_option
def receive(source: str, bits: int | None, output_format: str, lang: Language) -> None:
    """Find telegrams in a raw bit stream, at any offset, inverted or not.

    FILE is one stream: raw bytes, hex, base64, or 0s and 1s. Each stretch that repeats a telegram without error
    gives a line with its user bits, which `railgram decode -` reads.

    \b
    Example:
      railgram balise receive passage.bin | railgram decode -
    """
    stream, length = files.read_stream(source)
    receptions = receiver.receive(stream, length if bits is None else bits)
    for reception in receptions:
        click.echo((_reception_json if output_format == "json" else _reception_line)(reception, lang))
    if not receptions:
        warn(receiver.NO_TELEGRAM.say(lang))
    if not receptions or any(reception.failure for reception in receptions):
        raise click.exceptions.Exit(1)
