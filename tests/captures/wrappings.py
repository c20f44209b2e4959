"""An IP packet in each wrapping, built by scapy where it has the layer, and else from the standard's figure."""

from struct import pack

from scapy.contrib.geneve import GENEVE, GeneveOptions
from scapy.contrib.gtp import GTP_U_Header, GTP_UDPPort_ExtensionHeader, GTPPDUSessionContainer
from scapy.contrib.mpls import MPLS, EoMCW
from scapy.contrib.tzsp import TZSP, TZSPTagEnd, TZSPTagPadding, TZSPTagRXChannel
from scapy.layers.dot11 import Dot11, Dot11FCS, Dot11QoS, RadioTap
from scapy.layers.inet import IP, UDP, fragment
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import GRE, GRE_PPTP, LLC, SNAP, Dot1AH, Dot1Q, Dot3, Ether
from scapy.layers.l2tp import L2TP

ONE, OTHER, BASE = "02:00:00:00:00:01", "02:00:00:00:00:02", "02:00:00:00:00:03"
ETHERNET, PPP, WLAN, RADIOTAP = 1, 9, 105, 127


def ether(kind, **macs):
    return Ether(**{"src": ONE, "dst": OTHER, "type": kind} | macs)


def kind_of(ip):
    return 0x86DD if ip[0] >> 4 == 6 else 0x0800


def bridged(ip, **macs):
    return bytes(ether(kind_of(ip), **macs) / ip)


def outer(**fields):
    return ether(0x0800) / IP(src="198.51.100.1", dst="198.51.100.2", **fields)


def to_port(port):
    return outer() / UDP(sport=40000, dport=port)


def snap(ip):
    return bytes(LLC(dsap=0xAA, ssap=0xAA, ctrl=3) / SNAP(code=kind_of(ip)) / ip)


def wlan(ip, flags=1, number=5, sender=ONE, header=Dot11):
    return header(type=2, FCfield=flags, addr1=BASE, addr2=sender, addr3=OTHER, addr4=ONE, SC=number << 4) / snap(ip)


def qos(body, flags=1, aggregate=0, control=b""):
    header = Dot11(type=2, subtype=8, FCfield=flags, addr1=BASE, addr2=ONE, addr3=OTHER, addr4=ONE)
    return bytes(header / Dot11QoS(A_MSDU_Present=aggregate)) + control + body


def aggregated(*packets):
    subframes = [bytes(12) + pack("!H", len(snap(ip))) + snap(ip) for ip in packets]
    return qos(b"".join(each + bytes(-len(each) % 4) for each in subframes[:-1]) + subframes[-1], aggregate=1)


def swapped(frame):
    return frame[1::-1] + frame[2:]


def capwap(body, flags=0, offset=0, options=b""):
    header = pack("!IHH", (2 + len(options) // 4) << 19 | 1 << 9 | flags, 77, offset)
    return to_port(5247) / (header + options + body)


def hsr(ip, lan=0, number=1):
    return bytes(ether(0x892F)) + pack("!HHH", lan << 12 | len(ip) + 6, number, kind_of(ip)) + ip


def prp(ip, lan=0, number=1):
    frame = bridged(ip).ljust(60, b"\0")
    return frame + pack("!HHH", number, 0xA + lan << 12 | len(frame) - 8, 0x88FB)


def gtp(ip, **fields):
    return to_port(2152) / GTP_U_Header(gtp_type=255, teid=9, **fields) / ip


def ppp(ip):
    return (b"\0\x57" if ip[0] >> 4 == 6 else b"\0\x21") + ip


def labels(*rest):
    return bytes(ether(0x8847) / MPLS(label=16, s=0) / MPLS(label=17, s=1)) + b"".join(map(bytes, rest))


def authenticated(ip):
    return (
        ether(0x86DD) / IPv6(src="::3", dst="::4", nh=51) / (bytes([41 if ip[0] >> 4 == 6 else 4, 4]) + bytes(22) + ip)
    )


def _gtp_extended(ip):
    headers = GTP_UDPPort_ExtensionHeader(next_ex=0x85) / GTPPDUSessionContainer(type=1, QFI=9, NextExtHdr=0)
    return to_port(2152) / GTP_U_Header(gtp_type=255, E=1, S=1, next_ex=0x40) / (bytes(headers) + ip)


# For each, what makes the frame or frames of a packet. They are Ethernet unless `LINK_TYPES` says otherwise.
WRAPPINGS = {
    "gtp": gtp,
    "gtp-sequence": lambda ip: gtp(ip, S=1, seq=0x4545),
    "gtp-extended": _gtp_extended,
    "gtp-fragments": lambda ip: [ether(0x0800) / piece for piece in fragment(IP(bytes(gtp(ip))[14:]), 48)],
    "capwap-ethernet": lambda ip: capwap(bridged(ip)),
    "capwap-wlan": lambda ip: capwap(swapped(bytes(wlan(ip))), 0x100),
    "capwap-radio-address": lambda ip: capwap(swapped(bytes(wlan(ip))), 0x110, options=b"\6" + bytes(7)),
    "capwap-unswapped": lambda ip: capwap(qos(snap(ip)), 0x100),
    "capwap-fragments": lambda ip: [capwap(bridged(ip)[:40], 0x80), capwap(bridged(ip)[40:], 0xC0, 40)],
    "wlan": wlan,
    "wlan-qos": lambda ip: qos(snap(ip)),
    "wlan-four-addresses": lambda ip: qos(snap(ip), 3),
    "wlan-ht-control": lambda ip: qos(snap(ip), 0x82, control=bytes(4)),
    "wlan-aggregate": aggregated,
    "radiotap": lambda ip: RadioTap() / wlan(ip),
    "radiotap-check": lambda ip: RadioTap(present="TSFT+Flags", Flags="FCS") / wlan(ip, header=Dot11FCS),
    "radiotap-padded": lambda ip: pack("<HHII4xQB", 0, 25, 0xA0000003, 0, 0, 0x20) + qos(bytes(2) + snap(ip)),
    "mpls": labels,
    "mpls-in-gre": lambda ip: outer() / GRE(proto=0x8847) / labels(ip)[14:],
    "mpls-in-ip": lambda ip: outer(proto=137) / labels(ip)[14:],
    "pseudowire": lambda ip: labels(EoMCW(), bridged(ip)),
    "pseudowire-vlan": lambda ip: labels(EoMCW(), ether(0x8100) / Dot1Q(vlan=7, type=kind_of(ip)) / ip),
    **{
        f"bare-pseudowire-{start}": lambda ip, start=start: labels(bridged(ip, dst=f"{start}:00:00:00:00:02"))
        for start in ("00", "46", "60", "a4")
    },
    "hsr": hsr,
    "prp": prp,
    "tzsp": lambda ip: to_port(37008) / TZSP(encapsulated_protocol=1) / (bytes(TZSPTagEnd()) + bridged(ip)),
    "tzsp-wlan": lambda ip: (
        to_port(37008)
        / TZSP(encapsulated_protocol=18)
        / (bytes(TZSPTagPadding() / TZSPTagRXChannel(rx_channel=1) / TZSPTagEnd()) + bytes(wlan(ip)))
    ),
    "l2tp": lambda ip: to_port(1701) / (bytes(L2TP(version=2, tunnel_id=1, session_id=2)) + b"\xff\3" + ppp(ip)),
    "l2tp-options": lambda ip: to_port(1701) / (pack("!7H2x", 0x4A02, len(ip) + 17, 1, 2, 3, 4, 2) + ppp(ip)[1:]),
    "geneve": lambda ip: to_port(6081) / GENEVE(proto=0x6558, options=[GeneveOptions(data=bytes(4))]) / bridged(ip),
    "geneve-ip": lambda ip: to_port(6081) / GENEVE(proto=kind_of(ip)) / ip,
    "ppp": lambda ip: b"\xff\3" + ppp(ip),
    "ppp-in-gre": lambda ip: outer() / GRE(proto=0x880B) / (b"\xff\3" + ppp(ip)),
    "pptp": lambda ip: outer(proto=47) / GRE_PPTP(seqnum_present=1, acknum_present=1) / ppp(ip)[1:],
    "vn-tag": lambda ip: ether(0x8926) / (pack("!IH", 0x80010002, kind_of(ip)) + ip),
    "llc-snap": lambda ip: Dot3(src=ONE, dst=OTHER) / snap(ip),
    "pbb": lambda ip: ether(0x88E7) / Dot1AH(isid=3) / bridged(ip),
    "authentication-header": authenticated,
}
LINK_TYPES = {"wlan": WLAN, "radiotap": RADIOTAP}


def wrapped(name, ip):
    """The link type, and the bytes of each frame."""
    frames = WRAPPINGS[name](bytes(ip))
    link_type = PPP if name == "ppp" else LINK_TYPES.get(name.split("-")[0], ETHERNET)
    return link_type, [bytes(frame) for frame in (frames if isinstance(frames, list) else [frames])]
