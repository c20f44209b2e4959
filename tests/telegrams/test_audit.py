import pytest

from railgram import telegrams
from tests.support import json_lines, run
from tests.telegrams.samples import CTCS, ETCS, build, link, restrictions, sections

PAIR = ETCS | {"N_TOTAL": 1}
STOP = {"packet": 137, "Q_SRSTOP": "stop"}
TSR = {"packet": 65, "NID_TSR": 1, "D_TSR": 0, "L_TSR": 1, "V_TSR": 1}
BRAKING = {"packet": 203, "M_NVAVADH": 0, "M_NVEBCL": 0, "Q_NVGUIPERM": 0, "Q_NVSBFBPERM": 0, "Q_NVINHSMICPERM": 0}
BRAKING |= {f"A_NVMAXREDADH{n}": 0 for n in (1, 2, 3)}
A, B, C = "076-2-12-001", "076-2-12-003", "076-2-12-005"


def check(*data):
    result = run("balise", "check", "-", "--format", "json", stdin="\n".join(item.hex() for item in data))
    found = [finding for finding in json_lines(result)[0]["findings"] if finding["severity"] != "info"]
    assert result.exit_code == any(finding["severity"] == "error" for finding in found)
    return sorted(finding["code"].removeprefix("balise.") for finding in found)


def pair(first=(), second=(), one=None, two=None):
    return build(PAIR | (one or {}), *first), build(PAIR | {"N_PIG": 1} | (two or {}), *second)


GROUPS = {
    "sound": (pair([STOP], [STOP | {"Q_DIR": 0}], {"M_MCOUNT": 7}), []),
    "one telegram of two, checked alone": (pair()[:1], []),
    "missing balise": (pair(one={"N_TOTAL": 2}, two={"N_TOTAL": 2}), ["incomplete_group"]),
    "a duplicate stands in": (pair(one={"N_TOTAL": 2}, two={"N_TOTAL": 2, "M_DUP": 1}), ["missing_duplicate"]),
    "only the second of two duplicates": ([pair(two={"M_DUP": 2})[1], build(ETCS, NID_BG=9)], ["missing_duplicate"]),
    "one duplicate, checked alone": (pair(one={"M_DUP": 1})[:1], []),
    "sizes differ": (pair(one={"N_TOTAL": 0}), ["headers_differ"]),
    "counters differ": (pair(one={"M_MCOUNT": 1}, two={"M_MCOUNT": 2}), ["counters_differ"]),
    "counter 254": (pair(one={"M_MCOUNT": 254}), ["counters_differ"]),
    "repeated packet": (pair([STOP], [STOP | {"Q_DIR": 2}]), ["packet_repeated"]),
    "duplicates repeat nothing": (pair([STOP], [STOP], {"M_DUP": 1}, {"M_DUP": 2}), []),
    "the sound duplicate counts": (pair([STOP], [{"packet": 254}], {"M_DUP": 1}, {"M_DUP": 2, "M_MCOUNT": 254}), []),
    "duplicates differ": (pair([STOP], [], {"M_DUP": 1}, {"M_DUP": 2}), ["bad_duplicate"]),
    "duplicate of nothing": (pair(one={"M_DUP": 2}), ["bad_duplicate"]),
    "two restrictions": (pair([TSR], [TSR | {"NID_TSR": 2}]), []),
    "one restriction twice": (pair([TSR], [TSR]), ["packet_repeated"]),
    "irrevocable restrictions": (pair([TSR | {"NID_TSR": 255}] * 2), []),
    "infill references alike": (pair(*[[{"packet": 136, "NID_BG": 9}]] * 2), []),
    "infill references differ": (
        pair([{"packet": 136, "NID_BG": 9}], [{"packet": 136, "NID_BG": 8}]),
        ["packet_repeated"],
    ),
    "203 without 3": (pair([BRAKING], [], {"M_VERSION": 17}, {"M_VERSION": 17}), ["packet_needed"]),
}


@pytest.mark.parametrize("name", GROUPS)
def test_group(name):
    data, expected = GROUPS[name]
    assert check(*data) == expected


def group(number, *entries, direction="nominal", **header):
    return build(
        CTCS | {"balise": number} | header,
        *[{"packet": 5, "Q_DIR": direction, "entries": list(entries)}] * bool(entries),
    )


LINKS = {
    "there and back": ([group(A, link(900, B)), group(B, link(904, A, "reverse"), direction="reverse")], []),
    "face to face": ([group(A, link(900, B, "reverse")), group(B, link(900, A, "reverse"))], []),
    "distances differ": (
        [group(A, link(900, B)), group(B, link(990, A, "reverse"), direction="reverse")],
        ["link_distance"],
    ),
    "orientations differ": (
        [group(A, link(900, B)), group(B, link(900, A), direction="reverse")],
        ["link_orientation"],
    ),
    "second link differs": (
        [group(A, link(900, B), link(800, C)), group(B, link(700, C)), group(C)],
        ["link_distance"],
    ),
    "one of two routes agrees": (
        [group(A, link(990, B)), group(A, link(900, B)), group(B, link(900, A, "reverse"), direction="reverse")],
        [],
    ),
    "target is missing": ([group(A, link(900, C)), group(B)], ["link_not_found"]),
    "target is unlinked": ([group(A, link(900, B)), group(B, Q_LINK=0)], ["link_to_unlinked"]),
    "to itself": ([group(A, link(900, A))], ["link_to_itself"]),
}


@pytest.mark.parametrize("name", LINKS)
def test_links(name):
    data, expected = LINKS[name]
    assert check(*data) == expected


def test_a_folder_of_all_kinds_of_file_with_bad_ones_among_them(tmp_path):
    (tmp_path / "down").mkdir()
    (tmp_path / "down" / "a.tlg").write_bytes(telegrams.shape(group(A, link(900, B))))
    (tmp_path / "b.toml").write_text(
        run("balise", "describe", group(B, link(500, A, "reverse"), direction="reverse").hex()).stdout
    )
    (tmp_path / "c.txt").write_text(f"zz\n{group(C).hex()}\n")
    (tmp_path / "d.toml").write_text("= broken")
    (tmp_path / "plot.png").write_bytes(b"\x89PNG")
    result = run("balise", "check", tmp_path)
    assert result.exit_code == 1
    assert all(
        part in result.stdout
        for part in ("c.txt:1: error", "d.toml: error", "plot.png: note", "D_LINK", "telegrams: 3, errors: 3")
    )


def test_nothing_to_check_is_not_a_pass(tmp_path):
    assert run("balise", "check", tmp_path).exit_code == 2


def test_diff_pairs_packets_and_shows_meanings():
    before = build(CTCS, sections(2), restrictions((3000, 500)))
    after = build(CTCS, STOP, sections(2), restrictions((3000, 650)), M_MCOUNT=3)
    assert run("balise", "diff", before.hex(), telegrams.shape(after).hex()).stdout.splitlines() == [
        "header M_MCOUNT: 255 (normal telegram) -> 3",
        "CTCS-2 content.entries[0].L_TSR: 500 (500 m, to 3500 m) -> 650 (650 m, to 3650 m)",
        "ETCS-137: absent -> ETCS-137 stop if in staff responsible",
        "on the track: the 45 km/h restriction covers 3000-3650 m, no longer 3000-3500 m",
    ]
    assert run("balise", "diff", before.hex(), after.hex(), "--exit-code").exit_code == 1


def test_diff_sees_order_but_not_shaping():
    user, swapped = build(CTCS, STOP, sections(1)), build(CTCS, sections(1), STOP)
    *_, last = telegrams.shapings(user)
    same = run("balise", "diff", telegrams.shape(user).hex(), last.data.hex(), "--exit-code")
    assert (same.exit_code, same.stdout) == (0, "")
    assert [
        line["field"] for line in json_lines(run("balise", "diff", user.hex(), swapped.hex(), "--format", "json"))
    ] == ["order"]
