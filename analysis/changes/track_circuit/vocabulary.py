"""The seven data classes of a ZPW-2000 communication log, and the ways in which people spell them."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

from railgram.analysis.changes.model import Value, Vocabulary, is_date
from railgram.support.findings import BadValueError, Language, Text
from railgram.support.local_time import chosen_zone
from railgram.support.sheets import Columns
from railgram.support.typed_text import AS_ASCII, fold_word
from railgram.support.typed_values import to_integer, to_number
from railgram.support.userfiles import did_you_mean
from railgram.telegrams.track_circuit.codes import CARRIER_HZ_BY_NAME, CODES, LOW_HZ_BY_NAME, frequency


class DataClass(NamedTuple):
    chinese: str
    key: tuple[str, ...]
    fields: tuple[str, ...]


CLASSES = {
    "tcc_in": DataClass("从列控中心接收CAN数据", ("bus", "polarity", "section"), ("carrier", "low", "packet_error")),
    "tx_cmd": DataClass("向发送器发送DP数据", ("section", "unit"), ("carrier", "low")),
    "rx_cmd": DataClass("向接收器发送DP数据", ("section", "unit"), ("carrier", "low")),
    "tx_status": DataClass("从发送器接收DP数据", ("section", "unit"), ("carrier", "low", "packet_error")),
    "rx_status": DataClass("从接收器接收DP数据", ("section", "unit"), ("carrier", "low", "gj", "packet_error")),
    "tcc_out": DataClass("向列控中心发送CAN数据", ("bus", "polarity", "section"), ("state",)),
    "link": DataClass("通信连接状态数据", ("peer", "section", "unit"), ("link",)),
}
CAN_LINK_KEY = ("peer", "bus")

# The first spelling of a column or a value is the one that Chinese output uses.
_COLUMNS = {
    "time": "时间戳 时间 记录时间 日期时间 时刻 timestamp datetime seconds",
    "date": "日期",
    "class": "数据类型 类型 数据类别 type data_class",
    "system": "通信盘A/B系 通信盘 A/B系 系别",
    "tcu_role": "TCU主/备",
    "bus": "CANA/B 总线 CAN总线",
    "polarity": "正/反码",
    "section": "区段 区段名称 区段名 区段号 轨道区段",
    "unit": "主/备 主/并 主/备/并 主/备,主/并 主/备机 主/并机",
    "peer": "通信对象",
    "carrier": "载频 载频频率 carrier_hz",
    "low": "低频 低频频率 低频码 low_hz low_frequency",
    "gj": "GJ状态",
    "state": "区段状态",
    "link": "通信连接状态 连接状态 通信状态",
    "packet_error": "数据包错误",
}
_OCCUPANCY = {"clear": "空闲 出清", "occupied": "占用"}
_SIDES = {"main": "主 主机 主用 主系", "standby": "备 备机 备用 备系"}
_WORDS = {
    "class": {name: data_class.chinese for name, data_class in CLASSES.items()},
    "system": {"A": "A A系", "B": "B B系"},
    "bus": {"A": "A CANA", "B": "B CANB"},
    "polarity": {"true": "正码 正 1", "inverted": "反码 反 false 0"},
    "unit": {**_SIDES, "parallel": "并 并机"},
    "peer": {"can": "CAN总线 CANA/B 列控中心 列控 总线 TCC", "transmitter": "发送器", "receiver": "接收器"},
    "gj": {"clear": "空闲 出清 吸起", "occupied": "占用 落下"},
    "state": {**_OCCUPANCY, "comm_fault": "通信故障 通信中断 故障"},
    "link": {"up": "正常 连接 连通 已连接 恢复 通信正常", "down": "中断 断开 故障 通信中断"},
    "packet_error": {"0": "正常 无 否 false no", "1": "错误 有 是 true yes"},
}
NULLABLE = ("carrier", "low", "gj")
_NULL = {"0", "null", "none", "无", "无码"}
_NOT_REPORTED = {"", "n/a", "na", "nan", "#n/a"}
_FREQUENCIES = {"carrier": CARRIER_HZ_BY_NAME, "low": LOW_HZ_BY_NAME}
_LEGAL: dict[str, Collection[Value]] = {
    "carrier": {*CARRIER_HZ_BY_NAME.values(), None},
    "low": {*(code.hz for code in CODES), None},
    "gj": {*_WORDS["gj"], None},
    "state": set(_WORDS["state"]),
    "link": set(_WORDS["link"]),
}


def _by_spelling(table: Mapping[str, str]) -> dict[str, str]:
    return {fold_word(spelling): name for name, more in table.items() for spelling in (name, *more.split())}


column = Columns(_COLUMNS).of
_VALUE_OF = {column: _by_spelling(table) for column, table in _WORDS.items()}


def is_reported(text: str) -> bool:
    return text.strip("-—– ").lower() not in _NOT_REPORTED


@lru_cache(maxsize=4096)
def meaning(name: str, text: str) -> Value:
    """The value that a cell stands for. One that is not legal is kept as it is."""
    ascii_text = text.translate(AS_ASCII).strip()
    plain = fold_word(text)
    if name in NULLABLE and (plain in _NULL or to_number(plain.removesuffix("hz"), decimal_comma=True) == 0):
        return None
    if name in _FREQUENCIES:
        hz = frequency(ascii_text, _FREQUENCIES[name])
        return ascii_text if hz is None else round(hz, 3)
    word = _VALUE_OF.get(name, {}).get(plain, text)
    if name == "packet_error":
        counts = (to_integer(word), to_integer(to_number(word, decimal_comma=True)))
        return next((count for count in counts if count is not None), word)
    # A section is 1 in JSON, "1" in CSV and 1.0 after some tools, but 001 is a name.
    whole = name == "section" and re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0+)?", ascii_text)
    return int(whole[1]) if whole else word


def is_legal(field: str, value: Value) -> bool:
    return isinstance(value, int) if field == "packet_error" else value in _LEGAL[field]


def is_fault(field: str, value: Value) -> bool:
    return not is_legal(field, value) or value in ("down", "comm_fault") or is_packet_error(field, value)


def is_packet_error(field: str, value: Value) -> bool:
    return field == "packet_error" and value != 0


class TrackCircuitVocabulary(Vocabulary):
    name = "track_circuit"
    subject = ("section",)
    keys: Mapping[str, Text] = {
        "section": Text("section {}", "区段{}"),
        "bus": Text("CAN {}", "CAN{}"),
        "polarity": Text("polarity {}", "{}"),
        "unit": Text("{} unit", "{}机"),
        "peer": Text("{}", "{}"),
    }
    has_no_dates = False
    written_zone: tzinfo | None = None
    """The first that the files' times name. Unless a zone is chosen, times are shown as they were written."""

    def classes(self) -> Mapping[str, Collection[str]]:
        return {name: data_class.fields for name, data_class in CLASSES.items()}

    def parse(self, data_class: str, field_name: str, written: Value) -> Value:
        value = meaning(field_name, str(written))
        names = _WORDS.get(field_name) or _FREQUENCIES.get(field_name)
        if isinstance(value, str) and names and value not in names:
            raise BadValueError(did_you_mean(value, names))
        return value

    def label(self, name: str, lang: Language, data_class: str = "") -> str:
        chinese = _COLUMNS[name].split()[0] if data_class else CLASSES[name].chinese if name in CLASSES else name
        return Text(name, chinese).say(lang)

    def value(self, data_class: str, name: str, value: Value, lang: Language) -> str:
        if value is None:
            return Text("none", "无").say(lang)
        if name in _FREQUENCIES and isinstance(value, float):
            known = next((word for word, hz in _FREQUENCIES[name].items() if hz == value), None)
            return f"{known} ({value} Hz)" if known else f"{value} Hz"
        if isinstance(value, str) and value in _WORDS.get(name, ()):
            return Text(value, _WORDS[name][value].split()[0]).say(lang)
        return str(value)

    def in_zone(self, moment: datetime) -> datetime:
        if self.has_no_dates:
            return moment
        return super().in_zone(moment) if chosen_zone() else moment.astimezone(self.written_zone or UTC)

    def zone_label(self, time: float) -> str:
        if self.has_no_dates or not is_date(time):
            return ""
        return super().zone_label(time) if chosen_zone() else str(self.written_zone or "")

    def clock(self, time: float, *, date: bool = True) -> str:
        # Any midnight will do for a log that has times of day only.
        return super().clock(time + 20_000 * 86400, date=False) if self.has_no_dates else super().clock(time, date=date)
