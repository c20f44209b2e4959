"""What the command line and the capture reader need from a wire format."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

from railgram.schema.message import Message
from railgram.schema.schema import Schema, first_error
from railgram.schema.steps import Reserved
from railgram.schema.summaries import Audience, Summaries, Summariser, value_meaning
from railgram.schema.trees import Tree
from railgram.schema.wording import Span, json_text, raw_text
from railgram.support.bitstrings import bytes_and_size
from railgram.support.findings import OR, DecodeError, Finding, InputError, Text
from railgram.support.hextext import parse_hex
from railgram.support.typed_values import UnclearValueError, to_id, to_integer

if TYPE_CHECKING:
    import typing_extensions

    # Before Python 3.13, only the checkers' own copy of this takes a default.
    T = typing_extensions.TypeVar("T", default=Any)
else:
    T = TypeVar("T")

Options = Mapping[str, Any]
NO_OPTIONS: Options = {}


class Row(NamedTuple):
    """One line of the tree view. `bits` is a range as in `Finding`."""

    depth: int
    name: str
    raw: str = ""
    meaning: str = ""
    bits: tuple[int, int] | None = None
    path: str = ""


@dataclass(slots=True)
class Layer(Generic[T]):
    """One protocol's share of a frame."""

    handler: Codec = field(repr=False)
    message: T
    """The typed message. After an error, the fields that could not be read are None."""
    data: bytes
    findings: list[Finding]
    options: Options
    """The options that encode it again, such as the profile. Never a key."""
    notes: dict[str, Any] | None = None
    """What was worked out about it, such as whether its MAC was verified."""
    missing: int = 0
    """Bytes at its end that the capture did not keep."""

    @property
    def codec(self) -> str:
        """The name of its codec, such as `rssp1`."""
        return self.handler.name

    @property
    def fields(self) -> dict[str, Any]:
        """The message as plain data in wire order, as `decode --format json` prints it."""
        return self.handler.fields(self)

    @property
    def valid(self) -> bool:
        """It is whole and has no error, so every field has been read."""
        return not self.missing and (not self.findings or first_error(self.findings) is None)

    def checked(self) -> T:
        """The message, or a `DecodeError` for the first error in it."""
        if self.findings and (error := first_error(self.findings)):
            raise DecodeError(error)
        return self.message


class Codec(ABC):
    name: ClassVar[str]
    option_names: ClassVar[tuple[str, ...]] = ()
    """The options that it reads. It ignores others, which may be meant for another layer."""
    key_names: ClassVar[tuple[str, ...]] = ()
    """Those of them that are secret."""
    telltale_keys: ClassVar[tuple[str, ...]] = ()
    """For `encode`: a hand-written record that names no codec, but has one of these keys, is meant for this one."""
    field_names: ClassVar[tuple[str, ...]] = ()
    """For `--where`: the names in `fields` that no schema declares."""
    is_text: ClassVar[bool] = False
    """Its frames are lines of text. People are shown its `rows` and never its bytes, which may hold a key."""

    @abstractmethod
    def recognise(self, data: bytes) -> bool:
        """Whether these bytes are this format beyond reasonable doubt."""

    def resembles(self, data: bytes) -> bool:
        """Whether they could be a damaged frame of it. Asked only when no codec recognises them."""
        return False

    def split(self, data: bytes) -> list[bytes]:
        """The frames in one datagram or hex line."""
        return [data]

    def is_likely(self, start: bytes, size: int) -> bool:
        """Whether a datagram of this size, damaged or cut by snap length, is this format even on an unknown flow."""
        return False

    def fills_a_file(self, data: bytes) -> bool:
        """Whether a file of these bytes is one raw frame, though it might pass for text."""
        return False

    def read_file(self, stream: IO[bytes], name: str, options: Options) -> Iterator[Layer]:
        """A layer for each frame of a file in a form of this protocol's own, which the registry has recognised."""
        raise InputError(Text(f"{self.name} has no files of its own", f"{self.name}没有专用的文件格式").at(name))

    def announced_size(self, start: bytes) -> int:
        """The size of the frame that begins so, if several can share a datagram; 0 if it does not tell."""
        return 0

    @abstractmethod
    def inspect(self, data: bytes, options: Options) -> Layer:
        """Decode as much as possible. Raises only for bad options, with `InputError`."""

    def inspect_start(self, data: bytes, missing: int, options: Options) -> Layer:
        """Decode a frame of which the capture kept only the start. Its being short is not a finding."""
        layer = self.inspect(data, options)
        layer.findings, layer.missing = [], missing
        return layer

    def inspect_captured(self, data: bytes, missing: int, options: Options) -> Layer:
        """Decode a frame as the capture kept it, whole or not."""
        return self.inspect_start(data, missing, options) if missing else self.inspect(data, options)

    def payload(self, layer: Layer) -> bytes | None:
        """The bytes that this layer carries for the next one."""
        return None

    def shown_bytes(self, layer: Layer) -> bytes | None:
        """For a hex pane or a comparison. The last byte of a bit string is filled with zeros."""
        return None if self.is_text else bytes(bytes_and_size(layer.data)[0])

    @abstractmethod
    def fields(self, layer: Layer) -> dict[str, Any]: ...

    def fields_json(self, layer: Layer) -> str:
        return json_text(self.fields(layer))

    @abstractmethod
    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        """The reverse of `fields`. `payload` replaces what the layer carries."""

    def left_stale(self, fields: Mapping[str, Any], options: Options, payload: bytes) -> list[Finding]:
        """Warnings about fields that `build` cannot bring up to date with this payload."""
        return []

    def as_construct(self, options: Options | None = None) -> Tree:
        """One frame as a tree of construct's own classes, which parses to `fields` and builds from them."""
        raise InputError(
            Text(f"{self.name} has no schema to make a construct of", f"{self.name}没有可转为construct的报文结构定义")
        )

    @abstractmethod
    def title(self, layer: Layer) -> Text:
        """The name of the message."""

    @abstractmethod
    def summary(self, layer: Layer, audience: Audience) -> str:
        """What matters, in a few words. Must cope with a message that was read only in part."""

    @abstractmethod
    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]: ...


class SchemaCodec(Codec):
    """A codec whose whole format is a `Schema`."""

    summaries = Summaries()

    @abstractmethod
    def schema(self, options: Options) -> Schema[Any]: ...

    def as_construct(self, options: Options | None = None) -> Tree:
        return self.schema(options or {}).as_construct()

    def inspect_start(self, data: bytes, missing: int, options: Options) -> Layer:
        layer = super().inspect_start(data, missing, options)
        layer.message, layer.findings, _ = self.schema(layer.options).explain(data, missing)
        return layer

    def fields(self, layer: Layer) -> dict[str, Any]:
        return self.schema(layer.options).to_fields(layer.message)

    @property
    def has_plain_fields(self) -> bool:
        """Whether `fields` are the schema's own. The JSON of a codec that reshapes them must go through them."""
        return type(self).fields is SchemaCodec.fields

    def fields_json(self, layer: Layer) -> str:
        if layer.valid and self.has_plain_fields:
            return self.schema(layer.options).to_json(layer.message)
        return super().fields_json(layer)

    def build(
        self, fields: Mapping[str, Any], options: Options, *, strict: bool, payload: bytes | None = None
    ) -> bytes:
        schema = self.schema(options)
        return schema.encode(schema.from_fields(fields), strict=strict)

    def title(self, layer: Layer) -> Text:
        title: Text = layer.message.message_title
        return title

    def summariser(self, options: Options) -> Summariser:
        return _summariser(self, self.schema(options))

    def summary(self, layer: Layer, audience: Audience) -> str:
        return self.summariser(layer.options).frame(layer.message, audience)

    def rows(self, layer: Layer, audience: Audience) -> Iterator[Row]:
        for span in self.schema(layer.options).explain(layer.data, layer.missing).spans:
            step, value = span.step, span.value
            if value is None or (isinstance(step, Reserved) and value == step.default):
                continue
            name = span.path.rpartition(".")[2]
            name = audience.say(name, f"{step.zh} {name}")
            place = (span.start, span.end), span.path
            if isinstance(value, Message):
                title = value.message_title.say(audience.lang) if value.declaration.match else ""
                yield Row(span.path.count("."), name, "", title, *place)
            else:
                yield Row(
                    span.path.count("."), name, raw_text(step, value), self.meaning(layer, span, audience), *place
                )

    def meaning(self, layer: Layer, span: Span, audience: Audience) -> str:
        """What the tree view says beside a field's raw value."""
        return value_meaning(span.step, span.value, audience)


@lru_cache(maxsize=1024)
def _summariser(codec: SchemaCodec, schema: Schema[Any]) -> Summariser:
    return Summariser(codec.summaries, schema.layouts)


def option_error(name: str, wanted: Text) -> InputError:
    """The value is left out on purpose: it may be a key."""
    return InputError(Text(f"option {name} must be {wanted.en}", f"选项{name}应为{wanted.zh}"))


def integer_option(options: Options, name: str, bits: int) -> int | None:
    value = options.get(name)
    try:
        number = to_id(value, bits) if bits >= 16 else to_integer(value)
    except UnclearValueError:
        raise option_error(
            name, Text("in hex with 0x, or in decimal with no leading zero", "带0x的十六进制数，或不以0开头的十进制数")
        ) from None
    if value is not None and (number is None or not 0 <= number < 1 << bits):
        raise option_error(name, Text(f"a whole number of at most {bits} bits", f"不超过{bits}位的整数"))
    return number


def bytes_option(options: Options, name: str, size: int) -> bytes:
    value = options.get(name) or b""
    try:
        value = parse_hex(value, base64=False) if isinstance(value, str) else value
    except InputError:
        value = None
    if not isinstance(value, bytes) or len(value) not in (0, size):
        raise option_error(
            name, Text(f"{size} bytes, written as {2 * size} hex digits", f"{size}字节，写作{2 * size}位十六进制数字")
        )
    return value


def choice_option(options: Options, name: str, *choices: Any) -> Any:
    """One of `choices`; the first if the option is not given."""
    value = options.get(name)
    if value is not None and value not in choices:
        raise option_error(name, OR.join(str(choice).lower() for choice in choices))
    return choices[0] if value is None else value
