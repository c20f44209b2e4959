"""The whole plugin under Lua 5.2 and 5.4, held to the reference parser on random messages, sound and damaged."""

import random
import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from railgram.captures import Site
from railgram.captures.registry import codec_named
from railgram.dissectors.wireshark import lua
from railgram.protocols.cbtc.profiles import PROFILES
from railgram.schema import Message
from railgram.schema.generate.examples import example, kinds
from tests.dissectors.support import damaged, documented_layout, write_plugin
from tests.support import program

CODECS = ("rssp1", "fsfb2", "rssp2", "gal", "ats-ats", "doors")
PORTS = {name: 7000 + place for place, name in enumerate(CODECS)}


def cases(profile):
    rng = random.Random(8)
    for name in CODECS:
        schema = codec_named(name).schema({"profile": profile})
        for kind in kinds(schema):
            for _ in range(2):
                data = example(schema, rng, kind, quiet=False)[1]
                for each in (data, *(damaged(data, rng) for _ in range(4))):
                    # A sound frame with bytes after it is two frames in a datagram.
                    if name in ("fsfb2", "gal", "doors") or not any(schema.accept(each[:-n]) for n in range(1, 4)):
                        yield name, each, schema.explain(each)


def reference(name, parsed):
    shown = [
        (
            f"{name}.{span.step.name}",
            span.value.to_bytes(12) if span.end - span.start == 96 and span.step.name == "unused" else span.value,
        )
        for span in parsed.spans
        if not isinstance(span.value, Message) and span.value != b""
    ]
    return shown, Counter(finding.code for finding in parsed.findings)


def from_lua(name, line, like):
    words = [word for word in line.split() if word.lstrip("!").startswith(f"{name}.") and ".status=" not in word]
    pairs = [word.split("=") for word in words if word[0] != "!"]
    values = [
        (key, bytes.fromhex(text) if isinstance(dict(like).get(key), bytes) else int(text, 0)) for key, text in pairs
    ]
    return values, Counter(word[1:] for word in words if word[0] == "!")


@pytest.mark.parametrize("profile", PROFILES)
def test_both_luas_give_the_reference_parsers_values_and_findings(tmp_path, profile):
    ports = [{"port": port, "codec": name} for name, port in PORTS.items()]
    plugin = write_plugin(tmp_path, Site({"ports": ports}, layouts=[documented_layout(tmp_path)]), profile=profile)
    drawn = list(cases(profile))
    lines = "".join(f"{PORTS[name]} {name} {data.hex()}\n" for name, data, _ in drawn)
    assert sum(bool(parsed.findings) for _, _, parsed in drawn) > 400
    for interpreter in ("lua5.2", "lua5.4"):
        command = [program(interpreter), Path(__file__).with_name("stand_in.lua"), plugin]
        result = subprocess.run(command, input=lines, capture_output=True, text=True, check=False)
        assert result.stderr == ""
        for (name, data, parsed), line in zip(drawn, result.stdout.splitlines(), strict=True):
            wanted = reference(name, parsed)
            assert from_lua(name, line, wanted[0]) == wanted, (interpreter, name, data.hex())


@pytest.mark.parametrize("pattern", [rb"[ -~]{4}|\xff{4}", rb"(\d{2,3})?", rb"[0-9A-Za-z ]*", rb"a.[^\]%]+", rb"\0-\^"])
def test_patterns_match_what_the_regular_expression_does(pattern):
    rng = random.Random(8)
    texts = [bytes(rng.choices(b"19a ]%-^\0\xff\n", k=rng.randrange(5))) for _ in range(400)] + [b"\xff" * 4, b"\0-^"]
    script = f"""for _, text in ipairs({lua.literal(texts)}) do
        local found = false
        for _, pattern in ipairs({lua.literal(lua.patterns(pattern))}) do found = found or text:find(pattern) ~= nil end
        print(found)
    end"""
    wanted = [str(bool(re.fullmatch(pattern, text, re.DOTALL))).lower() for text in texts]
    assert "true" in wanted
    for interpreter in ("lua5.2", "lua5.4"):
        result = subprocess.run([program(interpreter), "-"], input=script, capture_output=True, text=True, check=True)
        assert result.stdout.split() == wanted
