"""`railgram balise shape`, `unshape` and `receive`."""

from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator
from itertools import islice

import click

from railgram.cli import declare
from railgram.cli.options import format_option, lang_option
from railgram.cli.terminal import json_text, printable, progress, warn
from railgram.support.findings import EncodeError, Finding, InputError, Language, Text
from railgram.telegrams import files
from railgram.telegrams.file_forms.entries import Entry, reception_of
from railgram.telegrams.shaping import batch, code, receiver, single

_Convert = Callable[[Iterable[bytes]], Iterator[bytes | Finding | list[single.Shaping]]]

_NO_TELEGRAM = Text("the input holds no telegram", "输入中没有报文")
_NOT_RECEIVED = Finding(
    "balise.no_telegram", "error", "not a shaped telegram that a receiver accepts", "不是接收器可以接受的整形报文"
)

_base64_option = declare.option(
    "--base64", is_flag=True, help=Text("Write base64 in place of hex.", "输出base64，不输出十六进制。")
)


def _as_base64(data: bytes) -> str:
    return b64encode(data).decode()


def _user_form(entry: Entry) -> bytes:
    return entry.user or entry.data


def _shaped_form(entry: Entry) -> bytes:
    return code.repeated_short(entry.data) or entry.data


def _origin(source: str, path: str, entry: Entry) -> str:
    """What the user does not know already: the file within a folder, and the telegram's name."""
    return printable(f"{path * (path != source)} {entry.label}".strip())


def _failure_line(origin: str, entry: Entry, finding: Finding, lang: Language) -> str:
    has_place = finding is entry.fault or not entry.line
    place = "" if has_place else Text(f"line {entry.line}: ", f"第 {entry.line} 行：").say(lang)
    return f"# {origin and origin + ': '}{place}{printable(finding.say(lang))}"


def _convert_lines(
    source: str,
    form: Callable[[Entry], bytes],
    convert: _Convert,
    base64: bool,
    lang: Language,
    chunk_size: int = batch.CHUNK,
) -> None:
    spell: Callable[[bytes], str] = _as_base64 if base64 else bytes.hex
    entries = files.read_telegrams(source)
    done = failed = 0
    legible = False
    with progress(Text("balise", "应答器"), None, "telegrams") as update:
        while chunk := list(islice(entries, chunk_size)):
            lines = []
            for (path, entry), converted in zip(chunk, convert(form(entry) for _, entry in chunk), strict=True):
                result = entry.fault or entry.disagreement() or converted
                origin = _origin(source, path, entry) if entry.name or path != source else ""
                if isinstance(result, bytes):
                    lines.append(spell(result) + (origin and f"  # {origin}"))
                elif isinstance(result, list):
                    place = origin or Text(f"line {entry.line}", f"第{entry.line}行").say(lang)
                    lines += [f"{spell(data)}  # {place}, sb {sb}, esb {esb}" for data, sb, esb in result]
                else:
                    lines.append(_failure_line(origin, entry, result, lang))
                    failed += result.severity == "error"
                done += not entry.fault or entry.fault.severity == "error"
                legible = legible or entry.is_legible
            click.echo("\n".join(lines))
            update(done)
    if not done:
        raise InputError(_NO_TELEGRAM)
    if failed:
        summary = Text(
            f"{failed} of {done} failed; see the lines that start with #",
            f"{done} 条中 {failed} 条失败，见以 # 开头的行",
        )
        warn(summary.say(lang))
        raise click.exceptions.Exit(1 if legible else 2)


def _every_shaping(users: Iterable[bytes]) -> Iterator[Finding | list[single.Shaping]]:
    for user in users:
        try:
            yield list(single.shapings(user))
        except EncodeError as error:
            yield error.finding


@declare.command(
    "shape",
    help=Text(
        "Turn user bits (830 or 210) into legal telegrams (1023 or 341 bits).\n\n"
        "FILE has one telegram on each line, in hex or base64, or is a supplier's file or a folder; `-` is "
        "standard input, and the hex itself will do too. A line that fails gives a line that starts with #, and "
        "the others are done.",
        "把用户位（830或210位）整形为合法报文（1023或341位）。\n\n"
        "FILE每行一条十六进制或base64报文，也可以是厂家的报文文件或文件夹；`-`表示标准输入，"
        "也可直接给出十六进制。处理失败的行输出为以#开头的一行，其余各行照常处理。",
    ),
    examples=["railgram balise shape ffffffffffffffffffffffffffffffffffffffffffffffffffffc0"],
)
@click.argument("source", metavar="FILE", default="-")
@declare.option(
    "--all",
    "every",
    is_flag=True,
    help=Text("Write every legal shaping, each with its sb and esb.", "输出所有合法的整形结果，并附各自的sb和esb。"),
)
@declare.option(
    "--long",
    is_flag=True,
    help=Text(
        "Fill short user bits with ones and shape them as a long telegram.", "把短报文的用户位用1补足，按长报文整形。"
    ),
)
@_base64_option
@lang_option
def shape(source: str, every: bool, long: bool, base64: bool, lang: Language) -> None:
    convert: _Convert = _every_shaping if every else batch.shape_many
    _convert_lines(
        source,
        _user_form,
        (lambda users: convert(map(single.lengthen, users))) if long else convert,
        base64,
        lang,
        1 if every else batch.CHUNK,
    )


@declare.command(
    "unshape",
    help=Text(
        "Run the transmitter check on shaped telegrams and give their user bits.\n\n"
        "FILE is as for `shape`. A telegram that fails gives a line that starts with # and names the condition. "
        "For bits that are inverted or start anywhere, use `receive` or `railgram decode`.",
        "对整形后的报文做发送端检查，并给出用户位。\n\n"
        "FILE与`shape`的相同。未通过检查的报文输出为以#开头的一行，并指出不满足的条件。位流取反或起点不定时，"
        "请用`receive`或`railgram decode`。",
    ),
    examples=["railgram balise shape user-bits.txt | railgram balise unshape -"],
)
@click.argument("source", metavar="FILE", default="-")
@_base64_option
@lang_option
def unshape(source: str, base64: bool, lang: Language) -> None:
    _convert_lines(source, _shaped_form, batch.unshape_many, base64, lang)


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


def _received_entries(source: str, missed: list[str], lang: Language) -> Iterator[receiver.Reception]:
    """A file's shaped telegram is received as a balise would send it, again and again."""
    for path, entry in files.read_telegrams(source):
        if reception := reception_of(entry.data):
            yield reception
        elif not entry.fault or entry.fault.severity != "info":
            missed.append(_failure_line(printable(path), entry, entry.fault or _NOT_RECEIVED, lang).removeprefix("# "))


@declare.command(
    "receive",
    help=Text(
        "Find telegrams in a raw bit stream, at any offset, inverted or not.\n\n"
        "FILE is one stream: raw bytes, hex, base64, or 0s and 1s. Each stretch that repeats a telegram without "
        "error gives a line with its user bits, which `railgram decode -` reads. A supplier's file or a folder "
        "gives a line for each shaped telegram.",
        "在原始位流中查找报文，起点任意，取反亦可。\n\n"
        "FILE是一段位流：原始字节、十六进制、base64，或由0和1组成的文本。每一段无误重复的报文输出一行用户位，"
        "可交给`railgram decode -`读取。对厂家的报文文件或文件夹，每条整形报文输出一行。",
    ),
    examples=["railgram balise receive passage.bin | railgram decode -"],
)
@click.argument("source", metavar="FILE", default="-")
@declare.option(
    "--bits",
    type=click.IntRange(0),
    help=Text("Read only this many bits, to leave out padding.", "只读取这么多位，以去掉填充。"),
)
@format_option("output_format")
@lang_option
def receive(source: str, bits: int | None, output_format: str, lang: Language) -> None:
    missed: list[str] = []
    if files.holds_entries(source):
        receptions = list(_received_entries(source, missed, lang))
    else:
        stream, length = files.read_stream(source)
        receptions = receiver.receive(stream, length if bits is None else bits)
    for reception in receptions:
        click.echo((_reception_json if output_format == "json" else _reception_line)(reception, lang))
    for line in missed or [receiver.NO_TELEGRAM.say(lang)] * (not receptions):
        warn(line)
    if missed or not receptions or any(reception.failure for reception in receptions):
        raise click.exceptions.Exit(1)
