"""Our own peers pass; with one deliberate fault each, they fail the right check."""

import pytest

from railgram.harness import node
from railgram.harness.conformance.peers import conform_peer_async
from railgram.harness.fuzzing import Peer, fuzz_peer
from railgram.harness.fuzzing.live import fuzz_peer_async
from railgram.harness.line import zc
from railgram.protocols import cbtc, rssp1, rssp2
from railgram.protocols.cbtc.codec import GAL_CODEC
from railgram.protocols.cbtc.supervision import Dropped, Reason
from railgram.protocols.rssp2 import mac, sai
from railgram.schema import InputError
from tests.fuzzing.rig import DeviceDied, against

LINKS = [
    *[(device, None) for device in ("zc", "ci", "ats", "vobc")],
    *[("vobc", "ci"), ("vobc", "ats"), ("zc", "zc2"), ("ci", "ci2"), ("ats", "ats2")],
]


@pytest.mark.parametrize("profile", ["dbj50", "camet"])
@pytest.mark.parametrize(("device", "playing"), LINKS)
def test_our_peers_conform(device, playing, profile):
    report = against(conform_peer_async, device, playing, profile)
    assert report.passed, report.describe()
    unseen = {check.name for check in report.checks if check.verdict == "not observable"}
    assert {"alarm", "safe-side"} <= unseen <= {"alarm", "safe-side", "application"}, report.describe()


@pytest.mark.parametrize(("device", "playing"), [("zc", None), ("vobc", None), ("ci", "ci2"), ("ats", "ats2")])
def test_our_peers_bear_fuzzing(device, playing):
    result = against(fuzz_peer_async, device, playing, cases=30)
    assert result.passed and result.cases >= 25, result.describe()


def excusing(reason):
    class Faulty(cbtc.Supervisor):
        def _fault(self, packet, age_ms):
            fault = super()._fault(packet, age_ms)
            return None if fault is reason else fault

    return Faulty


def overlooking(reason, code=""):
    class Faulty(cbtc.Supervisor):
        def decode(self, data):
            packet = super().decode(data)
            if isinstance(packet, Dropped) and packet.reason is reason and (not code or code in packet.finding.code):
                return self.instead(data)
            return packet

        def instead(self, data):
            return GAL_CODEC.inspect(data, self.options).message.replace(messages=[])

    return Faulty


def sending(**changes):
    class Faulty(cbtc.Supervisor):
        def packet(self, messages=()):
            packet = super().packet(messages)
            return packet.replace(**{name: change(packet) for name, change in changes.items()})

    return Faulty


class NeverTimesOut(cbtc.Supervisor):
    def cycle(self):
        self._unheard_ms = self._unaccepted_ms = 0
        return super().cycle()


class FeedsItsTimerWithAnything(cbtc.Supervisor):
    def receive(self, data):
        self._unheard_ms = self._unaccepted_ms = 0
        return super().receive(data)


class Freezes(overlooking(Reason.ILLEGAL_PACKET, "unknown_type")):
    def instead(self, data):
        self.judge = lambda packet: []
        return Dropped(Reason.ILLEGAL_PACKET)


class Dies(overlooking(Reason.ILLEGAL_PACKET, "unknown_type")):
    def instead(self, data):
        raise DeviceDied


def failed(checks, **settings):
    report = against(conform_peer_async, settings.pop("device", "zc"), only=checks, **settings)
    return {check.name for check in report.failures}


@pytest.mark.parametrize(
    ("supervisor", "check"),
    [
        (excusing(Reason.OLD_SEQUENCE), "repeated-packet"),
        (excusing(Reason.OLD_SEQUENCE), "older-packet"),
        (excusing(Reason.TOO_OLD), "late-packet"),
        (overlooking(Reason.WRONG_ADDRESS), "wrong-source"),
        (overlooking(Reason.VERSION_MISMATCH), "wrong-data-version"),
        (overlooking(Reason.ILLEGAL_PACKET, "illegal_value"), "illegal_value"),
        (overlooking(Reason.ILLEGAL_PACKET, "unknown_type"), "unknown_type"),
        (NeverTimesOut, "silence"),
        (FeedsItsTimerWithAnything, "only-illegal-packets"),
        (sending(cycle_ms=lambda packet: packet.cycle_ms * 2), "counts-cycles"),
        (sending(destination_id=lambda packet: 7), "sends-addressed"),
    ],
)
def test_a_faulty_application_layer_fails_its_check_and_no_other(monkeypatch, supervisor, check):
    monkeypatch.setattr(node, "Supervisor", supervisor)
    assert failed([check, "masquerade"], profile="camet") == {check}


def test_a_peer_that_refuses_a_message_with_and_without_its_fault_proves_nothing(monkeypatch):
    class Fussy(cbtc.Supervisor):
        def decode(self, data):
            packet = super().decode(data)
            is_known = not any(isinstance(m, cbtc.zc_vobc.VobcVendor) for m in getattr(packet, "messages", ()))
            return packet if is_known else Dropped(Reason.ILLEGAL_PACKET)

    settings = {"only": "vobc_vendor/message_type/unknown", "cases": 1}
    assert against(fuzz_peer_async, "zc", **settings).passed
    monkeypatch.setattr(node, "Supervisor", Fussy)
    result = against(fuzz_peer_async, "zc", **settings)
    assert (result.passed, result.cases, result.unobserved) == (False, 0, 1)


def test_a_peer_that_times_out_early():
    assert failed(["silence"], its_settings={"timers": {"zc_vobc_timeout": 3.5}}) == {"silence"}


def test_a_peer_that_skips_the_mac(monkeypatch):
    monkeypatch.setattr(mac.Authenticator, "check", lambda self, packet: "valid")
    assert failed(["bad-safety-code", "masquerade", "bad-checksum"]) == {"bad-safety-code", "masquerade"}


def test_a_peer_that_accepts_a_replayed_frame(monkeypatch):
    receive = sai.Sai.receive

    def forgetful(self, message, now):
        self._last_SN = None
        receive(self, message, now)

    monkeypatch.setattr(sai.Sai, "receive", forgetful)
    assert failed(["replayed-frame", "sequence-jump", "repeated-packet"]) == {"replayed-frame", "sequence-jump"}


def test_a_neighbour_that_delivers_any_frame(monkeypatch):
    take = rssp1.Link._take_data

    def credulous(self, frame, network):
        if frame.user_data not in self._delivered:
            self._delivered.append(frame.user_data)
        return take(self, frame, network)

    monkeypatch.setattr(rssp1.Link, "_take_data", credulous)
    checks = ["bad-safety-code", "replayed-frame", "bad-checksum", "foreign-frame"]
    assert failed(checks, playing="zc2") == set(checks[:2])


def test_a_zc_that_lets_no_train_go(monkeypatch):
    monkeypatch.delitem(zc._RESPONSES, zc._State.RELEASED)
    assert failed(["registration", "deregistration"], profile="camet") == {"deregistration"}


@pytest.mark.parametrize(("supervisor", "outcome"), [(Freezes, "hang"), (Dies, "crash")])
def test_a_peer_that_stops_ends_the_run_with_a_verdict(monkeypatch, supervisor, outcome):
    monkeypatch.setattr(node, "Supervisor", supervisor)
    if outcome == "crash":
        monkeypatch.setattr(rssp2.Responder, "release", lambda self, now: [])  # the dead send no DI
    result = against(fuzz_peer_async, "zc", only=["train_position/message_type/unknown"], cases=5)
    assert [(failure.outcome, failure.case.rule) for failure in result.failures] == [(outcome, "unknown_type")]


def test_a_peer_that_never_echoes_passes_nothing_silently(monkeypatch):
    default = lambda packet: 0xFFFFFFFF  # noqa: E731
    monkeypatch.setattr(node, "Supervisor", sending(peer_sequence=default, own_sequence_at_receipt=default))
    report = against(conform_peer_async, "zc", only=["repeated-packet"])
    assert [check.verdict for check in report.checks] == ["fail", "not observable"]


def test_an_address_beyond_loopback_is_refused_before_any_socket_is_made(monkeypatch):
    monkeypatch.setattr("railgram.harness.fuzzing.tester.Rssp2Client", None)
    with pytest.raises(InputError, match="--allow-remote"):
        fuzz_peer(Peer("zc", connect="192.0.2.1:20001"))
