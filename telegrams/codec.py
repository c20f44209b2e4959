"""Balise telegrams to and from bytes, and the `balise` codec of the command line."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import takewhile
from typing import IO, Any

from railgram.schema import Bits, DecodeError, EncodeError, Finding, InputError, Layer, Text
from railgram.schema.codec import Codec, Options, Row, choice_option, integer_option
from railgram.schema.family import Family, Tabling
from railgram.schema.schema import first_error
from railgram.schema.summaries import Audience
from railgram.schema.trees import Tree
from railgram.support.bitstrings import AnyBits
from railgram.telegrams import budget, checks, names, view
from railgram.telegrams.dialects import NUMBERED_AS_CTCS, Choice, guess_dialect, is_assumed
from railgram.telegrams.file_forms.entries import FIRST_BYTES, Entry, user_bits_of
from railgram.telegrams.file_forms.statements import add_statements, has_ctcs_number
from railgram.telegrams.files import is_raw_telegram, stream_entries
from railgram.telegrams.format import BaliseFormat
from railgram.telegrams.packets import Telegram
from railgram.telegrams.schemas import DIALECTS, Dialect, dialect_of, schema_of_bits
from railgram.telegrams.shaping import code, conditions, receiver, single
from railgram.telegrams.track import Increment

_BITS = (code.LONG.user_bits, code.SHORT.user_bits, code.LONG.bits, code.SHORT.bits)
_CHOSEN = "balise.dialect_chosen"
_REPEATED = Finding(
    "balise.repeated_short",
    "info",
    "a short telegram, repeated three times in 128 bytes",
    "短报文在 128 字节中重复三次",
)
_UNREAD = Text("unreadable telegram", "无法读取的报文")


def _dialect_option(options: Options) -> Dialect | None:
    dialect: Dialect | None = choice_option(options, "dialect", *DIALECTS) if options.get("dialect") else None
    return dialect


def _increment_option(options: Options) -> Increment:
    increment: Increment = choice_option(options, "tsr_increment", "start", "end")
    return increment


def _off_the_air(data: bytes, form: code.Format) -> tuple[receiver.Reception, list[Finding]]:
    """Reads as a receiver does. What only a transmitter must get right is a warning."""
    window = code.from_bytes(data, form.bits)
    reception = receiver.read_window(window, form)
    if reception is None or reception.failure:
        failure = reception.failure if reception else conditions.first_failure(window, form)
        assert failure is not None
        raise DecodeError(failure)
    findings = []
    if reception.shift:
        en, zh = f"the bits start {reception.shift} bits into the telegram", f"数据自报文的第 {reception.shift} 位开始"
        findings.append(Finding("balise.rotated", "warning", en, zh, found=reception.shift))
    if reception.inverted:
        findings.append(Finding("balise.inverted", "warning", "every bit is inverted", "所有位都被取反"))
    if remark := conditions.pattern_failure(code.from_bytes(reception.shaped, form.bits), form):
        findings.append(remark._replace(severity="warning"))
    return reception, findings


def _user_bits(data: bytes) -> tuple[Bits, dict[str, Any], list[Finding]]:
    """The user bits, the options that give `data` again, and remarks."""
    if form := code.BY_USER_BYTES.get(len(data)):
        return Bits(data, form.user_bits), {"bits": form.user_bits}, []
    if (short := code.repeated_short(data)) and user_bits_of(short):
        user, shaping, findings = _user_bits(short)
        return user, shaping | {"copies": 3}, [_REPEATED, *findings]
    if form := code.BY_SHAPED_BYTES.get(len(data)):
        reception, findings = _off_the_air(data, form)
        shaping = {"bits": form.bits, "sb": reception.sb, "esb": reception.esb}
        return Bits(reception.user or b"", form.user_bits), shaping, findings
    en = f"length: {len(data)} bytes, but a telegram has 104 or 27 (user bits), or 128 or 43 (shaped)"
    zh = f"长度为 {len(data)} 字节，报文应为 104 或 27 字节（用户位），或 128 或 43 字节（整形后）"
    raise DecodeError(Finding("balise.length", "error", en, zh, "length", found=len(data)))


def _without_empty_bits(fields: Any) -> Any:
    if isinstance(fields, dict):
        return {name: _without_empty_bits(value) for name, value in fields.items() if value != ""}
    return [_without_empty_bits(item) for item in fields] if isinstance(fields, list) else fields


def _shape_as_before(user: bytes, sb: int | None, esb: int | None) -> bytes:
    """An unchanged telegram keeps its bits. After an edit the old sb and esb are no longer legal."""
    form = code.BY_USER_BYTES[len(user)]
    if sb is not None and esb is not None:
        telegram = single.candidate(code.from_bytes(user, form.user_bits), sb, esb, form)
        if not conditions.first_failure(telegram, form):
            return code.to_bytes(telegram, form.bits)
    return single.shape(user)


class BaliseCodec(Codec):
    """A layer's `data` is the user bits, so bit ranges are the same for shaped and unshaped input."""

    name = "balise"
    option_names = ("dialect", "tsr_increment", "bits", "sb", "esb", "copies")
    telltale_keys = ("dialect", "packets")

    def fills_a_file(self, data: bytes) -> bool:
        return is_raw_telegram(data)

    def recognise(self, data: bytes) -> bool:
        with suppress(DecodeError):
            user = _user_bits(data)[0]
            return len(data) != len(user) or (user[0] in FIRST_BYTES and self.inspect(data, {}).valid)
        return False

    def resembles(self, data: bytes) -> bool:
        return len(data) in code.BY_USER_BYTES or len(data) in code.BY_SHAPED_BYTES

    def inspect(self, data: bytes, options: Options) -> Layer:
        dialect, increment = _dialect_option(options), _increment_option(options)
        try:
            user, settings, findings = _user_bits(data)
        except DecodeError as error:
            return Layer(self, None, data, [error.finding], {})
        return self._read(user, dialect or guess_dialect(user), increment, settings, findings)

    def read_again(self, layer: Layer, choice: Choice) -> Layer:
        """A telegram whose dialect was assumed, once other telegrams have shown it."""
        earlier = list(takewhile(lambda finding: finding.code != _CHOSEN, layer.findings))
        assert isinstance(layer.data, Bits)
        again = self._read(layer.data, choice, _increment_option(layer.options), layer.options, earlier)
        return replace(again, notes=(layer.notes or {}) | (again.notes or {}))

    def _read(
        self, user: Bits, dialect: Dialect | Choice, increment: Increment, settings: Options, findings: list[Finding]
    ) -> Layer:
        notes: dict[str, Any] = {}
        if isinstance(dialect, Choice):
            dialect, reason, notes["dialect_basis"] = dialect
            en, zh = f"read as {dialect}: {reason.en}", f"按 {dialect} 解读：{reason.zh}"
            findings.append(Finding(_CHOSEN, "info", en, zh, found=dialect))
        telegram, found = schema_of_bits(user, dialect).inspect(user)
        notes["balise"] = names.balise_name(telegram, dialect)
        options = {"dialect": dialect} | {name: value for name, value in settings.items() if name != "dialect"}
        options |= {"tsr_increment": increment} if increment != "start" else {}
        layer = Layer(self, telegram, user, findings + found, options, notes)
        if not first_error(found):
            layer.findings += checks.telegram_findings(telegram, dialect, increment, assumed=is_assumed(layer))
            notes |= {"kind": names.cbtc_kind(telegram)} if dialect == "cbtc" else {}
        return layer

    def inspect_entry(self, entry: Entry, options: Options) -> Layer:
        """The same for a telegram of a file, with what the file says of it."""
        if entry.fault:
            return add_statements(Layer(self, None, b"", [entry.fault], {}), entry)
        given = {**options, "dialect": entry.dialect} if entry.dialect else options
        layer = add_statements(self.inspect(entry.data, given), entry)
        return (
            self.read_again(layer, NUMBERED_AS_CTCS) if is_assumed(layer) and has_ctcs_number(entry, layer) else layer
        )

    def read_file(self, stream: IO[bytes], name: str, options: Options) -> Iterator[Layer]:
        return (self.inspect_entry(entry, options) for entry in stream_entries(stream, name))

    def fields(self, layer: Layer) -> dict[str, Any]:
        if not isinstance(layer.data, Bits):
            return {}
        fields: dict[str, Any] = _without_empty_bits(
            schema_of_bits(layer.data, layer.options["dialect"]).to_fields(layer.message)
        )
        return fields

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        from railgram.support.settings import Settings
        from railgram.telegrams.authoring import read_description

        bits = choice_option(options, "bits", *_BITS)
        short = bits in (code.SHORT.user_bits, code.SHORT.bits)
        try:
            telegram, dialect, _ = read_description(Settings(fields, "balise"), _dialect_option(options), short)
        except InputError as error:
            raise EncodeError(Finding("balise.cannot_encode", "error", *error.text)) from None
        user = budget.write(telegram, dialect, strict=strict)
        if bits in (code.LONG.bits, code.SHORT.bits):
            shaped = _shape_as_before(user, integer_option(options, "sb", 12), integer_option(options, "esb", 10))
            return code.three_times(shaped) if short and choice_option(options, "copies", 1, 3) == 3 else shaped
        return user

    def as_construct(self, options: Options | None = None) -> Tree:
        from railgram.telegrams.constructs import as_construct

        options = options or {}
        bits = options.get("bits") and choice_option(options, "bits", *_BITS[:2])
        return as_construct(dialect=_dialect_option(options), short=bits == code.SHORT.user_bits if bits else None)

    def title(self, layer: Layer) -> Text:
        title: Text = _UNREAD if layer.message is None else layer.message.message_title
        return title

    def summary(self, layer: Layer, audience: Audience) -> str:
        return str((layer.notes or {}).get("name", "")) if layer.message is None else view.summary(layer, audience)

    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]:
        if not isinstance(layer.data, Bits):
            return
        options = layer.options
        if "sb" in options:
            shaping = audience.say("{bits} bits on the air, sb {sb}, esb {esb}", "空口 {bits} 位，sb {sb}，esb {esb}")
            yield Row(0, audience.say("shaping", "整形"), "", shaping.format_map(options))
        schema = schema_of_bits(layer.data, options["dialect"])
        parsed: Any = schema.explain(layer.data)
        yield from view.rows(
            schema.layouts, replace(layer, message=parsed.message), parsed.spans, _increment_option(options), audience
        )


CODEC = BaliseCodec()
FAMILY = Family(CODEC, "Balise", transports=(), bit_level=True, tables=Tabling(zh="应答器报文"), format=BaliseFormat)


def inspect(
    data: AnyBits, *, dialect: Dialect | None = None, tsr_increment: Increment = "start"
) -> Layer[Telegram | None]:
    """All that can be read, with every finding. Never raises for bad data. `options["dialect"]` is the one used."""
    try:
        content = single.telegram_bytes(data)
    except DecodeError as error:
        return Layer(CODEC, None, bytes(Bits(data)), [error.finding], {})
    return CODEC.inspect(content, {"dialect": dialect, "tsr_increment": tsr_increment})


def decode(data: AnyBits, *, dialect: Dialect | None = None) -> Telegram:
    """User bits (104 or 27 bytes) or a shaped telegram (128 or 43). With no dialect, the content chooses one.

    `data` is bytes, or any `bitstring` object of 830, 210, 1023 or 341 bits.
    """
    chosen = _dialect_option({"dialect": dialect})
    user = _user_bits(single.telegram_bytes(data))[0]
    return schema_of_bits(user, chosen or guess_dialect(user).dialect).decode(user)


def encode(telegram: Telegram, *, dialect: Dialect | None = None, strict: bool = True, recompute: bool = True) -> bytes:
    """The user bits, with lengths and counts computed; `shape` makes them ready for a balise.

    `strict=False` writes what a train would reject. `recompute=False` keeps the lengths and counts that are set.
    """
    chosen = _dialect_option({"dialect": dialect}) or dialect_of(telegram)
    return budget.write(telegram, chosen, strict=strict, recompute=recompute)
