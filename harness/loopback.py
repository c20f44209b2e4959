"""The one guard that keeps sending and listening on this machine: a stray frame can stop trains."""

import ipaddress
import socket
from functools import lru_cache
from typing import NamedTuple

from railgram.support.findings import InputError, Text
from railgram.support.foreign_errors import explain, reason

_LOOPBACK = "127.0.0.1"


class Address(NamedTuple):
    """A numeric host and a port, as `bind`, `connect` and `sendto` take them."""

    host: str
    port: int

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET6 if ":" in self.host else socket.AF_INET

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@lru_cache(maxsize=1024)
def is_loopback(host: str) -> bool:
    """Judged from the text alone, since even a name look-up would leave the machine."""
    number = _numeric(host)
    return number is not None and ipaddress.ip_address(number).is_loopback


def checked_address(text: str, *, allow_remote: bool, listen: bool = False) -> Address:
    """Read HOST:PORT, [IPV6]:PORT or a bare PORT (on 127.0.0.1). Port 0, any free port, is for listening only."""
    host, _, port = text.strip().rpartition(":")
    if host.startswith("[") and host.endswith("]"):
        host = host[1:-1]
    elif ":" in host:
        raise InputError(
            Text(
                f"{text!r} is not HOST:PORT; write an IPv6 address in brackets, as in [::1]:5060",
                f"{text!r}不是HOST:PORT的形式；IPv6地址请加方括号，例如[::1]:5060",
            )
        )
    if not (port.isascii() and port.isdigit() and len(port) <= 5):
        raise InputError(
            Text(
                f"{text!r} is not HOST:PORT, such as 127.0.0.1:5060", f"{text!r}不是HOST:PORT的形式，例如127.0.0.1:5060"
            )
        )
    lowest = 0 if listen else 1
    if not lowest <= int(port) <= 65535:
        raise InputError(
            Text(f"the port in {text!r} must be {lowest} to 65535", f"{text!r}中的端口应为{lowest}至65535")
        )
    return Address(checked_host(host or _LOOPBACK, allow_remote=allow_remote, listen=listen), int(port))


def checked_host(host: str, *, allow_remote: bool, listen: bool = False) -> str:
    """The numeric address of `host`. A name other than localhost is looked up only with `allow_remote`."""
    if not allow_remote and not is_loopback(host):
        raise InputError(
            Text(
                f"{host} is not a loopback address, and traffic on a working signalling network can stop trains. "
                f"To {'listen on' if listen else 'send to'} it all the same, add --allow-remote",
                f"{host}不是本机环回地址，而在运营中的信号网络上收发报文可能导致列车停车。如仍要使用该地址，"
                "请加--allow-remote",
            )
        )
    if number := _numeric(host):
        return number
    try:
        return str(socket.getaddrinfo(host, None, type=socket.SOCK_DGRAM)[0][4][0])
    except (OSError, UnicodeError) as error:
        raise InputError(explain(error).at(Text(f"cannot find the host {host}", f"找不到主机{host}"))) from None


def cannot_listen(address: Address, error: OSError) -> InputError:
    return InputError(reason(error).at(Text(f"cannot listen on {address}", f"无法监听{address}")))


@lru_cache(maxsize=1024)
def _numeric(host: str) -> str | None:
    if host.lower() == "localhost":
        return _LOOPBACK
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return str(getattr(address, "ipv4_mapped", None) or address)
