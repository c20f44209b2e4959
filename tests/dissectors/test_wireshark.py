"""The plugin in real tshark, against our own decoder."""

import os
import random
import subprocess
from collections import defaultdict

import pytest

from railgram import captures
from railgram.captures import Site
from railgram.captures.registry import codec_named
from railgram.dissectors.pyshark import packets
from railgram.schema.generate.examples import example, kinds
from railgram.schema.summaries import Audience
from tests.dissectors.support import (
    BENCH,
    PEER,
    all_vectors,
    columns,
    comparable,
    damaged,
    datagram,
    decoded_values,
    documented_layout,
    door_capture,
    in_rsd,
    layout_options,
    stream_frames,
    tshark,
    vector_frames,
    write_frames,
    write_plugin,
)
from tests.dissectors.test_layouts import RICH, rich_payload
from tests.support import RAILGRAM, program, run, shared

ERROR = "8388608"
HEURISTICS_FIRST = ("-o", "tcp.try_heuristic_first:TRUE")


@pytest.fixture(scope="module")
def plugin(tmp_path_factory):
    program("tshark")
    return write_plugin(tmp_path_factory.mktemp("plugin"))


def vector(name):
    return bytes.fromhex(next(v["hex"] for v in all_vectors("hex") if v["id"] == name))


def by_options(cases):
    groups = defaultdict(list)
    for case in cases:
        groups[tuple(layout_options(case).items())].append(case)
    return groups


def parsed(text, like):
    return text.replace(":", "") if isinstance(like, str) else int(text, 0)


def pyshark_values(packet, codec, name, like):
    fields = [layer.get_field(f"{codec}.{name}") for layer in packet.get_multiple_layers(codec)]
    return [parsed(each.show, like) for field in fields if field for each in field.all_fields]


def assert_pyshark_agrees(capture, site=None, **options):
    wanted, seen = decoded_values(capture, site=site, **options), 0
    for packet in packets(capture, site=site, **options):
        ours = wanted[int(packet.number)]
        assert {key: pyshark_values(packet, *key, values[0]) for key, values in ours.items()} == ours
        seen += bool(ours)
    assert seen == sum(map(bool, wanted.values())) > 0


def assert_tshark_agrees(capture, plugin, *more, **options):
    """The same as through pyshark, but fast enough for long recordings; and no other frame may be dissected."""
    wanted = decoded_values(capture, **options)
    likes = {key: values[0] for frame in wanted.values() for key, values in frame.items()}
    assert likes
    for number, row in enumerate(columns(capture, plugin, *map(".".join, likes), more=more), 1):
        cells = zip(likes, row, strict=True)
        assert {key: [parsed(text, likes[key]) for text in cell.split(",")] for key, cell in cells if cell} == dict(
            wanted[number]
        ), number


def test_every_valid_vector_through_pyshark(tmp_path):
    for options, cases in by_options(all_vectors("fields")).items():
        capture = write_frames(tmp_path / "vectors.pcapng", vector_frames(cases))
        for case, packet in zip(cases, packets(capture, **dict(options)), strict=True):
            wanted = defaultdict(list)
            for name, value in comparable(case["fields"]):
                wanted[name].append(value)
            found = {name: pyshark_values(packet, case["codec"], name, values[0]) for name, values in wanted.items()}
            assert found == wanted, case["id"]


def test_profile_is_found_without_being_told(tmp_path, plugin):
    cases = [case for case in all_vectors("fields") if set(layout_options(case)) == {"profile"}]
    capture = write_frames(tmp_path / "vectors.pcapng", vector_frames(cases))
    for case, (info, severities) in zip(
        cases, columns(capture, plugin, "_ws.col.Info", "_ws.expert.severity"), strict=True
    ):
        assert ERROR not in severities, (case["id"], info)


@pytest.mark.parametrize("name", BENCH[:1])
def test_bench_recordings_through_pyshark(name):
    assert_pyshark_agrees(shared(f"samples/bench/{name}.pcapng"))


@pytest.mark.parametrize("name", BENCH)
def test_bench_recordings_with_the_ports_of_fsfb2(name, tmp_path):
    site = Site({"ports": [{"port": [40000, 40001], "codec": "rssp1", "prefix": 30}]})
    assert_tshark_agrees(shared(f"samples/bench/{name}.pcapng"), write_plugin(tmp_path, site), site=site)


@pytest.mark.parametrize(("name", "wrapped"), [("mixed-fsfb2", 118), ("fsfb2-alignment", 138)])
def test_fsfb2_is_found_with_no_site_file(name, wrapped, plugin):
    capture = shared(f"samples/bench/{name}.pcapng")
    assert_tshark_agrees(capture, plugin)
    assert sum(":fsfb2:rssp1" in protocols for (protocols,) in columns(capture, plugin, "frame.protocols")) == wrapped


@pytest.mark.parametrize("lang", ["en", "zh"])
@pytest.mark.parametrize("profile", ["dbj50", "camet"])
def test_info_column_says_what_decode_says_of_every_message(tmp_path, profile, lang):
    rng, frames, wanted = random.Random(8), [], []
    ports = {name: 7000 + place for place, name in enumerate(("rssp1", "fsfb2", "rssp2", "gal", "ats-ats"))}
    for name, port in ports.items():
        codec = codec_named(name)
        schema = codec.schema({"profile": profile})
        for kind in kinds(schema) * 4:
            layer = codec.inspect(example(schema, rng, kind, quiet=False)[1], {"profile": profile})
            layer.notes = None  # The plugin has no keys, and so says nothing of MACs.
            if len(layer.data) < 1400 and len(getattr(layer.message, "messages", ())) <= 16:
                frames.append(datagram(layer.data, port))
                wanted.append(codec.summary(layer, Audience(lang)))
    site = Site({"ports": [{"port": port, "codec": name} for name, port in ports.items()]})
    plugin = write_plugin(tmp_path, site, profile=profile, lang=lang)
    rows = columns(write_frames(tmp_path / "all.pcapng", frames), plugin, "_ws.col.Info")
    assert [info.partition(" / ")[0] for (info,) in rows] == wanted
    assert len(wanted) > 250


@pytest.mark.parametrize("name", PEER)
def test_recordings_of_an_independent_rssp2_stack(name, plugin):
    assert_tshark_agrees(shared(f"samples/rssp2-peer-{name}.pcap"), plugin)


def test_simulated_line(simulated_line, plugin):
    assert_pyshark_agrees(simulated_line)
    assert_tshark_agrees(simulated_line, plugin, "-2")


def test_own_layouts(tmp_path):
    (rich := tmp_path / "rich.toml").write_text('name = "data"\ncarried_in = "rssp1"\n' + RICH)
    assert_pyshark_agrees(door_capture(tmp_path), Site(layouts=[documented_layout(tmp_path)]))

    # Wireshark has a protocol named data.
    capture = write_frames(tmp_path / "rich.pcapng", [datagram(in_rsd(rich_payload()))])
    names = [
        f"railgram_data.{name}" for name in ("big", "debt", "words", "lamps", "x", "y", "label", "tail", "crc.status")
    ]
    assert columns(capture, write_plugin(tmp_path, Site(layouts=[rich])), *names) == [
        [str(2**64 - 2), str(-(2**32) - 3), "5,6", "0,1,2", "-1", "5", "6869", "-2", "1"]
    ]


def test_bad_vectors_raise_expert_info_on_the_field_at_fault(tmp_path):
    unkeyed = [case for case in all_vectors("reject") if not {"SID", "kmac"} & set(case.get("options", ()))]
    for options, cases in by_options(unkeyed).items():
        ports = [{"port": 7000 + n, "codec": name} for n, name in enumerate(("rssp1", "rssp2", "gal", "ats-ats"))]
        port_of = {port["codec"]: port["port"] for port in ports}
        frames = [datagram(bytes.fromhex(case["hex"]), port_of[case["codec"]]) for case in cases]
        plugin = write_plugin(tmp_path, Site({"ports": ports}), **{"profile": "dbj50", **dict(options)})
        rows = columns(write_frames(tmp_path / "bad.pcapng", frames), plugin, "_ws.expert.message")
        for case, (messages,) in zip(cases, rows, strict=True):
            assert f"{case['reject']} at byte" in messages, case["id"]


def test_damaged_frames_raise_no_lua_error(tmp_path, plugin):
    shared("vectors")  # needs the recorded frames too
    rng, frames = random.Random(8), []
    for port, case in enumerate(all_vectors("fields"), 50100):
        sound = bytes.fromhex(case["hex"])
        spoilt = [sound, *(damaged(sound, rng) for _ in range(8)), sound]
        if case["codec"] in ("rssp2", "ats-ats"):
            frames += stream_frames(spoilt, source_port=port)
        frames += [datagram(in_rsd(data) if case["codec"] == "gal" else data, source_port=port) for data in spoilt]
    capture = write_frames(tmp_path / "damaged.pcapng", frames)
    assert sum(ERROR in severities for (severities,) in columns(capture, plugin, "_ws.expert.severity")) > 700
    text = tshark(capture, plugin, "-V", "-2", "-o", "railgram.language:zh")
    assert "Lua Error" not in text and "Dissector bug" not in text


def test_snapped_frames_are_not_called_damaged(tmp_path, plugin):
    shared("vectors")  # needs the recorded frames too
    capture = write_frames(tmp_path / "whole.pcapng", vector_frames(all_vectors("fields")))
    for size in (43, 55, 60, 70):
        subprocess.run([program("editcap"), "-s", str(size), capture, tmp_path / "cut.pcapng"], check=True)
        rows = columns(tmp_path / "cut.pcapng", plugin, "_ws.expert.severity", "rssp1.snapped")
        assert not any(ERROR in severities for severities, _ in rows)
    assert sum(bool(snapped) for _, snapped in rows) > 90


@pytest.mark.parametrize("codec", ["rssp2", "ats-ats"])
@pytest.mark.parametrize("size", [1, 7, 61, 1400])
def test_tcp_is_reassembled_however_it_is_cut(tmp_path, plugin, codec, size):
    frames = [bytes.fromhex(case["hex"]) for case in all_vectors("fields") if case["codec"] == codec]
    stream = b"".join(frames[: 4 if size == 1 else None])
    segments = [stream[at : at + size] for at in range(0, len(stream), size)]
    assert_tshark_agrees(write_frames(tmp_path / "cut.pcapng", stream_frames(segments)), plugin)


def test_stream_goes_on_after_bytes_that_start_no_frame(tmp_path, plugin):
    shared("vectors")  # needs the recorded frames too
    first, second = vector("cr-au1"), vector("cc-au2")
    capture = write_frames(tmp_path / "junk.pcapng", stream_frames([first, b"\x40" * 15 + second], handshake=False))
    assert columns(capture, plugin, "rssp2.packet_type", "rssp2.skipped") == [["1", ""], ["2", "1"]]
    assert "[15 bytes skipped]" in tshark(capture, plugin)
    assert "[跳过15字节]" in tshark(capture, plugin, "-o", "railgram.language:zh")


def test_udp_ports_of_other_protocols_are_searched_too(tmp_path, plugin):
    frames = [datagram(in_rsd(b"x"), port) for port in (53, 53, 123, 5060)]
    capture = write_frames(tmp_path / "ports.pcapng", frames)
    assert_tshark_agrees(capture, plugin)
    assert_tshark_agrees(capture, plugin, "-2")


def test_tcp_ports_of_other_protocols_need_a_preference_or_the_site_file(tmp_path, plugin):
    stream = b"".join(bytes.fromhex(case["hex"]) for case in all_vectors("fields") if case["codec"] == "rssp2")
    segments, ports = [stream[at : at + 61] for at in range(0, len(stream), 61)], (502, 8080, 443)
    frames = [frame for port in ports for frame in stream_frames(segments, port)]
    capture = write_frames(tmp_path / "ports.pcapng", frames)
    assert_tshark_agrees(capture, plugin, *HEURISTICS_FIRST)
    assert_tshark_agrees(capture, plugin, *HEURISTICS_FIRST, "-2")
    assert_pyshark_agrees(capture)
    (site := tmp_path / "site.toml").write_text("".join(f'[[ports]]\nport = {n}\ncodec = "rssp2"\n' for n in ports))
    assert_tshark_agrees(capture, write_plugin(tmp_path, site))


def test_other_traffic_is_left_alone(tmp_path, plugin):
    (empty := tmp_path / "empty.lua").write_text("")
    for name in (
        "voice/sip-register-calls-mixed-traffic.pcap",
        "voice/call-pcma-sip-tcp.pcap",
        "containers/gzip-http.pcapng.gz",
    ):
        capture, names = shared(f"samples/public/{name}"), ("frame.protocols", "_ws.col.Info")
        for more in ((), HEURISTICS_FIRST):
            assert columns(capture, plugin, *names, more=more) == columns(capture, empty, *names, more=more)


def authority():
    case = next(v for v in all_vectors("fields") if v["codec"] == "gal" and "protection_section" in dict(v["fields"]))
    return bytes.fromhex(case["hex"]), dict(case["fields"])


def test_site_names_language_and_profile(tmp_path):
    data, fields = authority()
    key = "5a" * 24
    name = 'ZC "1" ]] \\ %s\n'
    devices = [{"name": name + "!", "name_zh": "一号ZC", "id": fields["source_id"]}]
    site = Site({"devices": devices, "sections": {str(fields["protection_section"]): "T7"}, "keys": {"kmac": key}})
    plugin, capture = write_plugin(tmp_path, site), write_frames(tmp_path / "ma.pcapng", [datagram(in_rsd(data))])
    assert key not in plugin.read_text(encoding="utf-8").lower()

    english = tshark(capture, plugin, "-Y", 'gal.train_control && gal.protection_section == "T7"')
    assert 'ZC "1" ]] \\ %s' in english
    assert f"train_control (end of authority T7+{fields['protection_offset'] / 100:.2f}m" in english
    chinese = tshark(capture, plugin, "-V", "-o", "railgram.language:zh")
    assert "源ID source_id: 一号ZC" in chinese

    profile = next(iter(captures.read(capture))).layer("gal").options["profile"]
    for chosen in ("dbj50", "camet"):
        ((info,),) = columns(capture, plugin, "_ws.col.Info", more=("-o", f"railgram.profile:{chosen}"))
        assert f"[{chosen}]" in info and ("bad length" in info) == (chosen != profile)


def test_every_field_has_one_filter_name_of_one_type(plugin):
    command = [program("tshark"), "-G", "fields", "-X", f"lua_script:{plugin}"]
    listed = [
        line.split("\t")
        for line in subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    ]
    types = defaultdict(set)
    for row in listed:
        if row[0] == "F" and row[2].startswith(("rssp1.", "rssp2.", "gal.", "ats-ats.")):
            types[row[2]].add(row[3])
    assert all(len(found) == 1 for found in types.values())
    assert (types["gal.switch_count"], types["ats-ats.dual_net_sequence"]) == ({"FT_UINT16"}, {"FT_UINT64"})
    schema = codec_named("rssp2").schema({})
    for kind in schema.layouts.concrete(schema.root):
        assert {f"rssp2.{name}" for name in schema.layouts.layout(kind).fields} <= types.keys()


@pytest.mark.skipif(os.name == "nt", reason="the folder comes from APPDATA there")
def test_install_puts_it_where_tshark_looks_and_a_second_copy_does_no_harm(tmp_path, plugin):
    home = {key: value for key, value in os.environ.items() if not key.startswith(("XDG", "WIRESHARK"))}
    home["HOME"] = str(tmp_path)
    subprocess.run([*RAILGRAM, "wireshark", "--install"], env=home, check=True, capture_output=True)
    capture = write_frames(tmp_path / "one.pcapng", [datagram(in_rsd(b"x"))])
    for more in ([], ["-X", f"lua_script:{plugin}"]):
        command = [program("tshark"), "-n", "-r", capture, "-T", "fields", "-e", "rssp1.sequence_number", *more]
        result = subprocess.run(command, env=home, capture_output=True, text=True, check=True)
        assert (result.stdout, "Lua" in result.stderr) == ("7\n", False)


def test_command_refuses_wrong_use(tmp_path):
    (site := tmp_path / "site.toml").write_text('name = "line"')
    assert run("wireshark").exit_code == 2
    assert run("wireshark", "--output", site, "--site", site).exit_code == 2
    assert run("wireshark", "--output", "-", "--option", "profile=none").exit_code == 2
    assert site.read_text() == 'name = "line"'


def test_names_cannot_steer_the_terminal(tmp_path):
    data, fields = authority()
    name, shown = "a\x1b]0;t\x07\u202e\x9b区", r"a\x1b]0;t\x07\u202e\x9b区"
    devices = [{"name": name, "name_zh": name, "id": fields["source_id"], "rssp1_address": 0x29}]
    plugin = write_plugin(tmp_path, Site({"devices": devices, "sections": {str(fields["protection_section"]): name}}))
    capture = write_frames(tmp_path / "ma.pcapng", [datagram(in_rsd(data))])
    for options in ((), ("-V",), ("-V", "-o", "railgram.language:zh")):
        text = tshark(capture, plugin, *options)
        assert text.count(shown) >= 3 and text.replace("\n", "").isprintable()
