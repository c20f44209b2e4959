"""Devices' names from a table in CSV or a workbook. See docs/reference/site-file.md."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from io import BytesIO
from ipaddress import ip_address
from itertools import chain, islice

from railgram.captures.devices import RSSP2_ID_MASK, Device
from railgram.support.findings import InputError, Text
from railgram.support.sheets import Columns, Row, read_rows
from railgram.support.typed_text import AS_ASCII, fold_name, fold_word
from railgram.support.typed_values import UnclearValueError, to_id, to_integer
from railgram.support.userfiles import FilePath, display_name, read_bytes

MAX_DEVICES = 20_000
_BITS = {"id": 32, "rssp1_address": 16, "rssp2_id": 32}
_COLUMNS = Columns(
    {
        "name": "device devicename equipment equipmentname 名称 设备 设备名 设备名称 名字",
        "name_zh": "chinese chinesename zh 中文 中文名 中文名称 设备中文名 设备中文名称",
        "name_en": "english englishname en 英文 英文名 英文名称 设备英文名 设备英文名称",
        "role": "type kind devicetype 类型 角色 设备类型 子系统",
        "id": "deviceid equipmentid cbtcid 设备id 设备编号 设备编码 设备号 设备标识 id号 标识",
        "number": "no no. 编号",
        "rssp1_address": "rssp1 rsspi rsspiaddress rssp1地址 rsspi地址 rssp地址 安全地址 源地址 节点地址",
        "rssp2_id": "rssp2 rsspii rsspiiid rssp2编号 rsspii编号 rsspii标识 etcsid ctcsid",
        "addresses": "address 地址 通信地址 网络地址 a网 b网 a网地址 b网地址 红网 蓝网 红网地址 蓝网地址",
    }
)
_NAME_COLUMNS = ("name", "name_zh", "name_en")
_IP_HEADING = re.compile(r"(?i)(?<![a-z])ip(?![a-z])|ipv[46]|ipaddress")
_HEX_HEADING = re.compile(r"(?i)hex|十六进制|16进制")
_NOTHING = re.compile(r"(?i)[-/\\\s]*|n/?a|none|null|无|空")
_WANTED = Text("a name, and an id or an address", "名称，以及编号或地址")
_NO_NUMBER = Text("{heading} must be a number of at most {bits} bits", "{heading}应为不超过{bits}位的整数")
_NO_ADDRESS = Text("{heading} must hold IP addresses, such as 192.0.2.1", "{heading}应为IP地址，例如192.0.2.1")
_NO_NAME = Text("this row has no name", "该行没有名称")
_NO_KEY = Text("this row has no id and no address, and is not used", "该行没有编号和地址，未使用")
_TWICE = Text("its {what} is also that of {other}", "其{what}与{other}重复")
_WHAT = {"name": Text("name", "名称"), "id": Text("id", "编号"), "rssp1_address": Text("RSSP-I address", "RSSP-I地址")}
_TOO_MANY = Text(f"more than the limit of {MAX_DEVICES:,} rows", f"超过{MAX_DEVICES:,}行的上限")


def read_device_names(path: FilePath, warn: Callable[[Text], None] = lambda text: None) -> list[Device]:
    """Rows that differ only in their IP addresses, as those of two units do, are one device."""
    file, devices = display_name(path), dict[Device, tuple[str, ...]]()
    claimed: dict[tuple[str, object], tuple[Device, Row]] = {}
    rows = list(islice(read_rows(BytesIO(read_bytes(path)), file, _is_header, _WANTED, warn), MAX_DEVICES + 1))
    if len(rows) > MAX_DEVICES:
        raise InputError(_TOO_MANY.at(file))
    counters = _row_counters(rows)
    for row in rows:
        try:
            device = _device(row, counters)
            if not device.addresses and all(getattr(device, column) is None for column in _BITS):
                warn(_NO_KEY.at(row.place_in(file)))
                continue
            bare = replace(device, addresses=())
            names = [("name", fold_name(name)) for name in (device.name, device.name_zh) if name]
            for what, value in (*names, ("id", device.id), ("rssp1_address", device.rssp1_address)):
                first, other = claimed.setdefault((what, value), (bare, row))
                if value is not None and first != bare:
                    raise InputError(_TWICE.filled(what=_WHAT[what], other=other.place))
        except InputError as error:
            raise InputError(error.text.at(row.place_in(file))) from None
        devices[bare] = tuple(dict.fromkeys((*devices.get(bare, ()), *device.addresses)))
    return [replace(device, addresses=addresses) for device, addresses in devices.items()]


def renamed(devices: Sequence[Device], listed: Sequence[Device]) -> tuple[list[Device], list[Device]]:
    """The devices under the names that a table lists for them, and those of the table that are none of them."""
    places: dict[tuple[str, object], list[int]] = defaultdict(list)
    for place, device in enumerate(devices):
        for key in _keys(device):
            places[key].append(place)
    result, named, others = list(devices), set[int](), []
    for row in listed:
        # A table that has one column of numbers calls it the id, whichever protocol the numbers are of.
        keys = (*_keys(row), ("rssp1_address", row.id), ("rssp2_id", row.id))
        alone = (places[key][0] for key in keys if len(places.get(key, ())) == 1)
        found = next((place for place in alone if place not in named and _may_be(devices[place], row)), None)
        if found is None:
            others.append(row)
        else:
            named.add(found)
            result[found] = _merged(devices[found], row)
    return result, others


def _merged(device: Device, row: Device) -> Device:
    if row.id in (device.rssp1_address, device.rssp2_id) and row.id is not None:
        row = replace(row, id=None, rssp2_id=None)
    numbers = {name: getattr(row, name) for name in _BITS if getattr(device, name) is None}
    addresses = tuple(dict.fromkeys(device.addresses + row.addresses))
    return replace(
        device, name=row.name, name_zh=row.name_zh, role=row.role or device.role, addresses=addresses, **numbers
    )


def _keys(device: Device) -> Iterator[tuple[str, object]]:
    yield from ((column, number) for column in _BITS if (number := getattr(device, column)) is not None)
    yield from (("addresses", address) for address in device.addresses)


def _may_be(device: Device, row: Device) -> bool:
    """An address does not make it that device, if a number says otherwise."""
    if row.id is not None and device.id is not None:
        return row.id == device.id
    return None in (row.rssp1_address, device.rssp1_address) or row.rssp1_address == device.rssp1_address


def _column(heading: str) -> str | None:
    plain = fold_word(_HEX_HEADING.sub("", heading))
    return _COLUMNS.of(plain) or ("addresses" if _IP_HEADING.search(heading.translate(AS_ASCII)) else None)


def _is_header(cells: list[str]) -> bool:
    columns = set(map(_column, cells))
    return not columns.isdisjoint(_NAME_COLUMNS) and not columns.isdisjoint((*_BITS, "number", "addresses"))


def _row_counters(rows: Sequence[Row]) -> set[str]:
    """Plain "no." counts the rows beside a column of ids, and also if it runs 1, 2, 3 beside any other key."""
    columns = {heading: _column(heading) for heading in dict.fromkeys(chain.from_iterable(row.cells for row in rows))}
    keys = {*_BITS, "addresses"}.intersection(columns.values())

    def counts(heading: str) -> bool:
        return all(to_integer(row.cells.get(heading)) == place for place, row in enumerate(rows, 1))

    return {each for each, column in columns.items() if column == "number" and keys and ("id" in keys or counts(each))}


def _device(row: Row, counters: set[str]) -> Device:
    if row.problem:
        raise InputError(row.problem)
    columns = {heading: _column(heading) for heading in row.cells if heading not in counters}
    words, numbers, addresses = dict[str, str](), dict[str, int](), list[str]()
    for heading, column in columns.items():
        cell = row.cells[heading]
        text = " ".join(map(str, cell) if isinstance(cell, list) else str(cell).replace("\0", "").split())
        plain = text.translate(AS_ASCII).strip()
        column = "id" if column == "number" else column
        if column is None or _NOTHING.fullmatch(plain):
            continue
        if column == "addresses" and (re.search("[.:]", plain) or _IP_HEADING.search(heading)):
            addresses += _addresses(plain, heading)
        elif column in (*_BITS, "addresses"):
            column = "rssp1_address" if column == "addresses" else column
            numbers.setdefault(column, _number(plain, heading, _BITS[column]))
        else:
            words.setdefault(column, text)
    if not (names := [words[column] for column in ("name_en", "name", "name_zh") if column in words]):
        raise InputError(_NO_NAME)
    name_zh = words.get("name_zh") or (names[-1] if not names[-1].isascii() else "")
    rssp2_id = numbers.get("rssp2_id", numbers.get("id"))
    return Device(
        names[0],
        "" if name_zh == names[0] else name_zh,
        words.get("role", "").translate(AS_ASCII).upper(),
        numbers.get("id"),
        numbers.get("rssp1_address"),
        None if rssp2_id is None else rssp2_id & RSSP2_ID_MASK,
        tuple(addresses),
    )


def _number(text: str, heading: str, bits: int) -> int:
    if _HEX_HEADING.search(heading) and re.fullmatch(r"(?i)[0-9a-f]+", text):
        text = f"0x{text}"
    try:
        number = to_id(re.sub(r"(?i)^([0-9a-f]+)h$", r"0x\1", text), bits)
    except UnclearValueError as error:
        raise InputError(error.text.at(heading)) from None
    if number is None or not 0 <= number < 1 << bits:
        raise InputError(_NO_NUMBER.filled(heading=heading, bits=bits))
    return number


def _addresses(text: str, heading: str) -> list[str]:
    """A port or the length of a subnet may follow each."""
    words = re.findall(r"[^\s,;|/]+", re.sub(r"/[0-9]{1,3}(?![\w.:])", "", text))
    try:
        return [str(ip_address(word.partition(":")[0] if "." in word else word)) for word in words]
    except ValueError:
        raise InputError(_NO_ADDRESS.filled(heading=heading)) from None
