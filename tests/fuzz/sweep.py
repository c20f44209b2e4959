"""Damaged files through every command and output format: `python -m tests.fuzz.sweep`. Needs no atheris."""

import csv
import gc
import json
import shlex
import sys
import tempfile
import tomllib
import traceback
from collections.abc import Callable, Iterator
from contextlib import chdir
from functools import cache
from html.parser import HTMLParser
from itertools import count, islice, product, takewhile
from pathlib import Path
from random import Random
from time import process_time
from xml.etree import ElementTree

import click

from tests.fuzz import material
from tests.fuzz.caps import MEMORY_MB, Hang, cap_address_space, peak_mb, time_capped
from tests.fuzz.damaged import damaged_capture
from tests.fuzz.mutations import HOSTILE, damage, damage_document, toml_text
from tests.fuzz.promises import KEY, command_copes, holds_no_key
from tests.fuzz.target import ROOT, documented
from tests.fuzz.targets import line_map

_SQL = "'select * from sip union all by name from findings union all by name from gal'"
# Words in braces are alternatives. Each name of a file is a key of `_INPUTS`, or is an output in `out`.
_LINES = f"""
decode capture --format {{line,tree,json}} --site site.toml
decode capture capture2 --where 'speed > 1 or time = 08:00..08:01' --drop-duplicates
decode capture --as {{rssp1,rssp2,gal,sip,rtp}}
decode frames.txt --format {{line,tree,json}} --layout doors.toml
encode records.json {{--force,--profile=camet}}
info capture --format {{text,json}} --site site.toml
cut capture --incident 1 --output out/cut.pcapng
cut capture --around 3 --where "frame > 1" --output out/cut.pcapng
check capture --where "speed > 0 or frame < 9"
check capture --format {{text,json}} --all --site site.toml
check capture capture2 --html out/a.html --junit out/a.xml --site site.toml
check frames.txt
changes capture --format {{text,json}} --site site.toml -v
changes capture --html out/a.html --knowledge own.toml --site site.toml
diff capture#1 capture2#3 --format {{text,json}} --site site.toml
plot capture --field speed --field sequence_number --field payload[0].7 --output {{out/a.svg,out/a.html}}
plot capture --field switch_state --field protection_section --output out/a.png --site site.toml
site init capture --output out/a.toml --site site.toml
export capture --output out/tables --format {{parquet,csv}} --jobs 1 --site site.toml
query {_SQL} capture --format {{table,json}} --jobs 1 --site site.toml
query {_SQL} capture --format csv --output out/a.csv --jobs 1
voice {{calls,streams}} capture --format {{line,json}} --site site.toml
voice extract capture --output out {{--stereo,--mixed,--joined,--format=json}}
voice gateway capture --output out --format {{line,json}}
wireshark --output out/a.lua --site site.toml --layout doors.toml
balise {{shape,unshape,describe}} telegram.txt
balise {{receive,check}} telegram.txt --format {{text,json}}
balise diff telegram.txt station.toml --format {{text,json}}
balise plot {{telegram.txt,station.toml}} --output out/a.svg
balise build station.toml --format {{text,json}}
balise plan-tsr route.toml --format {{text,json}}
balise plan-transition layout.toml --output out --format {{text,json}}
balise check telegram.txt --map line.bin
map {{show,check}} line.bin --format {{text,json}}
map plot line.bin --output out/a.svg --site site.toml
map build line.json --output out/a.bin
fuzz doors --layout doors.toml --site site.toml --cases 30 --format {{text,json}} --junit out/a.xml
fuzz doors --layout doors.toml --cases 30 --wrap {{rssp1,rssp2}} --output out/a.pcapng
conform doors --layout doors.toml --format json
conform --vectors vectors.jsonl --format {{text,json}} --html out/a.html --junit out/a.xml
track-circuit events records.csv --format {{text,json}} --html out/a.html
track-circuit measure rail.wav --format {{text,json}}
"""


def _expand(line: str) -> list[str]:
    words = (word[1:-1].split(",") if word.startswith("{") else [word] for word in shlex.split(line))
    return [shlex.join(choice) for choice in product(*words)]


COMMANDS = [command for line in _LINES.strip().splitlines() for command in _expand(line)]


@cache
def _site() -> bytes:
    """The sample's, with a key, and a hostile name for everything."""
    site = tomllib.loads(material.SAMPLE.with_suffix(".toml").read_text("utf-8"))
    for device in site["devices"]:
        device["name"], device["name_zh"] = HOSTILE + device["name"], HOSTILE + device["name"] + "设备"
    site["sections"] = dict.fromkeys(site["sections"], HOSTILE)
    site["networks"] = {HOSTILE + name: network for name, network in site["networks"].items()}
    return toml_text(site | {"name": HOSTILE, "keys": {"kmac": KEY}}).encode()


@cache
def _made_by(command: str, stdin: bytes = b"") -> bytes:
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        result = command_copes(*command.split(), stdin=stdin)
        return result.stdout_bytes or Path("made").read_bytes()


def _frames() -> bytes:
    return "".join(record.layers[0].data.hex() + "\n" for record in material.sample_records()).encode()


def _damaged(make: Callable[[], bytes], spoil: Callable = damage, share: float = 1) -> Callable[[int], bytes]:
    return lambda seed: spoil(make(), rng) if (rng := Random(seed)).random() < share else make()


def _damage_header(data: bytes, rng: Random) -> bytes:
    return damage(data[:48], rng) + data[48:]


def _example(name: str, share: float = 1) -> Callable[[int], bytes]:
    return _damaged(lambda: documented(name), damage_document, share)


def _vectors(seed: int) -> bytes:
    rng = Random(seed)
    lines = rng.choice(sorted((ROOT / "tests" / "vectors").iterdir())).read_bytes().splitlines()
    sound, other = rng.choices(lines, k=2)
    named = json.dumps(json.loads(other) | {"id": HOSTILE}).encode()
    return b"\n".join((sound, damage_document(named, rng)))


_INPUTS: dict[str, Callable[[int], bytes]] = {
    "capture": cache(damaged_capture),
    "capture2": lambda seed: damaged_capture(seed * 7 + 3, 100),
    "site.toml": _damaged(_site, damage_document, 0.1),
    "frames.txt": _damaged(_frames),
    "records.json": _damaged(lambda: _made_by("decode - --format json", _frames())),
    "vectors.jsonl": _vectors,
    "telegram.txt": _damaged(lambda: _made_by("balise build -", documented("station.toml")), share=0.7),
    "line.bin": _damaged(line_map.small_map, line_map.spoil_map),
    "line.json": _damaged(line_map.small_document, damage_document),
    "rail.wav": _damaged(lambda: _made_by("track-circuit generate 1700-1:L:2 --output made"), _damage_header),
    "records.csv": _damaged(lambda: documented("records.csv").replace(b"1G", HOSTILE.encode())),
    **{name: _example(name) for name in ("station.toml", "route.toml", "layout.toml")},
    **{name: _example(name, 0.2) for name in ("doors.toml", "own.toml")},
}


class _NoInjectedElement(HTMLParser):
    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        assert "onerror" not in dict(attrs), "text became HTML"


def stays_text(path: Path) -> None:
    text = path.read_bytes().decode("utf-8-sig", "replace")
    holds_no_key(text)
    if path.suffix == ".html":
        _NoInjectedElement().feed(text)
    elif path.suffix in (".xml", ".svg"):
        assert not [element for element in ElementTree.parse(path).iter() if "onerror" in element.attrib]
    elif path.suffix == ".csv":
        cells = (cell for row in csv.reader(text.splitlines(keepends=True)) for cell in row)
        assert not [cell for cell in cells if cell.startswith(("=", "@"))], "text became a formula"
    elif path.suffix == ".toml":
        tomllib.loads(text)


def run(command: str, seed: int, folder: Path) -> int:
    """One command in an empty folder, on the inputs that the seed gives. Returns its exit status."""
    words = [*shlex.split(command), "--lang", Random(f"{seed}{command}").choice(("en", "zh"))]
    given = {name: _INPUTS[name](seed) for name in (word.partition("#")[0] for word in words) if name in _INPUTS}
    for name, data in given.items():
        (folder / name).write_bytes(data)
    (folder / "out").mkdir()
    with chdir(folder):
        status = command_copes(*words).exit_code
    assert {path.name: path.read_bytes() for path in folder.iterdir() if path.name != "out"} == given
    for path in (folder / "out").rglob("*"):
        assert path.name.isprintable()
        if path.is_file() and path.suffix not in (".wav", ".pcapng"):
            stays_text(path)
    return status


def _rounds(first: int, most: int | None, seconds: float) -> Iterator[int]:
    """The seeds. Time is counted from the end of the first round, in which libraries load and kernels compile."""
    yield first
    gc.freeze()  # A collection would otherwise walk through those libraries after every run.
    end = process_time() + seconds
    yield from takewhile(lambda _: most or process_time() < end, islice(count(first + 1), most and most - 1))


@click.command()
@click.option("--seconds", type=float, default=180, show_default=True, help="Of CPU time, after which no round starts.")
@click.option("--rounds", type=click.IntRange(1), help="Seeds to try, however long they take.")
@click.option("--seed", type=int, default=0, help="The first seed.")
@click.option("--only", default="", metavar="TEXT", help="Only commands that start with this.")
def main(seconds: float, rounds: int | None, seed: int, only: str) -> None:
    """Exits with 1 if a promise was broken."""
    commands = [command for command in COMMANDS if command.startswith(only)]
    if not commands:
        raise click.BadParameter("no command starts with it", param_hint="--only")
    faults, statuses = 0, [0, 0, 0]
    cap_address_space()
    for number in _rounds(seed, rounds, seconds):
        for command in commands:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    with time_capped():
                        statuses[run(command, number, Path(folder))] += 1
                except (Exception, Hang):
                    faults += 1
                    click.echo(f"--seed {number} --rounds 1 --only {shlex.quote(command)}\n{traceback.format_exc(-6)}")
            gc.collect()  # The cap on memory is for one run.
    runs = sum(statuses) + faults
    click.echo(f"{runs:,} runs; by exit status 0, 1 and 2: {statuses}; {faults} faults; peak {peak_mb()} MB")
    sys.exit(faults > 0 or peak_mb() > MEMORY_MB)


if __name__ == "__main__":
    main()
