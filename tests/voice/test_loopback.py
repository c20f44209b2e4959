"""The guard opens no socket, and name look-ups are replaced, so nothing here can leave the machine."""

import socket

import pytest

from railgram.harness.loopback import checked_address
from railgram.support.findings import InputError


@pytest.fixture(autouse=True)
def lookups(monkeypatch):
    asked = []

    def look_up(host, *_, **__):
        asked.append(host)
        if host != "bench.example":
            raise socket.gaierror("unknown")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", ("192.0.2.7", 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return asked


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("127.0.0.1:5060", "127.0.0.1:5060"),
        (" 127.8.9.1:1 ", "127.8.9.1:1"),
        ("LocalHost:5060", "127.0.0.1:5060"),
        ("5060", "127.0.0.1:5060"),
        (":5060", "127.0.0.1:5060"),
        ("[::1]:5060", "[::1]:5060"),
        ("[::ffff:127.0.0.1]:5060", "127.0.0.1:5060"),
    ],
)
def test_loopback_is_accepted(text, wanted, lookups):
    assert str(checked_address(text, allow_remote=False)) == wanted
    assert not lookups


@pytest.mark.parametrize("listen", [False, True])
@pytest.mark.parametrize(
    "host",
    ["192.0.2.1", "0.0.0.0", "[::]", "[2001:db8::1]", "[::ffff:192.0.2.1]", "bench.example", "127.0.0.1.example"],
)
def test_anything_else_is_refused_without_a_lookup(host, listen, lookups):
    with pytest.raises(InputError, match="--allow-remote"):
        checked_address(f"{host}:5060", allow_remote=False, listen=listen)
    assert not lookups


def test_allow_remote_resolves_names():
    assert checked_address("bench.example:9", allow_remote=True) == ("192.0.2.7", 9)
    assert checked_address("[2001:db8::1]:9", allow_remote=True).family == socket.AF_INET6
    with pytest.raises(InputError, match="cannot find"):
        checked_address("other.example:9", allow_remote=True)


@pytest.mark.parametrize("text", ["", "localhost", "::1:5060", "localhost:65536", "localhost:-1", "localhost:0", ":５"])
def test_malformed_addresses(text):
    with pytest.raises(InputError, match=r"HOST:PORT|65535"):
        checked_address(text, allow_remote=True)


def test_port_zero_is_for_listening():
    assert checked_address("localhost:0", allow_remote=False, listen=True).port == 0
