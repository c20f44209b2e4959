"""What the CBTC standards ask of a live device, and where."""

from typing import NamedTuple

from railgram.captures.registry import family_named
from railgram.harness.conformance.report import Requirement
from railgram.harness.conformance.requirements import DBJ50, SIZES
from railgram.support.findings import Text

_CAMET = "T/CAMET 04011"


class _Clauses(NamedTuple):
    link: str
    header: str
    rate: str


_CLAUSES = {
    "dbj50": {
        "zc-vobc": _Clauses("7.5.2", "table 7.5.2-1", "7.5.2"),
        "ats-vobc": _Clauses("7.2.5, 7.2.6", "table 7.2.4-1", "7.2.4"),
        "vobc-ci": _Clauses("7.4.1", "table 7.4.1-1", "7.4.1"),
        "zc-zc": _Clauses("7.6.2", "table 7.6.2-1", "7.6.2"),
        "ci-ci": _Clauses("7.3.1", "table 7.3.2-1", "7.3.2"),
        "ats-ats": _Clauses("7.1.4", "table 7.1.4-1", "7.1.4"),
    },
    "camet": {
        "zc-vobc": _Clauses(".2 5.1.3.3, 5.1.4", ".2 table 1", ".2 5.1.3.2"),
        "ats-vobc": _Clauses(".2 6.1.3.3, 6.1.4", ".2 table 15", ".2 6.1.3.2"),
        "vobc-ci": _Clauses(".2 7.1.3.3", ".2 table 29", ".2 7.1.3.2"),
        "zc-zc": _Clauses(".4 5.3.1.3", ".4 table 1", ".4 5.3.1.2"),
        "ci-ci": _Clauses(".5 5.3.1.3", ".5 table 1", ".5 5.3.1.2"),
        "ats-ats": _Clauses(".6 5.2.2.3.3", ".6 table 1", ".6 5.2.2.3.2"),
    },
}

# Name: the text, the interface's clause that holds it (or a clause of its own), and the item of DBJ50's protocol test.
_LIVE: dict[str, tuple[Text, str, str]] = {
    "connection": (
        Text("the link comes up and a legal packet is accepted", "链路建立且接受合法消息包"),
        "link",
        "12.4.3",
    ),
    "wrong-source": (Text("a wrong source ID is detected", "检出错误的源ID"), "header", "12.4.4 item 1 1)"),
    "wrong-destination": (Text("a wrong destination ID is detected", "检出错误的目的ID"), "header", "12.4.4 item 1 1)"),
    "wrong-interface": (Text("a wrong interface type is detected", "检出错误的接口类型"), "header", "12.4.4 item 1 1)"),
    "wrong-data-version": (Text("another data version is refused", "拒绝数据版本不一致的包"), "header", ""),
    "wrong-protocol-version": (Text("another protocol version is refused", "拒绝协议版本不一致的包"), "header", ""),
    "unknown_type": (Text("an undefined message type is detected", "检出未定义的报文类型"), "link", "12.4.4 item 1 2)"),
    "illegal_value": (Text("an illegal value voids the packet", "非法值导致整包无效"), "link", "12.4.4 item 1 3)"),
    "bad_length": (SIZES, "header", ""),
    "repeated-packet": (Text("a repeated packet is dropped", "丢弃重复的包"), "link", "12.4.4 items 1 4), 3"),
    "older-packet": (Text("a packet out of order is dropped", "丢弃乱序的包"), "link", "12.4.4 items 1 4), 3"),
    "late-packet": (
        Text("a packet as old as the timeout is dropped", "丢弃延迟达到超时时间的包"),
        "link",
        "12.4.4 items 1 4), 3",
    ),
    "silence": (
        Text("silence ends the link, at the timeout", "静默达到超时时间时判定链路中断"),
        "link",
        "12.4.4 item 1 5)",
    ),
    "only-illegal-packets": (Text("a refused packet counts as nothing received", "被拒绝的包视为未收到"), "link", ""),
    "bad-checksum": (Text("a frame with a wrong CRC is dropped", "丢弃CRC错误的帧"), "safety", ""),
    "bad-safety-code": (Text("a frame with a wrong safety code is dropped", "丢弃安全码错误的帧"), "safety", ""),
    "masquerade": (Text("a frame under another key is dropped", "丢弃使用其他密钥的帧"), "safety", ""),
    "replayed-frame": (Text("a frame with an old number is dropped", "丢弃序号过旧的帧"), "safety", ""),
    "sequence-jump": (Text("a frame far ahead in sequence is dropped", "丢弃序号跳变过大的帧"), "safety", ""),
    "foreign-frame": (Text("a frame from another address is dropped", "丢弃来自其他地址的帧"), "safety", ""),
    "one-network": (Text("either network alone carries the link", "任一单网均可维持链路"), "networks", ""),
    "sends-legal": (Text("every packet that it sends is legal", "发送的包均合法"), "header", ""),
    "sends-addressed": (Text("it sends the configured IDs and interface", "发送配置的ID和接口类型"), "header", ""),
    "sends-once-a-cycle": (Text("it sends at most one packet a cycle", "每周期至多发送一包"), "rate", ""),
    "counts-cycles": (
        Text("its sequence counts cycles of the stated length", "序列号按所声明的周期计数"),
        "header",
        "",
    ),
    "echoes-truly": (Text("it echoes only sequences that were sent", "仅回传对方确实发送过的序列号"), "header", ""),
    "registration": (Text("registration comes before positions and control", "先注册，后传位置和控制信息"), "flow", ""),
    "deregistration": (Text("a request to deregister is answered", "应答注销请求"), "flow", ""),
    "status-echo": (Text("the status repeats the last control message", "状态信息回传最近的控制信息"), "flow", ""),
    "alarm": (Text("a refused packet or lost link raises an alarm", "非法包或链路中断时报警"), "link", ""),
    "safe-side": (Text("after losing the link it takes the safe side", "链路中断后导向安全侧"), "link", ""),
    "application": (
        Text("message contents agree with the map and the line's state", "报文内容与地图及线路状态一致"),
        "flow",
        "",
    ),
}
_OTHER = {
    "networks": {"zc-vobc": "7.5.1", "ats-vobc": "7.2.1", "vobc-ci": "7.4.2", "zc-zc": "7.6.2", "ci-ci": "7.3.1"},
    "flow": {"zc-vobc": "7.5.3", "ats-vobc": "7.2.8", "vobc-ci": "7.4.4, 7.4.5", "zc-zc": "7.6.3", "ci-ci": "7.3.2"},
}
_OTHER_CAMET = {
    "networks": {"zc-vobc": ".2 5.2.2", "ats-vobc": ".2 6.2.2", "vobc-ci": ".2 7.2.2", "ats-ats": ".6 5.2.2"},
    "flow": {"zc-vobc": ".2 5.4", "ats-vobc": ".2 6.3.2", "vobc-ci": ".2 7.3.2, 7.3.3", "zc-zc": ".4 5.4"},
}


def of_link(name: str, interface: str, protocol: str, profile: str) -> Requirement:
    text, place, test = _LIVE[name]
    clauses, is_dbj50 = _CLAUSES[profile][interface], profile == "dbj50"
    other = (_OTHER if is_dbj50 else _OTHER_CAMET).get(place, {})
    number = getattr(clauses, place, None) or other.get(interface, clauses.link)
    clause = f"{DBJ50} {number}" + f"; {test}" * bool(test) if is_dbj50 else _CAMET + number
    return Requirement(f"{clause} with {family_named(protocol).title}" if place == "safety" else clause, text)
