"""What the reason codes of a disconnection mean (Subset-037 7.3.3). Suppliers add their own, so none is illegal."""

from railgram.schema import Text

_REASONS = {
    0: Text("normal release", "正常释放"),
    1: Text("no transport service", "无传输服务"),
    3: Text("missing or invalid parameter", "参数缺失或无效"),
    4: Text("bad MAC", "MAC错误"),
    5: Text("sequence integrity", "序列完整性错误"),
    6: Text("direction flag", "方向标志错误"),
    7: Text("set-up timeout", "连接建立超时"),
    8: Text("invalid SaPDU field", "SaPDU字段无效"),
    9: Text("wrong SaPDU during set-up", "连接建立期间SaPDU顺序错误"),
    10: Text("SaPDU length", "SaPDU长度错误"),
    127: Text("unknown reason", "未知原因"),
}
_SUB_REASONS = {
    (1, 1): Text("network error", "网络错误"),
    (1, 2): Text("no network resource", "无网络资源"),
    (1, 3): Text("service temporarily unavailable", "服务暂不可用"),
    (1, 5): Text("cause unknown", "原因未知"),
    (1, 6): Text("called user unavailable", "被叫用户不可用"),
    (1, 8): Text("mobile not registered", "移动台未注册"),
    (3, 2): Text("no authentication key", "无验证密钥"),
    (3, 3): Text("other key problem", "其他密钥问题"),
    (3, 29): Text("safety feature unsupported", "不支持的安全特征"),
    **{(4, n): Text(f"in {name}", f"{name}中") for n, name in {1: "DT", 2: "AU2", 3: "AU3", 4: "AR"}.items()},
    (5, 1): Text("authentication message after set-up", "连接建立后收到验证消息"),
    (6, 1): Text("got 0 instead of 1", "应为1，收到0"),
    (6, 2): Text("got 1 instead of 0", "应为0，收到1"),
    (7, 3): Text("Testab ran out before AR", "收到AR之前Testab超时"),
    (8, 1): Text("invalid information field", "信息字段无效"),
    (8, 4): Text("wrong responder ID in AU2", "AU2中的应答方ID错误"),
    (8, 5): Text("malformed AU1", "AU1格式错误"),
    **{(9, n): Text(f"expected {name}", f"应为{name}") for n, name in {1: "AU2", 2: "AU3", 3: "AR"}.items()},
    **{(10, n): Text(f"of {name}", name) for n, name in {1: "AU1", 2: "AU2", 3: "AU3", 5: "DT", 8: "AR"}.items()},
}
# One metro stack reports its SAI faults under reason 255.
_SUPPLIER_SAI = {
    1: Text("EC version", "EC版本"),
    2: Text("SN jump", "序列号跳变"),
    3: Text("EC alarm", "EC报警"),
    4: Text("start-up Tsyn", "启动Tsyn超时"),
    5: Text("DT while unconnected", "未连接时收到DT"),
    7: Text("acknowledgement retries used up", "确认重试次数用尽"),
    8: Text("successive SN errors", "连续序列号错误"),
}
DETAILED = (*_SUB_REASONS, *((255, sub_reason) for sub_reason in _SUPPLIER_SAI))
"""The pairs whose sub-reason has words of its own."""


def disconnect_reason(reason: int, sub_reason: int) -> Text:
    other = (
        Text("national or supplier code", "本国或厂商自定义代码") if reason > 127 else Text("reserved code", "保留代码")
    )
    main, detail = _REASONS.get(reason, other), _SUB_REASONS.get((reason, sub_reason))
    if reason == 255 and (fault := _SUPPLIER_SAI.get(sub_reason)):
        detail = Text(f"in one metro stack, {fault.en}", f"某城轨协议栈中表示{fault.zh}")
    return Text(f"{main.en}: {detail.en}", f"{main.zh}：{detail.zh}") if detail else main
