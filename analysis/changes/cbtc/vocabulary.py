"""The data classes of a CBTC capture: every message of the schemas, and the states that railgram works out."""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from functools import cache
from typing import NamedTuple

from railgram.analysis.changes.declared import class_name
from railgram.analysis.changes.differences import content_fields, identify
from railgram.analysis.changes.model import Value, Vocabulary, Worded, is_date
from railgram.analysis.changes.pairs import Ends
from railgram.analysis.links.link import Link
from railgram.captures.layouts.loading import own_codecs
from railgram.captures.records import local_text
from railgram.captures.registry import family_named
from railgram.captures.site import Site
from railgram.protocols.cbtc import ats_ats, ats_vobc, ci_ci, vobc_ci, zc_vobc, zc_zc
from railgram.schema import Code, Message
from railgram.schema.layout import Layouts
from railgram.schema.steps import Field, Nested, Number, Repeat
from railgram.schema.values import Choice
from railgram.schema.wording import meaning, raw_text
from railgram.support.findings import BadValueError, Language, Text
from railgram.support.typed_text import find_name, fold_word
from railgram.support.typed_values import to_integer
from railgram.support.userfiles import did_you_mean

# Wayside interfaces reuse message names with other codings, so theirs get a prefix.
_PREFIXES: Mapping[type[Message], str] = {
    zc_vobc.ZcVobcMessage: "",
    ats_vobc.AtsVobcMessage: "",
    vobc_ci.VobcCiMessage: "",
    zc_zc.ZcZcMessage: "zc_zc_",
    ci_ci.CiCiMessage: "ci_ci_",
    ats_ats.AtsMessage: "ats_ats_",
}

TRAIN_FIELDS = (
    *("emergency_brake_state", "driving_mode", "control_level", "integrity", "stop_state", "ar_state"),
    *("direction", "active_end", "wheel_direction"),
)
"""What a train tells both its ZC and the ATS. They are followed once, as the data class `train`."""


class State(NamedTuple):
    """A field that is worked out. It has the values of `words`, or else those of the message field `like`."""

    zh: str = ""
    words: Mapping[str, str] = {}
    like: tuple[str, str] | None = None


_UP_DOWN = {"up": "正常", "down": "中断"}
_DERIVED: Mapping[str, tuple[str, Mapping[str, State]]] = {
    "link": (
        "链路",
        {
            "traffic": State(
                "通信", {"flowing": "正常", "silent": "双向静默", "peer_silent": "对方静默", "own_silent": "本方静默"}
            ),
            "state": State("状态", {"up": "正常", "lost": "超时"}),
            "hearing": State("回传序列号", {"current": "正常", "stale": "滞后"}),
            "connection": State("安全连接", {"released": "已断开", "closed": "正常关闭"}),
        },
    ),
    "network": ("网络", {"state": State("状态", _UP_DOWN)}),
    "unit": (
        "主备",
        {"active": State("主机"), "standby": State("备机", {"sending": "正常发送", "silent": "静默"})},
    ),
    "session": (
        "会话",
        {
            "train_says": State("车载", {"register": "请求注册", "running": "报告运行", "deregister": "请求注销"}),
            "peer_says": State(
                "地面",
                {
                    "registered": "注册成功",
                    "refused": "注册失败",
                    "deregistered": "注销成功",
                    "leave": "要求注销",
                    "authority": "发送移动授权",
                    "special_control": "发送特殊控制",
                    "serving": "应答",
                },
            ),
        },
    ),
    "authority": (
        "移动授权",
        {
            "end": State("授权终点"),
            "brake": State(like=("train_control", "emergency_brake_command")),
            "pressed_esb": State("按下的紧急关闭按钮"),
            "open_psd": State("未关闭的站台门"),
        },
    ),
    "train": (
        "列车",
        {
            **{name: State(like=("train_info", name)) for name in TRAIN_FIELDS},
            "controlling_zc": State("受控ZC"),
            "overspeed": State("超速", {"yes": "是", "no": "否"}),
        },
    ),
    "doors": (
        "站台门",
        {
            "command": State("命令", like=("ci_control", "NC_PSD_1")),
            "state": State("状态", like=("ci_status", "Q_PSD_1")),
        },
    ),
    "handover": ("移交", {"handover_state": State(like=("zc_zc_handover_status", "handover_state"))}),
    "maintenance": (
        "维护信息",
        {
            "fault": State("故障"),
            "recovery": State("恢复"),
            "state": State("状态"),
            "link": State("通信", {"flowing": "正常", "silent": "静默"}),
        },
    ),
    "user_data": ("用户数据", {"payload": State("内容")}),
    "busy": ("频繁变化", {"field": State("字段"), "stop": State("停止"), "jump": State("计数值")}),
}
_AHEAD = Text(", {metres} m ahead of the train's rear", "，即车尾前方 {metres} m")
_DETAILS = {
    "how": {
        "counts": Text("counts", "是计数器"),
        "now_counts": Text("starts to count", "开始计数"),
        "blinks": Text("blinks", "周期性翻转"),
        "now_blinks": Text("starts to blink", "开始周期性翻转"),
        "varies": Text("changes all the time", "持续变化"),
        "now_varies": Text("starts to change all the time", "开始持续变化"),
        "checksum": Text("follows the other bytes like a checksum", "随其他字节变化，像是校验码"),
        "takes_turns": Text("takes turns between these", "在这几种之间轮换"),
    },
    "stopped": {
        "counts": Text("stopped counting", "停止计数"),
        "blinks": Text("stopped blinking", "停止翻转"),
        "varies": Text("stopped changing", "停止变化"),
        "checksum": Text("no longer follows the other bytes", "不再随其他字节变化"),
        "takes_turns": Text("stopped taking turns", "停止轮换"),
    },
    "networks": {
        "two": Text("both networks", "双网"),
        "one": Text("all paths", "通信"),
        "many": Text("all networks", "各网络"),
    },
    "remark": {
        "rejected": Text(" (frames came, but were damaged or stale)", "（有帧到达，但已损坏或过时）"),
        "blind": Text(
            " (nothing else was recorded either, so the capture may have paused)",
            "（此间没有记录到任何帧，也可能是抓包暂停）",
        ),
        "must_brake": Text(
            ", at which a moving train under continuous control must brake", "，连续式控制下运行的列车此时须紧急制动"
        ),
        "late": Text(" or in the gap in its reports before that", "（或在此前的报告中断期间）"),
        "standby": Text(", but for the standby unit", "（仅备机仍在发送）"),
    },
}
_PHRASES = {
    "value": Text(" at {}", "，停在{}"),
    "last_change": Text("; it last changed in frame {}", "；最后一次变化在第{}帧"),
}
"""Details that are left out of a sentence where they are not known."""
_SIZE = re.compile(r"\b(\d+) bytes?\b")
_DEVICES = ("device", "peer", "sender", "receiver", "own", "controlling_zc")


def device(role: str, number: int) -> str:
    """How changes name a device. Numbers alone would not do: a ZC and a CI may have the same."""
    return f"{role} {identify(number)}"


def ends_of(link: Link) -> Ends:
    """A CBTC link is known by the roles and ids of its packets, and any other by its protocol's own numbers."""
    if not link.flows and link.reverse and link.reverse.flows:
        # A connection has both its directions from the start, and the capture may never show one of them.
        key, one, other, answerer = ends_of(link.reverse)
        return Ends(key, one, other, other if answerer == one else one)
    if link.ids and link.roles:
        ends = list(zip(link.roles, link.ids, strict=True))
        own, peer = sorted(ends, key=lambda end: (end[0] != "VOBC", end[1]))
        first: tuple[str, Value] = ("train", own[1]) if own[0] == "VOBC" else ("device", device(*own))
        return Ends((first, ("peer", device(*peer)), ("role", peer[0])), device(*own), device(*peer), device(*ends[0]))
    title = family_named(link.protocol).title
    if link.addresses:
        names = [f"{title} 0x{number:0{link.addresses.numbering.digits}X}" for number in link.addresses.ends]
    elif link.ids:
        names = [device(title, number) for number in link.ids]
    else:
        names = [f"IP {address}" for address in link.flows[0].addresses]
    return Ends((("device", min(names)), ("peer", max(names))), min(names), max(names), names[0])


def _class_name(message_type: type[Message]) -> str:
    prefix = next(prefix for base, prefix in _PREFIXES.items() if issubclass(message_type, base))
    return prefix + message_type.message_name


def _for_one_profile(step: Field) -> Field:
    """Only names and units are wanted here, and `camet` has all that `dbj50` has."""
    layouts = Layouts({"profile": "camet", "dwell_bytes": 2})
    return replace(step, **{name: layouts.resolve(v) for name, v in vars(step).items() if isinstance(v, Choice)})


def leaves(message_type: type[Message]) -> Iterator[tuple[str, Field]]:
    for step in content_fields(message_type):
        if not isinstance(step, Nested | Repeat):
            yield step.name, _for_one_profile(step)
        elif isinstance(step.item, Number):
            yield step.name, _for_one_profile(step.item)
        else:
            yield from leaves(step.item)


def _descendants(base: type[Message]) -> Iterator[type[Message]]:
    for subclass in base.declaration.subclasses:
        yield from _descendants(subclass) if subclass.declaration.subclasses else [subclass]


MESSAGE_CLASSES = {kind: _class_name(kind) for base in _PREFIXES for kind in _descendants(base)}
"""The data class of each type of message."""


def own_class(name: str) -> str:
    """The data class of another protocol's frames. It must not be taken for one that the CBTC events speak of."""
    return f"own_{name}" if name in _DERIVED or name in MESSAGE_CLASSES.values() else name


@cache
def _messages() -> dict[str, tuple[type[Message], dict[str, Field]]]:
    return {name: (kind, dict(leaves(kind))) for kind, name in MESSAGE_CLASSES.items()}


@cache
def _record_names() -> dict[str, str]:
    """The Chinese titles of the records that messages hold, by name."""
    names, waiting = {}, list(MESSAGE_CLASSES)
    while waiting:
        for step in content_fields(waiting.pop()):
            if record := step.record_type:
                names[record.message_name] = record.message_title.say("zh")
                waiting.append(record)
    return names


def _state(data_class: str, name: str) -> State | None:
    return _DERIVED[data_class][1].get(name) if data_class in _DERIVED else None


def _step(data_class: str, name: str) -> Field | None:
    if (state := _state(data_class, name)) and state.like:
        data_class, name = state.like
    return _messages()[data_class][1].get(name) if data_class in _messages() else None


@cache
def _labels(step: Field | None) -> Mapping[int, Text]:
    if not isinstance(step, Number):
        return {}
    return {int(code): code.label for code in step.codes} if step.codes else step.names


class CbtcVocabulary(Vocabulary):
    name = "cbtc"
    subject = ("train", "device")
    keys: Mapping[str, Text] = {
        "train": Text("{}", "{}"),
        "device": Text("{}", "{}"),
        "peer": Text("{}", "{}"),
        "role": Text("", ""),
        "sender": Text("from {}", "{}发出"),
        "network": Text("network {}", "{}网"),
        "psd": Text("PSD {}", "站台门{}"),
        "boundary": Text("boundary {}", "边界点{}"),
        "item": Text("{}", "{}"),
    }

    def __init__(self, site: Site | None = None) -> None:
        self._site = site or Site()
        self.extensions = (self._site.table("events"),)
        self._classes: dict[str, Collection[str]] = {name: fields for name, (_, fields) in _messages().items()}
        self._classes |= {name: states for name, (_, states) in _DERIVED.items()}
        self._own = {
            own_class(class_name(codec.name, schema, kind)): (kind, dict(leaves(kind)))
            for codec in own_codecs(self._site)
            for schema in [codec.schema()]
            for kind in schema.layouts.concrete(schema.root)
        }

    def classes(self) -> Mapping[str, Collection[str]]:
        return self._classes

    def parse(self, data_class: str, field_name: str, written: Value) -> Value:
        number, word = to_integer(written), str(written)
        if field_name == "train":
            named = self._site.device_named(str(written))
            if number is None and not (named and named.id is not None):
                raise BadValueError(
                    Text(
                        f"a train is given by its id, or by its name in the site file, not as {written}",
                        f"列车应以ID或现场配置文件中的名称给出，不能写成{written}",
                    )
                )
            return named.id if number is None and named else number
        if field_name in _DEVICES:
            role, _, rest = str(written).strip().partition(" ")
            return written if (number := to_integer(rest)) is None else device(role.upper(), number)
        if (state := _state(data_class, field_name)) and state.words:
            if (known := find_name(word, state.words, fold_word)) is None:
                raise BadValueError(did_you_mean(word, state.words))
            return known
        step = _step(data_class, field_name)
        if not isinstance(step, Number):
            return written
        if number is not None:
            return number
        names = {text.en.lower().replace(" ", "_"): value for value, text in _labels(step).items()}
        names |= {code.name.lower(): int(code) for code in step.codes or ()}
        chinese = {text.zh: value for value, text in _labels(step).items()}
        chinese |= {name: int(code) for code in step.codes or () for name in code.spellings}
        by_word = {fold_word(name): value for name, value in (chinese | names).items()}
        if fold_word(word) not in by_word:
            raise BadValueError(did_you_mean(word, names) if names else Text("give a number", "请给出数字"))
        return by_word[fold_word(word)]

    def label(self, name: str, lang: Language, data_class: str = "") -> str:
        if lang == "en":
            return name
        if not data_class:
            if message := _messages().get(name) or self._own.get(name):
                return message[0].message_title.say(lang)
            return _DERIVED[name][0] if name in _DERIVED else _STEPS_ZH.get(name, name)
        state, step = _state(data_class, name), self._step(data_class, name)
        return (state and state.zh) or (step and step.zh) or name

    def value(self, data_class: str, name: str, value: Value, lang: Language) -> str:
        is_cbtc = data_class in self._classes  # A user's layout may give its fields any names.
        if name in _DETAILS and is_cbtc:
            return _DETAILS[name][str(value)].say(lang) if value else ""
        if name == "ahead" and is_cbtc:
            return "" if value is None else _AHEAD.filled(metres=value).say(lang)
        if data_class == "busy" and name in _PHRASES:
            return "" if value is None else _PHRASES[name].say(lang).format(value)
        if data_class == "busy" and name == "jump":
            return str(value)
        if value is None:
            return Text("none", "无").say(lang)
        if isinstance(value, Worded):
            return value.text.say(lang)
        if isinstance(value, Code):
            return value.label.say(lang)
        if name == "train" and isinstance(value, int) and is_cbtc:
            return self._device(device("VOBC", value), lang)
        if isinstance(value, str):
            state = _state(data_class, name)
            if state and value in state.words:
                return Text(value.replace("_", " "), state.words[value]).say(lang)
            if (data_class, name) == ("authority", "end"):
                section, offset = map(int, value.split("+"))
                return self._site.place(section, offset).say(lang)
            if name == "what" or _SIZE.match(value):
                return Text(value, _SIZE.sub(r"\1字节", value)).say(lang)
            if name == "item" and is_cbtc:
                return Text(value, " ".join(_record_names().get(word, word) for word in value.split())).say(lang)
            return self._device(value, lang) if name in _DEVICES else value
        step = self._step(data_class, name)
        if isinstance(step, Number) and isinstance(value, int):
            if value in _labels(step):
                return _labels(step)[value].say(lang)
            return meaning(step, value, lang) or (identify(value) if step.bits == 32 else raw_text(step, value))
        return identify(value) if isinstance(value, int) else f"{value:g}"

    def clock(self, time: float, *, date: bool = True) -> str:
        """Local time, as the other commands show captures."""
        text = local_text(round(time * 1e6) * 1000)
        return text[0 if date else 11 :] if is_date(time) and text != "-" else super().clock(time)

    def _step(self, data_class: str, name: str) -> Field | None:
        return self._own[data_class][1].get(name) if data_class in self._own else _step(data_class, name)

    def _device(self, token: str, lang: Language) -> str:
        role, _, written = token.partition(" ")
        number = to_integer(written)
        lookup = {"RSSP-I": self._site.rssp1_device, "RSSP-II": self._site.rssp2_device}.get(role, self._site.device)
        known = self._site.device_at(written) if number is None else lookup(number)
        if known:
            return known.say(lang)
        return Text("train {}", "列车{}").say(lang).format(written) if role == "VOBC" else token


_STEPS_ZH = {
    "answer": "地面应答",
    "first report": "首个位置报告",
    "acceptance": "接管应答",
    "completion": "移交结束",
    "change of ZC": "受控ZC改变",
    "opened": "门已打开",
    "close command": "关门命令",
    "closed": "门已关闭",
    "deregistration": "注销请求",
}
