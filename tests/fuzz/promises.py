"""What railgram promises for any input at all. Each function raises if the promise is broken."""

import atexit
import io
import json
import re
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

from click.testing import CliRunner, Result

from railgram import captures
from railgram.analysis.display import Display
from railgram.captures.encoding import encode_record
from railgram.cli.main import railgram
from railgram.schema import Schema
from railgram.schema.schema import first_error
from tests.columns.reference import assert_agreement, can_be_walked

KEY = "0123456789abcdef fedcba9876543210 89abcdef01234567"
_KEY_PARTS = re.compile("fe.?dc.?ba.?98.?76.?54.?32.?10.?89.?ab", re.IGNORECASE)
_STEERS_A_TERMINAL = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e]|\r(?!\n)")
# Encoding clears the bits that pad a telegram to whole bytes, and corrects Content-Length.
_INEXACT = ("balise", "sip")
_DISPLAYS = [Display(captures.Site(), lang) for lang in ("en", "zh")]


def generated_code_agrees(schema: Schema, data: bytes) -> None:
    """Both generated decoders give the same message, and it is encoded as it came."""
    if (message := schema.accept(data)) is not None:
        assert schema.inspect(data)[0] == message
        assert schema.bit_level or schema.encode(message, strict=False) == data, "it encodes to other bytes"


def screen_of(schema: Schema, seal: Callable[[bytes], bytes] = bytes) -> Callable[[bytes], None]:
    return lambda data: generated_code_agrees(schema, seal(data))


def readers_agree(schema: Schema, data: bytes, size: int | None = None) -> None:
    """The walk and the generated decoder, JSON writer and encoder give what the reference parser and builder give."""
    if can_be_walked(schema):
        assert_agreement(schema, [bytes(data)], may_give_up=True)
    reference, fast = schema.explain(data), schema.accept(data)
    assert (fast is None) == (first_error(reference.findings) is not None), "one reader accepts and one refuses"
    if fast is not None:
        assert schema.inspect(data) == (fast, reference.findings)
        assert fast == reference.message
        assert json.loads(schema.to_json(fast)) == schema.to_fields(reference.message)
        encoded = schema.encode(fast, size=size)
        assert encoded == schema.build_slowly(fast, size=size)
        assert schema.accept(encoded) == fast if schema.bit_level else encoded == data


def can_be_shown(record: captures.Record, *, tree: bool = True) -> None:
    display = _DISPLAYS[sum(len(layer.data) for layer in record.layers) % 2]
    assert display.line(record).strip()
    assert not tree or len(list(display.tree(record))) > len(record.findings)
    assert len(record.to_json(display.audience.lang)["findings"]) == len(record.findings)


def frame_is_handled(data: bytes, codec: str | None, *, exact: bool = True, **options: object) -> list[captures.Record]:
    """It decodes without raising, can be shown in each form, and its JSON encodes to the same bytes."""
    records = list(captures.read(data, codec=codec, **options))
    for record in records:
        can_be_shown(record)
        if record.layers:
            layer = record.layers[0]
            encoded = encode_record(record.to_json(), {}, force=record.has_error)
            assert encoded.data is not None, encoded.findings
            assert not exact or layer.codec in _INEXACT or encoded.data == layer.data, "it encodes to other bytes"
            half = len(layer.data) // 2
            record.layers = [layer.handler.inspect_start(layer.data[:half], len(layer.data) - half, layer.options)]
            can_be_shown(record, tree=False)
    return records


def cuts_alike(make: Callable[[], object], data: bytes) -> list:
    """A stream gives the same pieces however it was split."""

    def pieces(size: int) -> list:
        cutter = make()
        return [
            piece for at in range(0, len(data), size) for piece in cutter.feed(data[at : at + size])
        ] + cutter.flush()

    whole = pieces(len(data) or 1)
    assert whole == pieces(1 + len(data) % 23)
    return whole


def holds_no_key(text: str) -> None:
    assert not _KEY_PARTS.search(text), "the key is shown"


def command_copes(*arguments: object, stdin: bytes = b"") -> Result:
    """No traceback, a known exit status, a reason for a refusal, and output that is only text and holds no key."""
    result = CliRunner().invoke(railgram, list(map(str, arguments)), input=stdin, catch_exceptions=False)
    assert result.exit_code in (0, 1, 2)
    assert result.exit_code != 2 or result.stderr.strip(), "refused without a word"
    shown = (result.stdout_bytes + result.stderr_bytes).decode()
    assert not (found := _STEERS_A_TERMINAL.search(shown)), f"{found[0]!r} reaches the terminal"
    if not _KEY_PARTS.search(stdin.decode("latin-1")):
        holds_no_key(shown)
    if "json" in arguments:
        decoder, text, at = json.JSONDecoder(parse_constant=_no_json), result.stdout.strip(), 0
        while at < len(text):
            at = decoder.raw_decode(text, at)[1] + 1
    return result


def _no_json(word: str) -> None:
    raise AssertionError(f"{word} is not JSON")


@cache
def _folder() -> Path:
    folder = tempfile.mkdtemp(prefix="railgram-fuzz-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def saved(name: str, data: bytes) -> Path:
    (_folder() / name).write_bytes(data)
    return _folder() / name


class Trickle(io.RawIOBase):
    """A stream that gives a few bytes at a time, as a pipe may."""

    def __init__(self, data: bytes, size: int) -> None:
        self._rest, self._size = io.BytesIO(data), size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: bytearray) -> int:
        return self._rest.readinto(memoryview(buffer)[: self._size])
