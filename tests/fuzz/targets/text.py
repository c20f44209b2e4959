"""What people paste and type: hex, text in any encoding, `--where` conditions and track-circuit records."""

import io
import json
from base64 import b64encode
from collections.abc import Iterator
from contextlib import suppress

from railgram.analysis.where import record_filter
from railgram.captures import Site
from railgram.schema import InputError
from railgram.support.hextext import NO_FRAME, HexError, hex_frames, parse_hex
from railgram.support.userfiles import decode_text, parse_toml_or_json, text_lines
from tests.fuzz.material import sample_records
from tests.fuzz.promises import command_copes
from tests.fuzz.target import Part, Target, documented

_CONDITIONS = (
    "speed > 500 and not (gal.sequence = 100..200 or error)",
    "driving_mode = RM, EUM or device = 0x02000012",
    "time = 08:14..08:15 or time > 2026-03-01T08:14:07.5Z or time < 2026-03-01 08:14+08:00",
    "user_data ~ '0102' and mac != invalid or finding = gal.illegal_value",
    "train_control or rssp2 or frame <= 1e3 or source = 192.0.2.1:50000 or port = 1.5 or vlan >= 7",
)


def _hex(data: bytes) -> None:
    """Each line gives bytes or says why not, and those bytes read the same when written plainly."""
    frames = list(hex_frames(text_lines(io.BytesIO(data)), odd=len(data) % 2 == 0))
    numbered = [frame.ordinal for frame in frames if not frame.finding or frame.finding.code != NO_FRAME]
    assert numbered == list(range(1, len(numbered) + 1))
    assert all(frame.finding or parse_hex(frame.data.hex()) == frame.data for frame in frames)
    with suppress(HexError):
        parse_hex(decode_text(data))


def _hex_seeds() -> Iterator[bytes]:
    frame = sample_records()[0].layers[0].data[:40]
    rows = [(at, frame[at : at + 16]) for at in range(0, len(frame), 16)]
    texts = [
        f"# 注释\n{frame.hex()}\r\n{frame.hex(':').upper()}  // again\n{b64encode(frame).decode()}",
        "{" + ", ".join(f"0x{byte:02x}" for byte in frame) + "};\n" + repr(frame) + "\n０１ ＡＢ，cd",
        "".join(f"{at:04x}  {row.hex(' '):48}  {'.' * len(row)}\n" for at, row in rows),
        "08:00:00.1 IP a > b\n" + "".join(f"\t0x{at:04x}:  {row.hex(' ', 2)}\n" for at, row in rows),
        "".join(f"{at:08x}  {row.hex(' '):48}  |{'.' * len(row)}|\n" for at, row in rows) + "*\n00000100\n",
    ]
    yield from (text.encode() for text in texts)
    yield from (texts[0].encode(encoding) for encoding in ("utf-16", "utf-16-be", "utf-32", "gb18030", "utf-8-sig"))


def _log(data: bytes) -> None:
    command_copes(("decode", "check")[len(data) % 2], "-", stdin=data)


def _log_seeds() -> Iterator[bytes]:
    frames = [record.layers[0].data for record in sample_records() if record.layers[0].codec == "rssp1"][:2]
    first, second = (frame.hex(" ") for frame in frames)
    yield f"[23:59:59.9]收←◆{first[:30]}\n[00:00:00.1]收←◆{first[30:]}\n[00:00:00.2]发→◇{second} □\n".encode("gbk")
    yield f"[2025-03-03 08:00:00.250]# RECV HEX FROM 192.0.2.7 :7788>\n{first}\n\n1,8:00:01,TX,{second}\n".encode()
    yield f"char a[] = {{ /* b */\n0x{first.replace(' ', ', 0x')}\n}};\n".encode()
    yield f"Title\n1740960000.25 CH1 Recv[26]: {first[:30]}\n  {first[30:]}\n[ 1.5]\nTX: {second} OK\n".encode()
    yield b"".join(frames).hex("\n", -30).encode()
    yield frames[0][9:] + b"\0\1".join(frames) + frames[1][:20]


def _document(data: bytes) -> None:
    with suppress(InputError):
        assert isinstance(parse_toml_or_json(decode_text(data), "file"), dict | list)


def _where(data: bytes) -> None:
    """A condition is refused when it is read, or else gives a verdict on every record."""
    try:
        wanted = record_filter([data.decode(errors="surrogateescape")], Site())
    except InputError:
        return
    assert {wanted(record) for record in sample_records()[::6]} <= {True, False}


def _records(data: bytes) -> None:
    command_copes("track-circuit", "events", "-", "--format", ("text", "json")[len(data) % 2], stdin=data)


def _record_seeds() -> list[bytes]:
    table = documented("records.csv")
    rows = [
        {"time": f"2026-03-01T08:14:0{n}Z", "class": "tcc_in", "section": "1G", "low": low}
        for n, low in enumerate(("L", 26.8))
    ]
    dated = table.replace(b"\n0,", b"\n13/02/2026 23:59:59.5,").replace(b"\n10.0", b"\n2026-02-14 0:00:01")
    return [table, dated.replace(b",", b";"), "\n".join(map(json.dumps, rows)).encode()]


TARGETS = {
    "text": Target(
        (
            Part("hex", _hex, _hex_seeds),
            Part("log", _log, _log_seeds),
            Part("toml", _document, lambda: [documented("route.toml"), "a ＝ “b”\n".encode(), b'{"a": [1.5]}']),
            Part("where", _where, lambda: map(str.encode, _CONDITIONS)),
            Part("records", _records, _record_seeds),
        ),
        longest=1024,
    )
}
