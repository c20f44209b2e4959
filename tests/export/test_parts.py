"""Many files: one result, however the work is cut up, shared out or interrupted."""

import os
import re
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from random import Random

import psutil
import pytest

from railgram.analysis.export import arrow_tables, export, parts, running
from railgram.analysis.export.folder import ExportFolder
from railgram.analysis.export.job import Job
from railgram.analysis.export.parquet import TableWriters
from railgram.analysis.export.workers import Workers
from railgram.captures.io.writer import TcpConnection
from railgram.captures.site import Site
from railgram.harness.simulator import TEST_KMAC
from railgram.protocols import cbtc
from railgram.protocols.rssp2.mac import derive_session_key
from tests.export.making import (
    ONE,
    OTHER,
    assert_same,
    in_line,
    over_rssp1,
    position_report,
    read_export,
    records_of,
    rotate,
    simulated,
    spoilt,
    write,
)
from tests.support import RAILGRAM, ROOT, run


class Blind(Workers):
    """Starts every part before any has finished, as a large cluster does."""

    made = 0

    def run(self, tasks, poll):
        for key, task in list(tasks):
            self.made += isinstance(key, parts.Part)
            yield key, task()


def as_from_one_file(tmp_path, frames, files, **options):
    """Returns how many parts had to be made twice."""
    expected = arrow_tables(write(tmp_path / "whole.pcapng", frames), **options)
    paths, workers = rotate(tmp_path, frames, files), Blind()
    in_turn = arrow_tables(*paths, **options)
    assert_same(in_turn, expected, without=("record", "file", "frame"))
    running.Run(
        Job(paths, Site(), options), ExportFolder(tmp_path / "out", "parquet"), workers, lambda done: None
    ).finish()
    assert_same(read_export(tmp_path / "out"), in_turn)
    return workers.made - files


@pytest.fixture
def short_lead(monkeypatch):
    monkeypatch.setattr(parts, "LEAD_NS", 1_500_000_000)
    monkeypatch.setattr(parts, "LEAD_FRAMES", 4)


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
def test_rotated_files(tmp_path, short_lead, profile):
    again = as_from_one_file(tmp_path, simulated(profile), 4)
    assert again == 0 or profile == "camet"


def test_keys_of_a_handshake_in_an_earlier_file(tmp_path, short_lead):
    assert as_from_one_file(tmp_path, simulated(), 3, kmac=TEST_KMAC) > 0
    assert "unverified" not in read_export(tmp_path / "out")["rssp2"]["mac_check"].to_pylist()


def test_holes_and_damage_at_the_borders(tmp_path):
    as_from_one_file(tmp_path, spoilt(simulated()[:500], Random(2)), 4)


def test_packet_cut_in_two_by_rotation(tmp_path, short_lead):
    records = [record for record in records_of(simulated()) if record.layer("rssp2")]
    stream = b"".join(record.layers[0].data for record in records if record.route == records[0].route)
    connection = TcpConnection(ONE, OTHER, segment_size=50)
    as_from_one_file(tmp_path, in_line(connection.open() + connection.send(ONE, stream), 150_000_000), 5)


def test_profile_and_flow_that_only_an_earlier_file_shows(tmp_path, short_lead):
    report = position_report("camet")
    telling, silent = (cbtc.encode(packet, profile="camet") for packet in (report, report.replace(messages=[])))
    frames = [f._replace(time_ns=f.time_ns + n * 10**9) for n, f in enumerate(over_rssp1([telling] + [silent] * 39))]
    frames[22:] = [frame._replace(data=frame.data[:43] + b"?" + frame.data[44:]) for frame in frames[22:]]
    assert as_from_one_file(tmp_path, frames, 4) > 0
    tables = read_export(tmp_path / "out")
    assert (set(tables["gal"]["profile"].to_pylist()), len(tables["rssp1"])) == ({"camet"}, 40)


def test_a_rotated_file_for_each_network(tmp_path, short_lead):
    paths = []
    for network, files in ((0, 2), (1, 3)):
        (tmp_path / str(network)).mkdir()
        paths += rotate(tmp_path / str(network), [f for f in simulated() if f.interface == network], files)
    found = arrow_tables(*paths, write(tmp_path / "empty.pcapng", []))
    expected = arrow_tables(write(tmp_path / "whole.pcapng", simulated()))
    assert_same(found, expected, without=("record", "file", "frame"))


def stamps(folder):
    return {str(path.relative_to(folder)): path.stat().st_mtime_ns for path in folder.rglob("*.parquet")}


def test_a_rerun_makes_only_what_is_missing(tmp_path, short_lead):
    paths, out = rotate(tmp_path, simulated(), 4), tmp_path / "out"
    assert export(*paths[:3], output=out).parts_kept == 0
    assert export(*paths, output=out).parts_kept == 2
    before = stamps(out)
    (out / "rssp1" / "part-00002.parquet").unlink()
    assert "missing" in run("query", "from rssp1", out).stderr
    assert export(*paths, output=out).parts_kept == 3
    assert {name[-13:-8] for name, stamp in stamps(out).items() if stamp != before[name]} == {"00002"}
    assert_same(read_export(out), arrow_tables(*paths))
    assert export(*paths, output=out, profile="camet").parts_kept == 0
    export(paths[0], output=out)
    assert all("part-00000" in name for name in stamps(out))


def test_an_interrupted_run_leaves_whole_parts_only(tmp_path, short_lead):
    paths, out, seen = rotate(tmp_path, simulated(), 3), tmp_path / "out", []

    def interrupt(writers, name, table):
        add(writers, name, table)
        writers.flush(name)
        if (out / "rssp1" / "part-00000.parquet").exists():
            raise KeyboardInterrupt

    add = TableWriters.add
    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(TableWriters, "add", interrupt)
        export(*paths, output=out, on_progress=seen.append)
    assert 0 < seen[-1] < sum(path.stat().st_size for path in paths)
    assert all("part-00000" in name for name in stamps(out))
    assert "unfinished" in run("query", "from rssp1", out).stderr
    assert export(*paths, output=out).parts_kept == 1
    assert_same(read_export(out), arrow_tables(*paths))


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def is_at_work(out):
    return list(out.glob(".railgram/staging/*-*"))


def test_jobs_with_a_killed_worker(tmp_path):
    paths, out = rotate(tmp_path, simulated()[:400], 3), tmp_path / "out"
    with subprocess.Popen(
        [*RAILGRAM, "export", *paths, "-o", out, "--jobs", "2"], stdout=subprocess.DEVNULL
    ) as process:
        wait_for(lambda: is_at_work(out))
        next(
            child for child in psutil.Process(process.pid).children() if "spawn_main" in " ".join(child.cmdline())
        ).kill()
        assert process.wait(120) == 0
    assert_same(read_export(out), arrow_tables(*paths))


@pytest.mark.filterwarnings("ignore")
def test_dask_cluster_with_a_killed_worker(tmp_path):
    from distributed import LocalCluster

    paths, out = rotate(tmp_path, simulated(), 4), tmp_path / "out"
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "local_directory": str(tmp_path / "dask")}
    no_dashboard = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **settings, **no_dashboard) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        command = [*RAILGRAM, "export", *paths, "-o", out, "--scheduler", cluster.scheduler_address]
        result = pool.submit(subprocess.run, command, capture_output=True, text=True, timeout=240)
        wait_for(lambda: result.done() or is_at_work(out))
        busy = wait_for(lambda: [address for address, state in cluster.scheduler.workers.items() if state.processing])
        victim = next(nanny for nanny in cluster.workers.values() if nanny.worker_address == busy[0])
        os.kill(victim.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        assert result.result().returncode == 1, result.result().stderr
        assert busy[0] not in cluster.scheduler.workers
    assert_same(read_export(out), arrow_tables(*paths))
    assert not (out / ".railgram" / "staging").exists()


def test_the_manuals_dask_commands_listen_only_on_the_given_host(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    page = (ROOT / "docs/reference/export.md").read_text("utf-8")
    page = re.sub(r"192\.0\.2\.1\d", "127.0.0.1", page).replace("\\\n", "")
    page = page.replace(":8786", f":{port}").replace("--nworkers auto", "--nworkers 1")
    scheduler, worker = (line.split() for line in re.findall(r"(?m)^dask [^#\n]*", page))
    quiet = {"cwd": tmp_path, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    started = [
        psutil.Popen([sys.executable, "-m", *words], **quiet) for words in ([*scheduler, "--port", port], worker)
    ]
    try:
        result = run(
            "export", *rotate(tmp_path, simulated()[:50], 2), "-o", tmp_path / "out", "--scheduler", f"127.0.0.1:{port}"
        )
        assert result.exit_code == 0, result.stderr
        sockets = [s for top in started for each in (top, *top.children(True)) for s in each.net_connections("tcp")]
        hosts = [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN]
        assert len(hosts) >= 3 and set(hosts) == {"127.0.0.1"}
    finally:
        for process in (*started[1].children(True), *started):
            process.kill()
        psutil.wait_procs(started)


def test_wrong_use_of_a_scheduler_is_refused_before_connecting(tmp_path, monkeypatch):
    monkeypatch.setattr("railgram.analysis.export.api.Cluster", lambda address: pytest.fail("it tried to connect"))
    path = write(tmp_path / "a.pcapng", [])
    for arguments, word in (
        (["--scheduler", "tcp://192.0.2.1:8786"], "--allow-remote"),
        (["--scheduler", "http://127.0.0.1:8786"], "tcp://"),
        (["--scheduler", "127.0.0.1:8786", "--jobs", "2"], "not both"),
    ):
        result = run("export", path, "-o", tmp_path / "out", *arguments)
        assert (result.exit_code, word in result.stderr) == (2, True)


@pytest.mark.parametrize("settings", [{}, {"distributed.comm.tls.ca-file": "absent.pem"}])
def test_tls_without_its_settings_is_refused_before_connecting(tmp_path, monkeypatch, settings):
    import dask

    monkeypatch.setattr("distributed.Client", lambda *_, **__: pytest.fail("it tried to connect"))
    path = write(tmp_path / "a.pcapng", [])
    with dask.config.set(settings):
        result = run("export", path, "-o", tmp_path / "out", "--scheduler", "tls://127.0.0.1:1")
    assert (result.exit_code, "distributed.comm.tls.ca-file" in result.stderr) == (2, True)


def test_a_resumed_part_checks_macs_and_no_key_is_stored(tmp_path, short_lead):
    paths, out = rotate(tmp_path, simulated(), 3), tmp_path / "out"
    export(*paths, output=out, kmac=TEST_KMAC)
    (out / "rssp2" / "part-00001.parquet").unlink()
    assert export(*paths, output=out, kmac=TEST_KMAC).parts_kept == 2
    assert_same(read_export(out), arrow_tables(*paths, kmac=TEST_KMAC))

    packets = [layer.message for record in records_of(simulated()) if (layer := record.layer("rssp2"))]
    randoms = [{getattr(packet, name, None) for packet in packets} - {None} for name in ("RA", "RB")]
    kmac = TEST_KMAC if isinstance(TEST_KMAC, bytes) else bytes.fromhex(TEST_KMAC)
    keys = [kmac, *(derive_session_key(kmac, RA, RB) for RA, RB in product(*randoms))]
    stored = b"".join(path.read_bytes() for path in (out / ".railgram").iterdir())
    assert all(RA.hex().encode() in stored for RA in randoms[0])
    assert not [key for key in keys if key[:8] in stored or key[:8].hex().encode() in stored]


def test_a_stray_packet_of_the_other_profile_is_a_fault_in_any_part(tmp_path, short_lead):
    """The link is silent over the border, so only the earlier part knows how sure its profile is."""
    usual, stray = (cbtc.encode(position_report(profile), profile=profile) for profile in ("dbj50", "camet"))
    frames = over_rssp1([usual] * 4 + [b"other"] * 8 + [stray] + [usual] * 7)
    frames = [frame._replace(time_ns=frame.time_ns + n * 10**9) for n, frame in enumerate(frames)]
    assert as_from_one_file(tmp_path, frames, 2) == 1
    assert set(read_export(tmp_path / "out")["gal"]["profile"].to_pylist()) == {"dbj50"}


def test_each_file_that_is_cut_short_is_reported_once(tmp_path):
    paths = rotate(tmp_path, simulated()[:300], 3)
    for path in paths[::2]:
        path.write_bytes(path.read_bytes()[:-10])
    for number, workers in enumerate((Workers(), Blind())):
        folder = ExportFolder(tmp_path / str(number), "parquet")
        warnings = running.Run(Job(paths, Site(), {}), folder, workers, lambda done: None).finish().warnings
        assert [w.message.partition(": ")[0] for w in warnings if w.code == "capture.cut_short"] == [
            str(path) for path in paths[::2]
        ]
