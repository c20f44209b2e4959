"""Live peers and replay, over loopback sockets that the tests open themselves."""

import asyncio
import json
import signal
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from dataclasses import replace

import pytest

from railgram.captures import Endpoint, Site
from railgram.captures.io.writer import PcapngWriter, udp_frame
from railgram.harness.live import bench as bench_module
from railgram.harness.live.addresses import peer_addresses, pick_device, read_addresses
from railgram.harness.live.bench import Bench
from railgram.harness.live.journal import Journal
from railgram.harness.live.recording import Pace, Recording
from railgram.harness.live.replay import Target, prepare_replay
from railgram.harness.loopback import Address
from railgram.harness.scenario import Scenario
from railgram.schema import InputError
from tests.harness.traffic import Traffic, changes
from tests.support import RAILGRAM, ROOT, json_lines, run

SAMPLE = ROOT / "captures" / "samples" / "line.pcapng"
QUICK = {"cycles": {"zc_ms": 200, "vobc_ms": 200, "ci_ms": 200, "ats_ms": 200}, "dwell": 2}
ELSEWHERE = "203.0.113.5:20001"


class Log(list):
    def journal(self, scenario):
        return Journal(lambda line: self.append(json.loads(line)), scenario.plan, as_json=True)

    def events(self, name):
        return [entry for entry in self if entry["event"] == name]

    def messages(self, event):
        return [message for entry in self.events(event) for message in entry["fields"].get("messages", ())]

    def values(self, field, event="received"):
        return [message[field] for message in self.messages(event) if field in message]

    @property
    def addresses(self):
        return self.events("listening")[0]["addresses"]


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.02)


@asynccontextmanager
async def peer(role, listen=(), connect=(), shunned=(), **settings):
    scenario, log = Scenario.from_mapping(QUICK | settings), Log()
    device = pick_device(role, scenario.plan.devices)
    addresses = peer_addresses(device, scenario.plan.devices, listen, connect, allow_remote=False)
    log.bench = Bench.for_device(scenario, device, replace(addresses, shunned=shunned), log.journal(scenario))
    task = asyncio.create_task(log.bench.run())
    try:
        await until(lambda: not listen or log.events("listening") or task.done())
        yield log
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def free_udp_ports(count):
    sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(count)]
    for each in sockets:
        each.bind(("127.0.0.1", 0))
    ports = [str(each.getsockname()[1]) for each in sockets]
    for each in sockets:
        each.close()
    return ports


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
def test_a_train_registers_opens_the_doors_and_takes_commands(profile):
    line = {"profile": profile, "cycles": QUICK["cycles"] | {"vobc_ms": 300}}

    async def scene():
        async with (
            peer("zc2", ["0,0"], **line) as zc,
            peer("ci2", ["0"], **line) as ci,
            peer("ats2", ["0,0"], **line) as ats,
            peer(
                "train 2", connect=[f"ZC2={zc.addresses}", f"ci2={ci.addresses}", f"ATS 2={ats.addresses}"], **line
            ) as train,
        ):
            await until(lambda: 0x55 in train.values("Q_PSD_1") and 2 in ats.values("service_number"))
            assert changes(message["message_type"] for message in zc.messages("received")) == [0x0206, 0x0202]
            assert train.values("protection_section")
            assert {entry["reason"] for entry in train.events("dropped")} <= {"no_echo"}

    asyncio.run(scene())


@pytest.mark.parametrize("kind", ["zc", "ci"])
def test_neighbours_talk_over_rssp1(kind):
    ports = free_udp_ports(4)
    one, two = ",".join(ports[:2]), ",".join(ports[2:])

    async def scene():
        async with (
            peer(f"{kind}1", [f"{kind}2={one}"], [f"{kind}2={two}"]) as first,
            peer(f"{kind}2", [f"{kind}1={two}"], [f"{kind}1={one}"]) as second,
        ):
            await until(lambda: first.values("sections") and second.values("sections"))
            assert first.events("received")[0]["fields"] in [entry["fields"] for entry in second.events("sent")]

    asyncio.run(scene())


def test_one_ats_sends_its_display_to_the_other():
    faults = [{"kind": "illegal_field", "from": "ATS 1", "to": "ATS 2", "at": 0}]

    async def scene():
        async with peer("ats2", ["ats1=0,0"]) as two, peer("ats1", connect=[f"ats2={two.addresses}"], faults=faults):
            await until(lambda: two.values("stations") and two.events("dropped"))
            assert two.events("dropped")[0]["reason"] == "illegal_packet"
            assert set(two.values("line_id")) == {1}

    asyncio.run(scene())


@pytest.mark.parametrize(
    "fault, event, reason",
    [
        ({"kind": "illegal_field"}, "dropped", "illegal_packet"),
        ({"kind": "version_mismatch"}, "dropped", "version_mismatch"),
        ({"kind": "masquerade", "count": 1}, "safety_layer", "bad_mac"),
        ({"kind": "outage", "duration": 2.5}, "link_down", "timeout"),
    ],
)
def test_a_live_fault_reaches_the_other_end_and_the_link_recovers(fault, event, reason):
    timers = {"timers": {"zc_vobc_timeout": 1.5}}

    async def scene():
        async with (
            peer("zc", ["0,0"], faults=[{"from": "ZC 1", "to": "train", "at": 2, **fault}], **timers) as zc,
            peer("vobc", connect=[zc.addresses], **timers) as train,
        ):
            await until(lambda: zc.bench.record["faults"][0]["injected"])
            await until(lambda: reason in [entry["reason"] for entry in train.events(event)])
            before = len(train.values("protection_section"))
            await until(lambda: len(train.values("protection_section")) > before + 2)
            assert zc.bench.record["faults"][0]["links"][0]["destination"] == "Train 1"

    asyncio.run(scene())


def test_a_train_that_restarts_registers_again():
    async def scene():
        faults = [{"kind": "restart", "device": "Train 1", "at": 2, "duration": 0.5}]
        async with peer("zc", ["0"]) as zc, peer("vobc", connect=[zc.addresses], faults=faults) as train:
            await until(lambda: train.events("power_off"))
            train.clear()
            await until(lambda: train.values("protection_section"))
            assert train.values("request", "sent")[0] == 0x55
            assert "peer_disconnected" not in [entry["reason"] for entry in zc.events("disconnected")]

    asyncio.run(scene())


def test_a_wrong_key_gets_no_connection():
    async def scene():
        async with peer("zc", ["0"]) as zc, peer("vobc", connect=[zc.addresses], kmac="5a" * 24) as train:
            await until(lambda: train.events("disconnected"))
            assert train.events("disconnected")[0]["reason"] == "bad_mac_in_au2"
            assert not zc.events("received")

    asyncio.run(scene())


def test_a_shunned_caller_gets_no_answer():
    async def scene():
        async with peer("zc", ["0"], shunned={"127.0.0.1"}) as zc, peer("vobc", connect=[zc.addresses]) as train:
            await until(lambda: train.events("disconnected"))
            assert [entry["event"] for entry in zc] == ["listening"]

    asyncio.run(scene())


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    traffic, path = Traffic(duration=8), tmp_path_factory.mktemp("replay") / "line.pcapng"
    path.write_bytes(traffic.capture)
    return traffic, Recording(path, traffic.site)


def replayer(recording, source, destination, connect="", listen=""):
    scenario, log = Scenario.load("bench"), Log()
    connect, listen = (
        read_addresses(text, allow_remote=False, listen=True) if text else [] for text in (connect, listen)
    )
    side = recording.find_side(source, destination)
    log.bench, log.player = prepare_replay(
        recording, side, scenario, Target(connect, listen, False), log.journal(scenario), Pace(4, 30)
    )
    return log


def test_replay_of_a_train_delivers_every_recorded_report_in_order(recorded):
    traffic, recording = recorded
    wanted = [message.max_front_offset for _, message in traffic.messages("Train 1", "ZC 1", "train_position")]

    async def scene():
        async with peer("zc", ["0,0"]) as zc:
            replay = replayer(recording, "Train 1", "zc", connect=zc.addresses)
            await replay.bench.run()
            assert zc.values("max_front_offset") == wanted
            assert {entry["fields"]["cycle_ms"] for entry in zc.events("received")} == {75}
            assert zc.events("received")[0]["fields"]["sequence"] < 100
            assert replay.values("protection_section")

    assert len(set(wanted)) > 15
    asyncio.run(scene())


def test_replay_of_a_zc_moves_a_live_train(recorded):
    async def scene():
        replay = replayer(recorded[1], "ZC 1", "Train 1", listen="0")
        playing = asyncio.create_task(replay.bench.run())
        await until(lambda: replay.events("listening"))
        async with peer("vobc", connect=[replay.addresses]):
            await playing
        assert max(replay.values("speed")) > 0

    asyncio.run(scene())


def test_replay_between_wayside_devices(recorded):
    traffic, recording = recorded
    ours, theirs = free_udp_ports(2)

    async def scene():
        async with peer("zc2", [f"zc1={theirs}"], [f"zc1={ours}"]) as zc, peer("ats2", ["ats1=0"]) as ats:
            replays = (
                replayer(recording, "ZC 1", "ZC 2", theirs, ours),
                replayer(recording, "ATS 1", "ATS 2", ats.addresses),
            )
            await asyncio.gather(*(replay.bench.run() for replay in replays))
            last = traffic.messages("ZC 1", "ZC 2", "handover_status")[-1][1]
            assert zc.values("boundaries")[-1][0]["boundary_id"] == last.boundaries[0].boundary_id
            displays = [message for message in ats.messages("received") if message["message_type"] == 0x0201]
            assert len(displays) == len(traffic.messages("ATS 1", "ATS 2", "yard_display"))

    asyncio.run(scene())


@pytest.mark.skipif(sys.platform == "win32", reason="there is no SIGTERM to catch")
def test_the_commands_as_a_user_runs_them(tmp_path):
    record = tmp_path / "faults.json"
    arguments = [*RAILGRAM, "peer", "zc", "--listen", "0,0", "--duration", "90", "--faults-output", record]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as zc:
        try:
            addresses = zc.stdout.readline().split()[-1]
            site = SAMPLE.with_suffix(".toml")
            done = run(
                "replay",
                SAMPLE,
                "--site",
                site,
                "--from",
                "Train 1",
                "--to",
                "ZC 1",
                "--connect",
                addresses,
                "--speed",
                20,
                "--format",
                "json",
            )
        finally:
            zc.send_signal(signal.SIGTERM)
        printed = zc.stdout.read()
    assert (done.exit_code, zc.returncode) == (0, 0)
    assert {"connected", "sent", "received"} <= {entry["event"] for entry in json_lines(done)}
    assert "received from Train 1: ZC-VOBC Train 1->ZC 1" in printed
    assert json.loads(record.read_text())["faults"] == []


def test_replay_gives_up_on_a_silent_peer():
    with socket.create_server(("127.0.0.1", 0)) as silent:
        port = silent.getsockname()[1]
        result = run("replay", SAMPLE, "--from", "vobc", "--to", "ci", "--connect", port, "--wait", 0.5)
    assert result.exit_code == 1
    assert "silent" in result.stderr


class Opened(Exception):
    pass


@pytest.fixture
def no_network(monkeypatch):
    """In place of every transport, a mock that notes its addresses; and no name can be looked up."""
    opened = []

    def transport(config, addresses, **options):
        opened.append((addresses, options["allow_remote"]))
        raise Opened

    for name in ("Rssp1Endpoint", "Rssp2Client", "Rssp2Server", "AtsClient", "AtsServer"):
        monkeypatch.setattr(bench_module, name, transport)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *arguments, **_: pytest.fail("a name was looked up"))
    return opened


REPLAY = ("replay", SAMPLE, "--from", "vobc", "--to", "ci")


@pytest.mark.parametrize(
    "arguments",
    [
        ("peer", "vobc", "--connect", ELSEWHERE),
        ("peer", "vobc", "--connect", f"20001,{ELSEWHERE}"),
        ("peer", "vobc", "--connect", "zc.invalid:20001"),
        ("peer", "zc", "--listen", "0.0.0.0:20001"),
        ("peer", "zc", "--scenario", "normal", "--listen", "zc2=50000", "--connect", f"zc2={ELSEWHERE}"),
        ("peer", "ats", "--scenario", "normal", "--connect", "ats2=[2001:db8::1]:9900"),
        (*REPLAY, "--connect", ELSEWHERE),
        (*REPLAY, "--listen", ELSEWHERE),
    ],
)
def test_nothing_beyond_loopback_without_the_option(no_network, arguments):
    result = run(*arguments)
    assert (result.exit_code, no_network) == (2, [])
    assert "--allow-remote" in result.stderr


@pytest.mark.parametrize("arguments", [("peer", "vobc"), REPLAY])
def test_with_the_option_only_the_given_address_is_used(no_network, arguments):
    with pytest.raises(Opened):
        run(*arguments, "--connect", ELSEWHERE, "--allow-remote")
    assert no_network == [([ELSEWHERE], True)]


@pytest.mark.parametrize("address", ["192.0.2.41:20002", "198.51.100.12:7", "[::ffff:192.0.2.101]:7"])
def test_replay_never_sends_to_a_host_of_the_capture(no_network, address):
    result = run(*REPLAY, "--connect", address, "--allow-remote")
    assert (result.exit_code, no_network) == (2, [])
    assert "is in the capture" in result.stderr


def test_in_a_loopback_capture_only_its_own_ports_are_refused(tmp_path):
    with open(tmp_path / "c.pcapng", "wb") as stream:
        PcapngWriter(stream).write(0, udp_frame(Endpoint("127.0.0.1", 5), Endpoint("127.0.0.1", 6), b"x"))
    recording = Recording(tmp_path / "c.pcapng", Site())
    assert recording.hosts(refusing=[Address("127.0.0.1", 7)]) == set()
    with pytest.raises(InputError, match="is in the capture"):
        recording.hosts(refusing=[Address("127.0.0.1", 6)])


@pytest.mark.parametrize(
    "arguments, words",
    [
        (("peer", "rbc", "--listen", "0"), "not a device"),
        (("peer", "zc"), "needs --listen"),
        (("peer", "vobc", "--listen", "0"), "listens for none"),
        (("peer", "zc", "--connect", "5"), "which neighbour"),
        (("peer", "zc", "--listen", "1,2,3"), "two for networks"),
        (("peer", "zc", "--scenario", "normal", "--connect", "zc2=5"), "needs --listen and --connect"),
        (("replay", SAMPLE), "Give --connect"),
        (("replay", SAMPLE, "--from", "vobc", "--connect", "5"), "--from 0x02020001 --to 0x01010001 (VOBC to ZC)"),
        (("replay", SAMPLE, "--from", "0x99", "--connect", "5"), "no link fits"),
        (("replay", ROOT / "absent.pcapng", "--connect", "5"), "not a file"),
        (("replay", ROOT / "Makefile", "--connect", "5"), "Makefile"),
    ],
)
def test_wrong_use_is_explained(no_network, arguments, words):
    result = run(*arguments)
    assert (result.exit_code, no_network) == (2, [])
    assert words in result.stderr
