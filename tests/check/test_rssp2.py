"""RSSP-II connections and the CBTC flows on them: recordings of another stack, and built captures."""

from struct import pack

import pytest

from tests.check.building import KMAC, NO_ECHO, Capture, Outcome, Session, authority, gal, message, position
from tests.support import shared, shared_json

KEY = ("--option", f"kmac={KMAC.hex()}")
REGISTER, REGISTERED, REFUSED = (
    message(0x0206, b"\x55\xff\0\0"),
    message(0x0205, b"\x55\xff\0\0"),
    message(0x0205, b"\xaa\x07\0\0"),
)


def connect(capture, session, start=0.0, port=40001, steps=6, networks=(1, 2), server=3):
    ends = (12, port), (server, 5000)
    for step, (role, packet) in enumerate(
        [*session.handshake(), *((r, session.start(r, 250)) for r in (0, 1))][:steps]
    ):
        capture.tcp(start + step / 100, ends[role], ends[1 - role], packet, networks)
    return ends


def talk(
    capture=None,
    start=0.0,
    count=60,
    port=40001,
    seed=0,
    says=None,
    marks=lambda role, n: {},
    interface=0x0102,
    server=3,
):
    """`says(role, n)` gives the messages of a GAL packet; without it the user data is plain."""
    capture, session = capture or Capture(), Session((0x020012, 0x010000 + server), seed=seed)
    ends, ids = connect(capture, session, start, port, server=server), (12, server)
    for n in range(1, count):
        for role in (0, 1):
            sequence = round(start * 4) + n + 1
            data = (
                b"data"
                if says is None
                else gal(
                    interface, ids[role], ids[1 - role], sequence, 250, says(role, n), (sequence - 1 + role, sequence)
                )
            )
            capture.tcp(
                start + n / 4 + role / 10, ends[role], ends[1 - role], session.ec(role, n, n, data), **marks(role, n)
            )
    return capture, session, ends


@pytest.mark.parametrize(("name", "codes"), [
    ("ec", set()),
    ("tts", set()),
    ("tts-offset", set()),
    ("ec-ack", {"rssp2.disconnect"}),
    ("ec-long", {"rssp2.mac_length_low_byte_only"}),
])  # fmt: skip
def test_recordings_of_another_stack(name, codes):
    path, about = shared(f"samples/rssp2-peer-{name}.pcap"), shared_json(f"samples/rssp2-peer-{name}.json")
    outcome = Outcome(path, "--option", f"kmac={about.get('options', about)['kmac']}")
    assert (outcome.codes, len(outcome.links)) == (codes, 2)
    assert Outcome(path, *KEY).codes - {"rssp2.disconnect"} == {"rssp2.wrong_key"}


def test_a_responder_with_another_key(checked):
    connect(capture := Capture(), Session(kmac=KMAC[::-1]), steps=2)
    outcome = checked(capture, *KEY)
    assert (outcome.codes, outcome.one("masquerade")["link"]) == ({"rssp2.wrong_key"}, 1)


def test_retransmissions_are_counted_and_no_repetition(checked):
    outcome = checked(talk(marks=lambda role, n: {"again": 0.3} if n % 10 == role == 0 else {})[0], *KEY)
    assert (outcome.faults, outcome.links[0]["networks"][0]["retransmissions"]) == ([], 5)


@pytest.mark.parametrize("unseen", [[20], range(10, 40)])
def test_tcp_shows_that_only_the_capture_lost_them(checked, unseen):
    outcome = checked(talk(marks=lambda role, n: {"unseen": role == 0 and n in unseen})[0], *KEY)
    assert (outcome.faults, outcome.one("capture.missed_frames")["count"]) == ([], len(unseen))


@pytest.mark.parametrize(("reason", "codes"), [((0, 0), set()), ((4, 1), {"rssp2.disconnect", "link.timeout"})])
@pytest.mark.parametrize(("port", "seed"), [(40002, 1), (40001, 0)])
def test_silence_after_a_release(checked, reason, codes, port, seed):
    capture, session, ends = talk(count=20)
    capture.tcp(5.2, *ends, session.disconnect(0, 20, reason))
    outcome = checked(talk(capture, start=30, port=port, seed=seed)[0], *KEY)
    assert (outcome.codes, len(outcome.links)) == (codes, 2)


def test_a_reconnection_after_a_start_in_mid_stream(checked):
    capture = talk(talk(count=20)[0], start=15, port=40002, seed=1)[0]
    outcome = checked(capture, keep=lambda time, network: time > 1)
    assert (outcome.codes, len(outcome.links)) == ({"link.timeout"}, 2)


@pytest.mark.parametrize("since", [-1, 1])
def test_a_link_rejoins(checked, since):
    capture, session, _ = talk(marks=lambda role, n: {"networks": (1, 2) if n < 10 else (1,)})
    ends = connect(capture, session, 7.4, 40009, steps=2, networks=(2,))
    for n, role in ((n, role) for n in range(30, 60) for role in (0, 1)):
        capture.tcp(n / 4 + role / 10 - 0.003, ends[role], ends[1 - role], session.ec(role, n, n, b"data"), (2,))
    outcome = checked(capture, *KEY, keep=lambda time, network: time > since)
    assert (outcome.codes, [len(link["networks"]) for link in outcome.links]) == ({"link.network_down"}, [2, 2])


def test_copies_that_differ_need_no_key(checked):
    capture, session, ends = talk(marks=lambda role, n: {"networks": (1,) if (role, n) == (0, 20) else (1, 2)})
    capture.tcp(5, *ends, session.ec(0, 20, 20, b"data").replace(b"data", b"date"), (2,))
    assert checked(capture).codes == {"rssp2.links_differ"}
    assert checked(capture, *KEY).codes == {"rssp2.bad_mac"}


@pytest.mark.parametrize(("packet", "code"), [
    (lambda session: session.ec(1, 20, 20, b"data"), "rssp2.wrong_direction"),
    (lambda session: session.handshake()[2][1], "link.repetition"),
    (lambda session: session.ec(0, 20, 20, b"data", transport=23), "link.repetition"),
])  # fmt: skip
def test_a_packet_out_of_place(checked, packet, code):
    capture, session, ends = talk()
    capture.tcp(5.05, *ends, packet(session))
    assert checked(capture, *KEY).codes == {code}


def test_a_handshake_without_au3(checked):
    capture, session, _ = talk()
    capture.items = [item for item in capture.items if item[5] != session.handshake()[2][1]]
    assert checked(capture).codes == {"rssp2.handshake_order"}


def test_a_request_that_is_never_answered(checked):
    capture = talk(count=200, server=4)[0]
    connect(capture, Session(), steps=1)
    assert checked(capture).codes == {"rssp2.handshake_failed"}


def zc_flow(train, zc):
    return talk(says=lambda role, n: (zc if role else train)(n))[0]


@pytest.mark.parametrize(("train", "zc", "codes"), [
    (lambda n: REGISTER if n < 4 else position(), lambda n: REGISTERED if n < 4 else authority(), set()),
    (lambda n: REGISTER, lambda n: REFUSED, {"cbtc.registration_refused"}),
    (lambda n: REGISTER, lambda n: message(0x020D), {"cbtc.unanswered"}),
    (lambda n: REGISTER if n < 4 else position(), lambda n: message(0x020D), {"cbtc.not_registered"}),
    (lambda n: position(guarantee=9), lambda n: authority(), {"cbtc.stop_guarantee"}),
    (lambda n: authority(), lambda n: position(zc=12), {"cbtc.wrong_initiator"}),
    (lambda n: position(speed=15001 if n == 9 else 9), lambda n: authority(), {"gal.illegal_value"}),
])  # fmt: skip
def test_the_zc_flow(checked, train, zc, codes):
    assert checked(zc_flow(train, zc), *KEY).codes == codes


def test_a_commanded_brake_is_explained(checked):
    found = checked(zc_flow(lambda n: position(braking=n > 30), lambda n: authority(brake=n >= 29))).one(
        "train.emergency_brake"
    )
    assert "train 12 braked at" in found["message"]
    assert "ZC 3" in found["message"]


def test_a_train_that_runs_on_without_its_zc(checked):
    capture = talk(count=80, says=lambda role, n: authority() if role else position())[0]
    session = Session((0x020012, 0x010003))
    capture.items = [item for item in capture.items if item[0] < 3]
    for n in range(12, 80):
        capture.tcp(
            n / 4, (12, 40001), (3, 5000), session.ec(0, n, n, gal(0x0102, 12, 3, n + 1, 250, position(), (12, 13)))
        )
    assert checked(capture).codes == {"link.timeout", "cbtc.no_brake"}


def doors(state=0x55, echo=0x55, stop_state=0x55):
    command = message(0x0201, pack(">BBIBBIBIB", 0x55, 0xAA, 7, 0xA6, 1, 0x31, 0x55, 0, 0xFF))
    status = message(0x0202, pack(">IBBIBBIBBBB", 7, 0xA6, 1, 0x31, state, echo, 0, 0xFF, 0xFF, 0xFF, 0xFF))
    capture = zc_flow(lambda n: position(speed=0, stop_state=stop_state), lambda n: authority())
    return talk(capture, says=lambda role, n: status if role else command, interface=0x0206, server=4)[0]


@pytest.mark.parametrize(("change", "codes"), [
    ({}, set()),
    ({"state": 0xAA}, {"cbtc.door_not_following"}),
    ({"echo": 0xAA}, {"cbtc.door_echo"}),
    ({"stop_state": 0xAA}, {"cbtc.door_while_moving"}),
])  # fmt: skip
def test_doors(checked, change, codes):
    assert checked(doors(**change)).codes == codes


def boundary(state):
    train = 12 if state else 0
    head = pack(
        ">BIIIBBBIIB",
        1,
        5,
        train,
        900 if train else NO_ECHO,
        *((1, 1) if train else (0xFF, 0xFF)),
        0xAA,
        NO_ECHO,
        train,
        state,
    )
    ma = pack(">BB6IB4BBB", 0x55, 0x55, 7, 1, 9, 1, 0, NO_ECHO, 0xFF, 0, 0, 0, 0xAA, 0, 0xFF)
    return message(0x020A, head + (ma if state in (0x11, 0x22) else b"\xaa"))


@pytest.mark.parametrize(("states", "listed", "faults"), [
    ((0x11, 0x22), b"", 0),
    ((0x11, 0xFF), b"", 0),
    ((0x11, 0x00), b"", 1),
    ((0x00, 0x22), b"", 1),
    ((0x11, 0x22), message(0x020B, b"\0"), 1),
])  # fmt: skip
def test_handover(checked, states, listed, faults):
    outcome = checked(talk(says=lambda role, n: boundary(states[role]) + listed, interface=0x0101)[0])
    assert [finding["code"] for finding in outcome.faults] == ["cbtc.handover"] * faults
