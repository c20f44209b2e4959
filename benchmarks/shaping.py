"""Shaping and unshaping against FokkeB/subset36, and a check that each accepts the other's telegrams.

    python -m benchmarks.shaping PATH/TO/balise_codec

Both run as whole commands on the same files, on one thread. CPU time includes start-up, reading and writing.
"""

import argparse
import random
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from railgram.telegrams.shaping import code

RAILGRAM = [sys.executable, "-m", "railgram.cli", "balise"]


def timed(command: list[str]) -> tuple[float, str]:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, output


def run_ours(action: str, lines: list[str], folder: Path) -> tuple[float, list[str]]:
    source = folder / "ours.txt"
    source.write_text("\n".join(lines) + "\n")
    runs = [timed([*RAILGRAM, action, str(source)]) for _ in range(3)]
    return statistics.median(seconds for seconds, _ in runs), runs[0][1].split()


def run_peer(peer: str, lines: list[str], folder: Path) -> tuple[float, list[str], list[str]]:
    """The CPU time, user bits and shaped bits. Ends the run if the peer refuses any line."""
    source, target = folder / "peer-in.txt", folder / "peer-out.txt"
    source.write_text("\n".join(lines) + "\n")
    seconds, _ = timed([peer, "-i", str(source), "-o", str(target), "-f", "hex", "-m", "1", "-v", "0"])
    rows = [row.split(";") for row in target.read_text().lower().splitlines()[1:] if row]
    require(len(rows) == len(lines) and all(row[2] == "0" for row in rows), "the peer refused a telegram")
    return seconds, [row[0] for row in rows], [row[1] for row in rows]


def require(holds: bool, failure: str) -> None:
    if not holds:
        sys.exit(f"FAILED: {failure}")


def compare(peer: str, form: code.Format, count: int, folder: Path) -> None:
    chance = random.Random(36)
    users = [code.to_bytes(chance.getrandbits(form.user_bits), form.user_bits).hex() for _ in range(count)]
    our_shaping, ours = run_ours("shape", users, folder)
    peer_shaping, _, theirs = run_peer(peer, users, folder)
    our_check, from_theirs = run_ours("unshape", theirs, folder)
    peer_check, from_ours, _ = run_peer(peer, ours, folder)
    require(from_theirs == users, "railgram read other user bits from the peer's telegrams")
    require(from_ours == users, "the peer read other user bits from railgram's telegrams")
    for job, our_seconds, peer_seconds in (("shape", our_shaping, peer_shaping), ("unshape", our_check, peer_check)):
        print(
            f"{job:8}{form.name:6} railgram {count / our_seconds:8,.0f}/s   peer {count / peer_seconds:6,.0f}/s   "
            f"ratio {peer_seconds / our_seconds:5.0f}"
        )
    same = sum(our == their for our, their in zip(ours, theirs, strict=True))
    print(
        f"each accepts all {count:,} {form.name} telegrams of the other; {same:,} are the same bit for bit", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("peer", help="the peer's command-line program, built with optimisation")
    parser.add_argument("--count", type=int, default=20_000, help="telegrams of each format")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for form in code.FORMATS:
            compare(arguments.peer, form, arguments.count, Path(folder))


if __name__ == "__main__":
    main()
