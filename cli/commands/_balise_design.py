"""`railgram balise describe`, `build`, `check`, `diff` and `plot`.

The packet schemas are imported inside each command, so that `shape` does not wait for them.
"""

from collections import Counter
from collections.abc import Iterator
from datetime import date
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from railgram.cli import declare
from railgram.cli.commands._balise_options import echo_json, echo_lines, refuse
from railgram.cli.options import format_option, lang_option
from railgram.cli.printing import print_toml
from railgram.cli.terminal import progress, warn
from railgram.schema.wording import finding_line
from railgram.support.findings import EncodeError, InputError, Language, Text, file_name

if TYPE_CHECKING:
    from railgram.schema.codec import Row
    from railgram.telegrams.line_map.balises import Comparison
    from railgram.telegrams.sources import Located
    from railgram.telegrams.track import Feature, Increment
    from railgram.telegrams.track_diff import TrackChange

_PARTS_ZH = {"header": "帧标志", "packets": "信息包", "order": "顺序"}
_FOLDED = ("hex.bad_character", "hex.odd_digits", "hex.no_frame", "balise.length", "balise.default_telegram")
"""One odd file, or the unused slots of one LEU, can give these by the hundred."""
_MOST_REPEATS = 20
_MORE = Text("{count} more × {code}; --format json lists all", "另有 {count} 个 {code}，可用 --format json 全部列出")

_dialect_option = declare.option(
    "--dialect",
    type=click.Choice(["etcs", "ctcs", "cbtc"]),
    help=Text("By default the content chooses.", "默认根据内容判断。"),
)
_increment_option = declare.option(
    "--tsr-increment",
    type=click.Choice(["start", "end"]),
    default="start",
    show_default=True,
    help=Text(
        "A later D_TSR of CTCS-2 counts from this end of the previous restriction.",
        "CTCS-2包中后续的D_TSR从上一处限速的哪一端算起。",
    ),
)


def _report(located: "Located", lang: Language) -> None:
    echo_lines(
        (f"{file_name(located.place).say(lang)}: {finding_line(finding, lang)}" for finding in located.layer.findings),
        err=True,
    )


def _fail(*, legible: bool) -> NoReturn:
    if not legible:
        raise InputError(Text("no telegram in the input could be read", "输入中没有可读取的报文"))
    raise click.exceptions.Exit(1)


def _comparison(map_file: str) -> "Comparison":
    from railgram.telegrams.line_map.balises import Comparison
    from railgram.telegrams.line_map.reading import read_line_map

    return Comparison(read_line_map(map_file))


def _require_read(located: "Located", lang: Language) -> None:
    _report(located, lang)
    if located.layer.message is None:
        _fail(legible=located.is_legible)


@declare.command(
    "describe",
    help=Text(
        "Write a telegram as a TOML file to edit and give to `build`.\n\n"
        "TELEGRAM is hex or base64, a file that holds one telegram, FILE#2 or FILE#NAME, or `-`. It may be "
        "shaped.",
        "把报文写成TOML文件，修改后可交给`build`。\n\n"
        "TELEGRAM可以是十六进制或base64、只含一条报文的文件、FILE#2、FILE#NAME或`-`。可以是整形后的报文。",
    ),
    examples=["railgram balise describe balise.hex --output balise.toml"],
)
@click.argument("source", metavar="TELEGRAM")
@_dialect_option
@lang_option
def describe(source: str, dialect: str | None, lang: Language) -> None:
    from railgram.telegrams import sources
    from railgram.telegrams.describe import describe

    located = sources.read_one(source, {"dialect": dialect})
    _require_read(located, lang)
    layer = located.layer
    # Past a wrong length, what was read is not what was meant.
    if not any(finding.code in ("balise.bad_length", "balise.cut_short") for finding in layer.findings):
        print_toml(describe(layer.message, layer.options["dialect"], lang))
    if not layer.valid:
        raise click.exceptions.Exit(1)


@declare.command(
    "build",
    help=Text(
        "Make a telegram from a TOML file, with lengths and counts computed.\n\n"
        "The hex goes to standard output; the bit budget and any warnings go to standard error.",
        "根据TOML文件生成报文，长度和计数自动计算。\n\n十六进制写到标准输出；位数占用情况和警告写到标准错误。",
    ),
    examples=[
        "railgram balise build balise.toml --shape",
        "railgram balise build balise.toml --shape --keywords --output balise.tgm",
    ],
)
@click.argument("source", metavar="FILE")
@declare.option(
    "--shape",
    "shaped",
    is_flag=True,
    help=Text("Write the shaped telegram in place of the user bits.", "输出整形后的报文，不输出用户位。"),
)
@declare.option(
    "--keywords",
    is_flag=True,
    help=Text("Write a keyword file: a .udf, or with --shape a .tgm.", "输出关键字文件：.udf，加--shape时为.tgm。"),
)
@declare.option(
    "--force", is_flag=True, help=Text("Write values that a train would reject.", "列车会拒绝的值也照样写出。")
)
@format_option("output_format")
@lang_option
def build(source: str, shaped: bool, keywords: bool, force: bool, output_format: str, lang: Language) -> None:
    from railgram.telegrams import authoring, budget, codec
    from railgram.telegrams.file_forms.keywords import keyword_file
    from railgram.telegrams.shaping.single import shape

    if keywords and output_format == "json":
        raise declare.UsageError(
            Text("--keywords and --format json cannot go together", "--keywords和--format json不能同时使用")
        )
    try:
        user, (telegram, dialect, remarks) = authoring.build_file(source, strict=not force)
    except EncodeError as error:
        refuse(error.finding, output_format, lang)
    layer = codec.inspect(user, dialect=dialect)
    sizes, findings = budget.budget_of(telegram, dialect), remarks + layer.findings
    if output_format == "json":
        echo_json(
            {
                "user_hex": user.hex(),
                "shaped_hex": shape(user).hex(),
                "dialect": dialect,
                "bits_used": sizes.used,
                "bits_free": sizes.room - sizes.used,
                "packets": [{"packet": label, "bits": bits} for label, bits in sizes.packets],
                "findings": [finding.to_json(lang) for finding in findings],
            }
        )
    else:
        echo_lines(
            [f"{dialect}: {sizes.text.say(lang)}", *(finding_line(finding, lang) for finding in findings)], err=True
        )
        data = shape(user) if shaped else user
        if keywords:
            click.echo(keyword_file(data, (layer.notes or {})["balise"], date.today()), nl=False)
        else:
            click.echo(data.hex())


@declare.command(
    "check",
    help=Text(
        "Check each telegram, each group, and the links between the groups.\n\n"
        "INPUT is hex or base64, a file of hex, a supplier's file (.tgm, .udf, XML, a reader's log, a list), a "
        "raw or TOML file, a folder of them, or `-`.",
        "检查每条报文、每个应答器组以及组间的链接。\n\n"
        "INPUT可以是十六进制或base64、十六进制文件、厂家的报文文件（.tgm、.udf、XML、读取器日志、清单）、"
        "原始文件或TOML文件、存放这些文件的文件夹，或`-`。",
    ),
    examples=["railgram balise check telegrams/ --dialect ctcs"],
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@_dialect_option
@_increment_option
@declare.option(
    "--map",
    "map_file",
    metavar="FILE",
    help=Text("Compare CBTC telegrams with this on-board map.", "将CBTC报文与此车载电子地图比对。"),
)
@format_option("output_format")
@lang_option
def check(
    inputs: tuple[str, ...],
    dialect: str | None,
    tsr_increment: "Increment",
    map_file: str | None,
    output_format: str,
    lang: Language,
) -> None:
    from railgram.telegrams import audit, sources

    comparison = None if map_file is None else _comparison(map_file)
    tally: Counter[str] = Counter()
    chosen: Counter[str] = Counter()
    repeated: Counter[str] = Counter()
    records = []

    def counted() -> Iterator["Located"]:
        with progress(Text("balise", "应答器"), None, "telegrams") as update:
            for source in inputs:
                for located in sources.read(source, {"dialect": dialect, "tsr_increment": tsr_increment}):
                    tally["telegrams"] += located.layer.message is not None
                    tally["legible"] += located.is_legible
                    update(tally["telegrams"])
                    yield located

    read = list(counted())
    for place, finding in chain(audit.audit(read, tsr_increment), comparison.reports(read) if comparison else ()):
        tally[finding.severity] += 1
        if output_format == "json":
            records.append({"place": place, **finding.to_json(lang)})
        elif finding.code == "balise.dialect_chosen":
            chosen[finding.say(lang)] += 1
        else:
            repeated[finding.code] += finding.code in _FOLDED
            if repeated[finding.code] <= _MOST_REPEATS:
                echo_lines([f"{file_name(place).say(lang)}: {finding_line(finding, lang)}"])
    count, errors, warnings = tally["telegrams"], tally["error"], tally["warning"]
    if not count and not errors:
        raise InputError(Text("the input holds no telegram", "输入中没有报文"))
    if output_format == "json":
        echo_json({"telegrams": count, "findings": records})
    else:
        total = Text(
            f"telegrams: {count}, errors: {errors}, warnings: {warnings}",
            f"报文 {count} 条，错误 {errors} 个，警告 {warnings} 个",
        )
        for code, times in repeated.items():
            if (more := times - _MOST_REPEATS) > 0:
                echo_lines([_MORE.filled(count=more, code=code).say(lang)])
        echo_lines([*(f"{number} × {reason}" for reason, number in chosen.items()), total.say(lang)])
    if errors:
        _fail(legible=bool(tally["legible"]))


def _side_text(row: "Row | None", lang: Language) -> str:
    if row is None:
        return Text("absent", "无").say(lang)
    return f"{row.raw} ({row.meaning})" if row.raw and row.meaning else row.raw or row.meaning


def _side_json(row: "Row | None") -> dict[str, Any] | None:
    return None if row is None else {"raw": row.raw, "meaning": row.meaning}


def _echo_track_change(change: "TrackChange", increment: "Increment", output_format: str, lang: Language) -> None:
    """In JSON it has the keys of a field's difference, with `track` as the field."""
    from railgram.telegrams.track_diff import name_of

    def side(feature: "Feature | None") -> dict[str, object] | None:
        if feature is None:
            return None
        return {"raw": feature.place, "meaning": name_of(feature).say(lang), "start": feature.start, "end": feature.end}

    subject, message = change.subject, change.text(increment).say(lang)
    if output_format == "json":
        record = {
            "packet": subject.packet,
            "field": "track",
            "before": side(change.before),
            "after": side(change.after),
        }
        echo_json(record | {"kind": subject.kind, "Q_DIR": int(subject.direction), "message": message})
    else:
        echo_lines([f"{Text('on the track: ', '线路上：').say(lang)}{message}"])


@declare.command(
    "diff",
    help=Text(
        "Compare two telegrams field by field, and say what differs on the track.\n\n"
        "Each is hex or base64, a file that holds one telegram, FILE#2 or FILE#NAME. Shaped telegrams are "
        "compared by their user bits.",
        "逐字段比较两条报文，并说明线路上有何不同。\n\n"
        "每条报文可以是十六进制或base64、只含一条报文的文件、FILE#2或FILE#NAME。整形后的报文按用户位比较。",
    ),
    examples=["railgram balise diff read-from-track.hex design.toml"],
)
@click.argument("before")
@click.argument("after")
@_dialect_option
@_increment_option
@declare.option("--exit-code", is_flag=True, help=Text("Exit with 1 if they differ.", "两者不同时退出码为1。"))
@format_option("output_format")
@lang_option
def diff(
    before: str,
    after: str,
    dialect: str | None,
    tsr_increment: "Increment",
    exit_code: bool,
    output_format: str,
    lang: Language,
) -> None:
    from railgram.schema.summaries import Audience
    from railgram.telegrams import audit, sources
    from railgram.telegrams.diff import differences
    from railgram.telegrams.track_diff import track_changes

    options = {"dialect": dialect, "tsr_increment": tsr_increment}
    old, new = audit.share_dialects([sources.read_one(source, options) for source in (before, after)])
    _require_read(old, lang)
    _require_read(new, lang)
    found = list(differences(old.layer, new.layer, Audience(lang)))
    for packet, field, was, now in found:
        if output_format == "json":
            echo_json({"packet": packet, "field": field or None, "before": _side_json(was), "after": _side_json(now)})
        else:
            part = Text(packet, _PARTS_ZH.get(packet, packet)).say(lang)
            name = Text(field, _PARTS_ZH.get(field, field)).say(lang)
            echo_lines([f"{f'{part} {name}'.strip()}: {_side_text(was, lang)} -> {_side_text(now, lang)}"])
    if found and old.layer.valid and new.layer.valid:
        for change in track_changes(old.layer, new.layer, tsr_increment):
            _echo_track_change(change, tsr_increment, output_format, lang)
    if not found:
        warn(Text("no field differs", "各字段均相同").say(lang))
    if (exit_code and found) or not (old.layer.valid and new.layer.valid):
        raise click.exceptions.Exit(1)


@declare.command(
    "plot",
    help=Text(
        "Draw speeds, gradients, restrictions, track sections and linked groups along distance.\n\n"
        "INPUT is as for `check`. The telegrams of one group are drawn together.",
        "沿距离画出速度、坡度、临时限速、轨道区段和链接的应答器组。\n\nINPUT与`check`的相同。同一组的报文画在一起。",
    ),
    examples=["railgram balise plot balise.hex --output balise.svg --lang zh"],
)
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@declare.option(
    "--output",
    "-o",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help=Text("A .png, .svg or .pdf file.", ".png、.svg或.pdf文件。"),
)
@declare.option(
    "--group",
    metavar="NUMBER",
    help=Text("Which group to draw, if the input has several.", "输入中有多个应答器组时，要画哪一组。"),
)
@_dialect_option
@_increment_option
@lang_option
def plot(
    inputs: tuple[str, ...],
    output: Path,
    group: str | None,
    dialect: str | None,
    tsr_increment: "Increment",
    lang: Language,
) -> None:
    from railgram.support import pictures

    pictures.picture_format(output)
    from railgram.telegrams import audit, plot, sources

    options = {"dialect": dialect, "tsr_increment": tsr_increment}
    found = list(audit.share_dialects([item for source in inputs for item in sources.read(source, options)]))
    faulty = [located for located in found if not located.layer.valid]
    for located in found:
        if located.layer.message is None or not located.layer.valid:
            _report(located, lang)
    if faulty and not any(located.layer.message is not None and located.layer.valid for located in found):
        _fail(legible=any(located.is_legible for located in found))
    picture = plot.picture_of(found, group, tsr_increment)
    for remark in picture.remarks:
        warn(remark.say(lang))
    with pictures.picture(output, inputs, lambda remark: warn(remark.say(lang))) as figure:
        plot.draw(picture, figure, lang)
    if faulty:
        raise click.exceptions.Exit(1)
