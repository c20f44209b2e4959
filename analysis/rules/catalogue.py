"""Every finding that `check` makes itself: its code, severity, threat, clause and sentence.

Where one code has several sentences, their keys differ after a slash.
"""

from typing import NamedTuple

from railgram.analysis.links.frames import nanoseconds
from railgram.captures.records import local_text
from railgram.support.findings import Severity, Text

THREATS = {
    "repetition": "重复",
    "deletion": "删除",
    "insertion": "插入",
    "resequencing": "重排序",
    "corruption": "损坏",
    "delay": "延时",
    "masquerade": "伪装",
}
"""Those of EN 50159, with their Chinese names."""


class Clock(float):
    """A time of day in a sentence."""

    def __format__(self, spec: str) -> str:
        return local_text(nanoseconds(self))[11:] or "?"


class Rule(NamedTuple):
    severity: Severity
    threat: str | None
    clause: str | None
    sentence: Text


def _rule(severity: Severity, clause: str | None, en: str, zh: str, threat: str | None = None) -> Rule:
    return Rule(severity, threat, clause, Text(en, zh))


def _threat(threat: str, en: str, zh: str, clause: str = "EN 50159") -> Rule:
    return Rule("error", threat, clause, Text(en, zh))


BY_THE_MAP = "line."
"""The start of each code that rests on the map."""
NETWORK_BUDGET = "DBJ50/T-432-2022 4.1.14"
_HEADER = "DBJ50/T-432-2022 table 7.5.2-1"
_RECEIPT = "DBJ50/T-432-2022 7.5.2"
_REGISTRATION = "DBJ50/T-432-2022 7.5.3; T/CAMET 04011.2 5.4.3.2"
_DOORS = "DBJ50/T-432-2022 7.4.4, 7.4.5"
_HANDOVER = "DBJ50/T-432-2022 table 7.6.3-4; T/CAMET 04011.4 table 6"
_AUTHORITY = "DBJ50/T-432-2022 table 7.5.3-2; T/CAMET 04011.2 table 4"
_LEAVING_AN_ATS = "DBJ50/T-432-2022 7.2.5; T/CAMET 04011.2 6.1.3.3"
_IN_AUTHORITY = Text("the authority from {start} to {end} {fault}", "由 {start} 至 {end} 的移动授权{fault}")
_UNITS, _SAFETY_WORDS = "RSSP-I table 3", "RSSP-I table 4"

RULES: dict[str, Rule] = {
    "link.repetition": _threat("repetition", "{counter} {number} came again", "{counter} {number} 再次出现"),
    "link.deletion": _threat(
        "deletion", "no network carried {counter} {numbers}", "{counter} {numbers} 在各网络上均未出现"
    ),
    "link.resequencing": _threat(
        "resequencing", "{counter} {number} came after {later}", "{counter} {number} 晚于 {later} 到达"
    ),
    "link.second_content": _threat(
        "insertion", "{counter} {number} came with a second content", "{counter} {number} 出现了第二种内容"
    ),
    "link.stray_frame": _threat(
        "insertion",
        "{counter} {number} came while the sender was at {later}",
        "发送方当前为 {later}，却出现了{counter} {number}",
    ),
    "link.foreign_source": _threat(
        "insertion", "a frame that does not belong to the link came: {origin}", "出现不属于本链路的帧：{origin}"
    ),
    "link.delay": _threat(
        "delay",
        "a frame was {seconds:.2f} s late against its counter; the timeout is {timeout:g} s",
        "按其计数器，某帧迟到 {seconds:.2f} s；超时时限为 {timeout:g} s",
    ),
    "link.timeout": _rule(
        "error",
        _RECEIPT,
        "nothing valid came for {seconds:.1f} s from {since}{remark}; the timeout is {timeout:g} s{doubt}",
        "自 {since} 起 {seconds:.1f} s 内没有有效报文{remark}；超时时限为 {timeout:g} s{doubt}",
    ),
    "link.network_down": _rule(
        "warning",
        NETWORK_BUDGET,
        "network {network} was silent for {seconds:.1f} s from {since}{remark}, while another carried the link",
        "{network}网自 {since} 起静默 {seconds:.1f} s{remark}，其间链路由另一网络承载",
    ),
    "link.loss": _rule(
        "warning",
        NETWORK_BUDGET,
        "network {network} lost {lost} of {due} frames ({percent:.1f} %); the limit is 1 %",
        "{network}网在 {due} 帧中丢失 {lost} 帧（{percent:.1f} %）；限值为 1 %",
    ),
    "link.slow_network": _rule(
        "info",
        NETWORK_BUDGET,
        "on network {network}, {percent:.2f} % of frames were over {limit} ms late (estimated from one capture point)",
        "{network}网有 {percent:.2f} % 的帧迟到超过 {limit} ms（依单一抓包点估计）",
    ),
    "link.restart": _rule(
        "info",
        None,
        "{counter} went from {later} to {number} and carried on: the sender restarted, or its other unit took over",
        "{counter}由 {later} 变为 {number} 并继续计数：发送方重启或已切换至另一系",
    ),
    "link.restart/standby": _rule(
        "info",
        None,
        "{counter} went from {later} to {number} and carried on",
        "{counter}由 {later} 变为 {number} 并继续计数",
    ),
    "link.refused": _rule(
        "warning",
        "RFC 792",
        "{refused:,} of its {frames:,} frames were refused: ICMP {reason} came back from {reporters}",
        "{frames:,} 帧中有 {refused:,} 帧被拒收：{reporters} 回送了ICMP{reason}",
    ),
    "link.refused/tcp": _rule(
        "warning",
        "RFC 792",
        "TCP segments were refused: ICMP {reason} came back from {reporters}",
        "TCP报文段被拒收：{reporters} 回送了ICMP{reason}",
    ),
    "link.left": _rule(
        "info",
        "DBJ50/T-432-2022 7.2.5, 7.4.2",
        "the train fell silent here and went on with {successor}. That is taken for a handover, though the capture "
        "shows no orderly end",
        "列车在本链路上停止发送，并继续与{successor}通信。按移交处理，但抓包中未见正常断开",
    ),
    "link.one_way": _rule(
        "info",
        None,
        "only this direction was seen: either the peer sends nothing, or the capture holds one direction only",
        "只见到这一个方向：对方未发送任何报文，或抓包只含一个方向",
    ),
    "unit.changeover": _rule(
        "info",
        _UNITS,
        "change-over from unit {former} to unit {unit}, at sequence number {number}",
        "主备切换：自序列号 {number} 起，主机由{former}机变为{unit}机",
    ),
    "unit.standby_lost": _rule(
        "warning",
        _UNITS,
        "standby unit {unit} was silent for {seconds:.1f} s from {since}{remark}, while the active unit went on",
        "备机（{unit}机）自 {since} 起静默 {seconds:.1f} s{remark}，其间主机仍在发送",
    ),
    "unit.standby_lost/gaps": _rule(
        "warning",
        _UNITS,
        "standby unit {unit} missed {missed:,} of {due:,} cycles",
        "备机（{unit}机）在 {due:,} 个周期中缺少 {missed:,} 个",
    ),
    "unit.standby_only": _rule(
        "warning",
        _UNITS,
        "only standby unit {unit} was seen: either no unit is active, or the capture does not hold its frames",
        "只见到备机（{unit}机）：没有主机在工作，或抓包不含主机的帧",
    ),
    "unit.no_takeover": _rule(
        "error",
        _UNITS,
        "the active unit stopped at {since}, and standby unit {unit} did not take over: it went on as the standby "
        "for {seconds:.1f} s{remark}",
        "主机于 {since} 停止发送，备机（{unit}机）未接管：仍以备机身份发送 {seconds:.1f} s{remark}",
    ),
    "unit.no_takeover/frozen": _rule(
        "error",
        _UNITS,
        "the active unit stopped at {since}, and standby unit {unit} did not take over: it went on as the standby "
        "for {seconds:.1f} s{remark}, with its counter frozen at {number}",
        "主机于 {since} 停止发送，备机（{unit}机）未接管：仍以备机身份发送 {seconds:.1f} s{remark}，"
        "序列号停在 {number}",
    ),
    "capture.cut": _rule(
        "info",
        None,
        "this file was cut from a longer capture. Its first {frames} frames are earlier handshakes and the like, and "
        "the time before {until} is not judged",
        "本文件截取自更长的抓包文件。最前面的 {frames} 帧是更早的握手等内容，{until} 之前的时间不作判断",
    ),
    "capture.paused": _rule(
        "warning",
        None,
        "{what} paused for {seconds:.1f} s from {since}: {proof} shows that frames went on arriving, "
        "so the gap is not held against the line",
        "{what}自 {since} 起暂停记录 {seconds:.1f} s：{proof}表明其间报文照常到达，故不计为线路故障",
    ),
    "capture.paused/in_doubt": _rule(
        "info",
        None,
        "{what} holds no frame of any kind for {seconds:.1f} s from {since}. Nothing shows whether the recording "
        "paused or all that it covers was cut off, so this is judged as an outage",
        "{what}自 {since} 起 {seconds:.1f} s 内没有任何帧。无法判断是记录暂停还是通信全部中断，故按中断处理",
    ),
    "capture.paused/ended": _rule(
        "info",
        None,
        "this file ends at {since}, {seconds:.1f} s before another. Nothing shows whether its recording was stopped "
        "or its network went down, so the network is judged to be down",
        "本文件止于 {since}，比另一文件早 {seconds:.1f} s。无法判断是记录已停止还是其网络中断，故按网络中断处理",
    ),
    "capture.paused/stopped": _rule(
        "info",
        None,
        "this file ends at {since}, {seconds:.1f} s before another. Its recording is taken to have been stopped, so "
        "a fault of its network from then on would not be seen",
        "本文件止于 {since}，比另一文件早 {seconds:.1f} s。按记录已停止处理，此后其网络如有故障将无法发现",
    ),
    "capture.ended_in_pause": _rule(
        "info",
        None,
        "the connection ended while the capture was paused, so it is not known whether it was closed in good order",
        "连接在抓包暂停期间结束，无法得知是否为正常关闭",
    ),
    "capture.drops": _rule(
        "warning",
        None,
        "the capture lacks at least {dropped:,} frames that are known to have arrived, so it drops about "
        "{percent:.1f} %. Loss of that size is not held against the line",
        "抓包缺少至少 {dropped:,} 个确已到达的帧，估计漏抓 {percent:.1f} %。此范围内的丢帧不计为线路故障",
    ),
    "capture.clock_step": _rule(
        "warning",
        None,
        "the capture's clock jumped {way} by {seconds:.1f} s, as the senders' counters show. Later times are given "
        "without that jump",
        "各发送方的计数器表明，抓包时钟{way}跳变了 {seconds:.1f} s。此后的时间已扣除该跳变",
    ),
    "capture.clock_step/one_device": _rule(
        "warning",
        None,
        "the capture's clock jumped {way} by {seconds:.1f} s, unless the only sending device stood still for that "
        "long. Later times are given without that jump",
        "抓包时钟{way}跳变了 {seconds:.1f} s，除非是唯一的发送设备停顿了同样长的时间。此后的时间已扣除该跳变",
    ),
    "capture.clock_step/in_doubt": _rule(
        "info",
        None,
        "either the capture's clock jumped {way} by {seconds:.1f} s, or the only sender was held up for that long. "
        "No time is corrected",
        "抓包时钟{way}跳变了 {seconds:.1f} s，或是唯一的发送方被延误了同样长的时间。时间未作修正",
    ),
    "capture.clock_step/joined": _rule(
        "warning",
        None,
        "the capture's time runs back by {seconds:.1f} s and the counters go with it, as in files that were joined "
        "out of order. No time is corrected",
        "抓包时间倒退 {seconds:.1f} s，计数器也随之倒退，如同多个文件未按顺序拼接。时间未作修正",
    ),
    "capture.clock_step/wild": _rule(
        "info",
        None,
        "this frame's time is {seconds:.1f} s away from that of its neighbours, so it was given theirs",
        "本帧的时间与相邻帧相差 {seconds:.1f} s，已改用相邻帧的时间",
    ),
    "capture.clock_offset": _rule(
        "warning",
        None,
        "this file's clock is {seconds:.2f} s {way} that of the first file, as their copies of the same messages "
        "show. Its times are given on that file's clock",
        "两个文件中的相同报文表明，本文件的时钟比第一个文件{way} {seconds:.2f} s。其时间已按第一个文件的时钟修正",
    ),
    "capture.missed_frames/in_doubt": _rule(
        "info",
        None,
        "{counter} {numbers} is not in the capture, which was dropping frames, so it is not known whether it arrived",
        "抓包中没有{counter} {numbers}；当时抓包正在丢帧，无法得知其是否到达",
    ),
    "capture.missed_frames": _rule(
        "info",
        None,
        "{counter} {numbers} is not in the capture, but {proof} shows that it arrived",
        "抓包中没有{counter} {numbers}，但{proof}表明其已到达",
    ),
    "capture.limit": _rule(
        "warning", None, "there are over {limit} {things}; the rest are left out", "{things}超过 {limit} 个，其余已略去"
    ),
    "rssp1.bad_safety_word": _threat(
        "corruption",
        "in RSD {number}, {words} does not fit the sender's SID and timestamp, though the CRC16 is right",
        "RSD {number} 的CRC16正确，但 {words} 与发送方的SID和时间戳不符",
        _SAFETY_WORDS,
    ),
    "rssp1.other_sid": _threat(
        "masquerade",
        "frames from RSD {number} on agree with each other on SID {other}, but this address has {SID}",
        "自RSD {number} 起的若干帧一致指向SID {other}，而该地址的SID为 {SID}",
        _SAFETY_WORDS,
    ),
    "rssp1.second_sender": _threat(
        "insertion",
        "two timestamps run under one SID, so a second device sends with this address",
        "同一SID下有两个时间戳在并行推进，说明另有设备使用该地址发送",
        _SAFETY_WORDS,
    ),
    "rssp1.two_active_units": _rule(
        "error", _UNITS, "units A and B both send as the active unit", "A机与B机同时以主机身份发送"
    ),
    "rssp1.timestamp_stuck": _rule(
        "warning",
        _SAFETY_WORDS,
        "the timestamp does not move with the counter, so the safety check cannot tell an old frame from a new one",
        "时间戳不随计数器变化，安全校验因而无法区分新旧帧",
    ),
    "rssp1.new_seed": _rule(
        "info",
        _SAFETY_WORDS,
        "from RSD {number} on, the timestamp follows another seed: a restart or a change-over",
        "自RSD {number} 起时间戳改用另一初值：重启或主备切换",
    ),
    "rssp1.alignment_loop": _rule(
        "error",
        "RSSP-I tables 5, 6",
        "the receiver asks for alignment again after every answer, so it accepts no data; the SID or DATAVER that it "
        "holds for the sender is probably wrong",
        "接收方每次得到应答后又重新请求时序校正，因而不接受任何数据；其配置的发送方SID或DATAVER很可能有误",
    ),
    "rssp1.sse_unanswered": _rule(
        "warning",
        "RSSP-I tables 5, 6",
        "the sender goes on with data but does not answer the receiver's SSEs",
        "发送方持续发送数据，却不应答接收方的SSE",
    ),
    "rssp2.wrong_key": _threat(
        "masquerade",
        "no MAC verifies from AU2 on: the responder has another key than the one given, so one of the two is wrong",
        "自AU2起MAC均验证失败：应答方的密钥与所给密钥不同，二者必有一个错误",
        "Subset-037 7.2.2.2",
    ),
    "rssp2.other_key": _threat(
        "masquerade",
        "several well-formed messages in a row have MACs that were not made with this connection's key",
        "连续多条格式正确的消息，其MAC不是用本连接的密钥生成的",
        "Subset-037 7.2.2.2",
    ),
    "rssp2.links_differ": _threat(
        "corruption",
        "the two links carry SN {number} with other bytes, so the MAC of one copy cannot be right",
        "两条链路上序列号 {number} 的内容不同，其中一份的MAC必然有误",
        "RSSP-II 6.6.2",
    ),
    "rssp2.wrong_direction": _threat(
        "insertion", "a message has the direction flag of the other end", "某消息带有对方的方向标志", "Subset-037 7.2.4"
    ),
    "rssp2.handshake_order": _rule(
        "error", "Subset-037 7.2.5", "{got} came out of turn in the handshake", "{got}在握手过程中出现的次序有误"
    ),
    "rssp2.handshake_failed": _rule(
        "warning", "Subset-037 7.2.5", "the handshake got no further than {got}", "握手进行到{got}后没有继续"
    ),
    "rssp2.id_mismatch": _rule(
        "error",
        "RSSP-II 6.5",
        "{field} is {found:#08x}, but should be {wanted:#08x}",
        "{field} 为 {found:#08x}，应为 {wanted:#08x}",
    ),
    "rssp2.start_refused": _rule(
        "error", "RSSP-II 5.4.8, 5.4.9", "SAI cannot start, since {field} is {found}", "{field} 为 {found}，SAI无法启动"
    ),
    "rssp2.transport_sequence": _rule(
        "warning",
        "RSSP-II 6.6.2",
        "at SN {number}, TSeqNum fell out of step with SN",
        "在序列号 {number} 处，TSeqNum与SN不再同步",
    ),
    "rssp2.disconnect": _rule(
        "error", "Subset-037 7.3.3", "disconnected with {code} ({reason})", "连接断开，原因 {code}（{reason}）"
    ),
    "rssp2.release": _rule("info", "Subset-037 7.3.3", "the connection was released ({code})", "连接已释放（{code}）"),
    "cbtc.packet_age": _threat(
        "delay",
        "by its echo fields, a packet was {seconds:.2f} s old; the timeout is {timeout:g} s",
        "按回传序列号计算，某包的时延为 {seconds:.2f} s；超时时限为 {timeout:g} s",
        _RECEIPT,
    ),
    "cbtc.bad_echo": _rule(
        "warning",
        _HEADER,
        "peer_sequence is {number}, but the peer had only reached {later}",
        "对方消息序列号为 {number}，而对方仅发送到 {later}",
    ),
    "cbtc.version_mismatch": _rule(
        "error",
        _HEADER,
        "{field} is {found:#x}, but {other} {wanted:#x}",
        "{field} 为 {found:#x}，而{other} {wanted:#x}",
    ),
    "cbtc.cycle_mismatch": _rule(
        "warning",
        _HEADER,
        "the sender announces a cycle of {announced} ms, but counts one every {measured:.0f} ms",
        "发送方声明的周期为 {announced} ms，实际每 {measured:.0f} ms 计数一次",
    ),
    "cbtc.not_a_packet": _rule(
        "warning", _HEADER, "user data on this CBTC link is no GAL packet", "本CBTC链路上的用户数据不是通用消息包"
    ),
    "cbtc.wrong_initiator": _rule(
        "warning",
        "DBJ50/T-432-2022 7.2.1, 7.5.1",
        "the wayside opened the safe connection, which only the VOBC may",
        "安全连接由地面设备发起，而只有VOBC可以发起",
    ),
    "cbtc.registration_refused": _rule(
        "warning", _REGISTRATION, "the ZC refused registration, reason {reason:#04x}", "ZC拒绝注册，原因 {reason:#04x}"
    ),
    "cbtc.not_registered": _rule(
        "error",
        _REGISTRATION,
        "{message} was sent before registration was complete",
        "注册完成之前即发送了{message}",
    ),
    "cbtc.unanswered": _rule(
        "warning",
        _REGISTRATION,
        "{message} had no answer for {seconds:g} s, though the peer was sending",
        "对方仍在发送，但{message}在 {seconds:g} s 内未得到应答",
    ),
    "cbtc.stop_guarantee": _rule(
        "warning",
        "T/CAMET 04011.2 table 10",
        "the stop guarantee answers request {number}, which is not the ZC's",
        "停车保证响应的序列号 {number} 不是ZC当前请求的序列号",
    ),
    "cbtc.door_while_moving": _rule(
        "error",
        _DOORS,
        "platform door {psd:#x} is told to open, but the train does not report itself stopped on the mark",
        "列车未报告停准停稳，却命令站台门 {psd:#x} 打开",
    ),
    "cbtc.door_not_following": _rule(
        "warning",
        _DOORS,
        "platform door {psd:#x} did not {command} within {seconds:g} s of the command",
        "命令发出 {seconds:g} s 后，站台门 {psd:#x} 仍未{command}",
    ),
    "cbtc.door_echo": _rule(
        "warning",
        "DBJ50/T-432-2022 table 7.4.5-2",
        "the CI's status does not repeat {field} of the train's command",
        "CI的状态信息未回传列车命令中的 {field}",
    ),
    "cbtc.handover": _rule(
        "warning",
        _HANDOVER,
        "at boundary {boundary:#x}, for train {train:#x}, {fault}",
        "边界点 {boundary:#x}、列车 {train:#x}：{fault}",
    ),
    "cbtc.no_brake": _rule(
        "error",
        _RECEIPT,
        "the train runs on at CBTC level with no brake, {seconds:.1f} s after it last heard its ZC",
        "列车已 {seconds:.1f} s 未收到ZC的信息，却仍以CBTC级别运行且未制动",
    ),
    "line.authority_switches": _rule("warning", _AUTHORITY, *_IN_AUTHORITY),
    "line.authority_restrictions": _rule("warning", _AUTHORITY, *_IN_AUTHORITY),
    "line.authority_platforms": _rule("warning", _AUTHORITY, *_IN_AUTHORITY),
    "line.authority_unagreed": _rule(
        "error",
        _HANDOVER,
        "the authority ends at {end}, in the area of {neighbour}, which has not taken the train over",
        "移动授权终点 {end} 位于{neighbour}的管辖区内，而该ZC并未接管列车",
    ),
    "line.authority_unagreed/beyond": _rule(
        "error",
        _HANDOVER,
        "the authority ends at {end}, beyond the end that {neighbour} gave for its area",
        "移动授权终点 {end} 超出了{neighbour}在其管辖区内给出的终点",
    ),
    "line.handover_point": _rule(
        "warning",
        _HANDOVER,
        "for {train}, this ZC's part of the authority meets its neighbour's at {place}, which is off their boundary",
        "移交{train}时，本ZC与相邻ZC的移动授权在 {place} 衔接，该处不是两者的边界",
    ),
    "line.handover_list": _rule(
        "warning",
        "DBJ50/T-432-2022 table 7.6.3-5; T/CAMET 04011.4 table 7",
        "the train is at {place}, in the overlap area, but this ZC does not list it to {neighbour}",
        "列车位于重叠区内的 {place}，本ZC却未向{neighbour}报告该列车",
    ),
    "line.wayside_lists": _rule(
        "warning",
        "DBJ50/T-432-2022 commentary on 7.6.3; T/CAMET 04011.4 tables 6, 7",
        "this ZC's lists disagree: {fault}",
        "本ZC发送的各项信息不一致：{fault}",
    ),
    "line.overlap_release": _rule(
        "warning",
        "DBJ50/T-432-2022 commentary on 7.4.4-2; T/CAMET 04011.2 tables 10, 33",
        "the train lets its overlap be released at {place}, where it is at no stopping point and before no signal",
        "列车在 {place} 允许保护区段解锁，而该处既无停车点，前方也无信号机",
    ),
    "line.ats_left_early": _rule(
        "warning",
        _LEAVING_AN_ATS,
        "the train has left {ats}, though its rear is still in that ATS's area, at {place}",
        "列车已与{ats}断开，而车尾仍在该ATS管辖区内的 {place}",
    ),
    "line.ats_not_left": _rule(
        "warning",
        _LEAVING_AN_ATS,
        "the train still reports to this ATS {seconds:g} s after its rear left that area, at {place}",
        "车尾在 {place} 驶出本ATS管辖区已 {seconds:g} s，列车仍在向其报告",
    ),
    "line.turnback": _rule(
        "warning",
        "DBJ50/T-432-2022 commentary on 7.5.3-2; T/CAMET 04011.2 5.5",
        "the train turns back at CBTC level at {place}, which is in no turn-back area",
        "列车以CBTC级别在 {place} 折返，该处不属于折返区域",
    ),
    "line.speed_limit": _rule(
        "warning",
        "DBJ50/T-432-2022 6.3.1-8",
        "the train ran at {speed} at {place}, where the map's limit is {limit} km/h",
        "列车在 {place} 以 {speed} 运行，地图中该处限速为 {limit} km/h",
    ),
    "mss.silent": _rule(
        "warning",
        "T/CAMET 04011.7 x.1.3",
        "no maintenance frame came for {seconds:.1f} s from {since}{remark}; the limit is {timeout:g} s{doubt}",
        "自 {since} 起 {seconds:.1f} s 内没有维护信息帧{remark}；限值为 {timeout:g} s{doubt}",
    ),
    "mss.silent/train": _rule(
        "info",
        "T/CAMET 04011.7 6.1.3",
        "the train sent no report from {since}{remark}; it may have been switched off, or have left the line",
        "列车自 {since} 起未再发送维护信息{remark}；可能已断电或已驶离本线",
    ),
    "mss.lost_frames": _rule(
        "warning", "T/CAMET 04011.7", "no network carried sequence {numbers}", "序列号 {numbers} 在各网络上均未出现"
    ),
    "mss.lost_frames/in_doubt": _rule(
        "info",
        "T/CAMET 04011.7",
        "the capture lacks sequence {numbers}, and was dropping frames then",
        "抓包中缺少序列号 {numbers}，而当时抓包正在丢帧",
    ),
    "mss.repeated": _rule(
        "info", "T/CAMET 04011.7 9.1.2", "the frame with sequence {number} came again", "序列号为 {number} 的帧再次出现"
    ),
    "mss.restart": _rule(
        "info",
        "T/CAMET 04011.7 tables 11, 15 and 16",
        "sequence went from {before} to {number}, as when the sender restarts; a reconnection alone must not do that",
        "序列号由 {before} 变为 {number}，与发送方重启的表现一致；仅重新连接时不应如此",
    ),
    "mss.unanswered": _rule(
        "info", "T/CAMET 04011.7 7.3.3", "sequence {number} was not acknowledged", "序列号 {number} 未得到应答"
    ),
    "mss.unanswered/long": _rule(
        "warning",
        "T/CAMET 04011.7 x.1.3",
        "the MSS acknowledged nothing for {seconds:.1f} s, from sequence {number} on",
        "自序列号 {number} 起，MSS有 {seconds:.1f} s 未作任何应答",
    ),
    "mss.wrong_acknowledgement": _rule(
        "warning",
        "T/CAMET 04011.7 7.3.3",
        "sequence {number} was acknowledged while the sender was at {latest}",
        "发送方当前为 {latest}，应答的序列号却为 {number}",
    ),
    "mss.no_heartbeat": _rule(
        "info", "T/CAMET 04011.7 9.1.2, 14.1.2", "no heartbeat came in {seconds:.0f} s", "{seconds:.0f} s 内没有心跳帧"
    ),
    "mss.no_versions": _rule(
        "info",
        "T/CAMET 04011.7 9.1.2, 14.1.2",
        "after a silence of {silence:.1f} s, no versions came within {wait:g} s, as they must after a reconnection",
        "静默 {silence:.1f} s 后的 {wait:g} s 内未发送版本信息，而重新连接后应当发送",
    ),
    "mss.untied_brake": _rule(
        "info",
        None,
        "{said}. This may be a brake that the CBTC links show at that time, but nothing ties this train number to "
        "a train on them; give its train_number in the site file",
        "{said}。这可能就是CBTC链路上同时出现的那次紧急制动，但无法确定该列车编号对应哪列车；"
        "请在现场配置文件中给出train_number",
    ),
    "mss.reported_fault": _rule(
        "warning", None, "it reports a fault of its own: {what} is {state}", "设备报告自身故障：{what}为{state}"
    ),
    "train.emergency_brake": _rule("error", None, "{story}", "{story}"),
    "train.switched_off": _rule(
        "info",
        None,
        "{train} was stabled, and fell silent on all its links at {since}, as when it is switched off",
        "{train}处于停放状态，于 {since} 在全部链路上静默，与断电的表现一致",
    ),
}
