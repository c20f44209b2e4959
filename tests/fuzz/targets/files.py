"""The files that users write, each given to the command that reads it."""

import io
import json
import tomllib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from random import Random

from railgram import captures, telegrams
from railgram.captures.layouts.loading import own_codecs
from railgram.dissectors.wireshark import plugin_source
from railgram.harness.scenario import Scenario, shipped
from railgram.harness.simulator import simulate
from railgram.protocols.voice import rtcp
from railgram.schema import InputError
from railgram.support.userfiles import decode_text, parse_toml
from railgram.telegrams.describe import describe
from railgram.telegrams.schemas import DIALECTS, schema_for
from tests.fuzz import material
from tests.fuzz.mutations import damage_document, toml_text
from tests.fuzz.promises import command_copes, frame_is_handled, readers_agree, saved
from tests.fuzz.target import ROOT, Part, Target, documented

_DOORS = bytes.fromhex("d001090003ffe7020609a1f9")


def _output(data: bytes, *forms: str) -> list[str]:
    """The input's length picks the form and the language, so that a run tries them all."""
    return ["--format", forms[len(data) % len(forms)], "--lang", ("en", "zh")[len(data) // len(forms) % 2]]


@cache
def _capture() -> bytes:
    frames = material.sample_frames()
    return material.pcapng([*(frames[record.frame - 1] for record in material.sample_records()[:24]), *frames[-4:]])


def _site(data: bytes) -> None:
    command = ("decode", "line"), ("info", "text"), ("changes", "text")
    name, form = command[len(data) // 4 % len(command)]
    command_copes(name, "-", "--site", saved("site.toml", data), *_output(data, form, "json"), stdin=_capture())


def _sites() -> list[bytes]:
    more = {
        "options": {"dwell_bytes": 2, "extension_types": [768], "expect_data_version": 1, "SID": [1, 2], "T": [3, 4]},
        "voice": {"payload_types": {"101": "telephone-event"}},
        "events": tomllib.loads(documented("own.toml").decode()),
    }
    return [documented("site.toml"), material.SAMPLE.with_suffix(".toml").read_bytes(), toml_text(more).encode()]


def _layout(data: bytes) -> None:
    """A layout is refused when it is loaded, or else every reader that is derived from it works."""
    try:
        site = captures.Site(layouts=[saved("layout.toml", data)])
        (codec,) = own_codecs(site)
    except InputError:
        return
    schema, rng = codec.schema({}), Random(len(data))
    for frame in (_DOORS, b"\xd0\2\6\2" + bytes(5), bytes(8), rng.randbytes(rng.randrange(1, 20))):
        readers_agree(schema, frame)
        frame_is_handled(frame, codec.name, exact=not schema.bit_level, site=site)
    if len(data) % 16 == 0:
        assert codec.name in plugin_source(site)


def _knowledge(data: bytes) -> None:
    knowledge = saved("own.toml", data)
    if b"section" in data and b"train" not in data:
        command, source = ["track-circuit", "events"], documented("records.csv")
    else:
        command, source = ["changes"], _capture()
    command_copes(*command, "-", "--knowledge", knowledge, *_output(data, "text", "json"), stdin=source)


def _knowledge_bases() -> Iterator[bytes]:
    yield documented("own.toml")
    for path in sorted((ROOT / "captures" / "changes").glob("*.toml")):
        base = tomllib.loads(path.read_text("utf-8"))
        for event in base["event"][:12:2]:
            yield toml_text({"windows": base.get("windows", {}), "event": [event]}).encode()


def _balise(name: str, *more: str) -> Callable[[bytes], None]:
    return lambda data: command_copes(
        "balise", name, "-", *more[: len(data) // 4 % 2], *_output(data, "text", "json"), stdin=data
    )


def _telegrams() -> Iterator[bytes]:
    yield documented("station.toml")
    for dialect in DIALECTS:
        for user in islice(material.examples(schema_for(dialect), 830), 0, 24, 3):
            yield "\n".join(describe(telegrams.decode(user, dialect=dialect), dialect, "en")).encode()


def _scenario(data: bytes) -> None:
    """A scenario is refused when it is read, or else it runs."""
    try:
        scenario = Scenario.from_mapping(parse_toml(decode_text(data), "scenario"))
    except InputError:
        return
    if len(scenario.plan.devices) <= 12:
        others = [io.BytesIO() for _ in scenario.recording.files[1:]]
        run = simulate(replace(scenario, duration=min(scenario.duration, 1.0)), io.BytesIO(), others=others)
        assert len(run.site().devices) == len(scenario.plan.devices)


def _scenarios() -> list[bytes]:
    return [documented("tunnel.toml"), documented("rig.toml"), *map(str.encode, shipped().values())]


def _encode(data: bytes) -> None:
    command_copes("encode", "-", *["--force"] * (len(data) % 2), stdin=data)


def _stored_records() -> Iterator[bytes]:
    yield documented("brake.toml")
    user = next(material.examples(schema_for("ctcs"), 830))
    frames = (user, material.call()[2], material.media()[0], next(material.examples(rtcp.SCHEMA)))
    for record in [*material.sample_records()[::3], *captures.read(*frames)]:
        yield json.dumps(record.to_json()).encode()


def _file(name: str, check: Callable[[bytes], None], seeds: Callable[[], Iterable[bytes]]) -> Part:
    return Part(name, check, seeds, damage_document)


TARGETS = {
    "site": Target(
        (
            _file("site", _site, _sites),
            _file("layout", _layout, lambda: [documented("doors.toml")]),
            _file("knowledge", _knowledge, _knowledge_bases),
        ),
        longest=16384,
    ),
    "descriptions": Target(
        (
            _file("telegram", _balise("build", "--force"), _telegrams),
            _file("tsr", _balise("plan-tsr", "--compare"), lambda: [documented("route.toml")]),
            _file("transition", _balise("plan-transition"), lambda: [documented("layout.toml")]),
            _file("scenario", _scenario, _scenarios),
            _file("encode", _encode, _stored_records),
        ),
        longest=16384,
    ),
}
