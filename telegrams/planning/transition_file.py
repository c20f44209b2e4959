"""The file that `railgram balise plan-transition` reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

from railgram.schema import Bits
from railgram.support.findings import Text
from railgram.support.settings import ORIGIN_KEYS, Settings
from railgram.support.typed_text import AS_ASCII, fold_name
from railgram.telegrams import names
from railgram.telegrams.packets import codes
from railgram.telegrams.planning.transition import (
    DIRECTION_OF_ROLE,
    TO_METRO,
    TO_SUBURB,
    Braking,
    Group,
    Layout,
    Order,
    Stretch,
)
from railgram.telegrams.planning.tsr_file import read_carrier

_DIRECTIONS = {"to_metro": TO_METRO, "to_suburb": TO_SUBURB}
_SIGNALS = {name: code for code in codes.Signal for name in (code.name.lower(), code.label.zh)}
_OPTIONAL_POSITIONS = ("eoa_c2", "dispatch_boundary", "tsrs_end")
_FARTHEST_M = 1e7


class Section(NamedTuple):
    start: float
    end: float
    carrier: codes.Carrier
    signal: codes.Signal
    """What a train toward the suburb meets at the section's far end."""


class Project(NamedTuple):
    """What the telegrams need beyond the layout. No public source gives the first four."""

    NID_STM_CBTC: int
    L_ACKLEVELTR: int
    zc_call_xuser: int
    zc_call_data: Bits
    sections: list[Section]
    Q_LOCACC: int
    tsr_area_end: float
    merged_carrier: codes.Carrier | None


def _position(settings: Settings, key: str) -> float:
    return settings.position(key, low=-_FARTHEST_M, high=_FARTHEST_M)


def _extent(table: Settings, *other_keys: str) -> tuple[float, float]:
    start, end = _position(table.only("start", "end", *other_keys), "start"), _position(table, "end")
    if start >= end:
        raise table.error("end", Text("must be above start", "应大于start"))
    return start, end


def _require_joined(settings: Settings, key: str, extents: Sequence[Stretch | Section]) -> None:
    for before, after in pairwise(extents):
        if before.end != after.start:
            raise settings.error(
                key,
                Text(
                    f"one ends at {before.end:.10g} m, but the next starts at {after.start:.10g} m",
                    f"前一段止于{before.end:.10g} m，而下一段起于{after.start:.10g} m",
                ),
            )


def _stretches(settings: Settings, single: str, listed: str, key: str, low: int, high: int, unit: str) -> list[Stretch]:
    """One value for the whole line, or a list of stretches."""
    if single in settings and listed in settings:
        raise settings.error(single, Text(f"give either this or {listed}", f"此项与{listed}只能给出一个"))
    if single in settings:
        return [Stretch(-inf, inf, settings.number(single, low=low, high=high, unit=unit))]
    found = sorted(
        Stretch(*_extent(table, key), table.number(key, low=low, high=high, unit=unit))
        for table in settings.tables(listed)
    )
    _require_joined(settings, listed, found)
    return found


def _braking(settings: Settings) -> Braking:
    settings.only("deceleration", "reaction_time", "distances")
    tables = [table.only("from", "to", "metres") for table in settings.tables("distances")]
    distances = {
        (table.number("from", unit="km/h"), table.number("to", unit="km/h")): table.number("metres", low=0, unit="m")
        for table in tables
    }
    return Braking(
        settings.number("deceleration", low=0.01, high=10, unit="m/s2"),
        settings.number("reaction_time", low=0, high=600, unit="s"),
        distances,
    )


def _group(settings: Settings, numbered: bool) -> Group:
    settings.only("role", "position", "switchable", "number", "balises", "nominal")
    role, number = settings.choice("role", DIRECTION_OF_ROLE), None
    if numbered or "number" in settings:
        parts = names.parse_number(settings.text("number").translate(AS_ASCII))
        if parts is None or parts[2] is not None:
            raise settings.error(
                "number", Text("must be a group's number, such as 076-2-12-001", "应为应答器组编号，例如076-2-12-001")
            )
        number = parts[:2]
    is_exit = role == "metro_exit"
    return Group(
        role=role,
        position=_position(settings, "position"),
        switchable=settings.boolean("switchable", is_exit),
        number=number,
        balises=settings.integer("balises", 1 if is_exit else 2, low=1, high=8),
        nominal=_DIRECTIONS[settings.choice("nominal", _DIRECTIONS, "to_metro")],
    )


def _order(table: Settings) -> Order:
    start, end = _extent(table, "speed", "sent_to")
    receivers = frozenset(fold_name(name).upper() for name in table.texts("sent_to"))
    if not receivers <= {"TCC", "ZC"}:
        raise table.error("sent_to", Text('may hold "TCC" and "ZC"', '只能包含"TCC"和"ZC"'))
    return Order(start, end, table.integer("speed", unit="km/h"), receivers)


def _project(settings: Settings, layout: Layout) -> Project:
    settings.only("NID_STM_CBTC", "L_ACKLEVELTR", "zc_call", "sections", "Q_LOCACC", "tsr_area_end", "merged_carrier")
    call = settings.table("zc_call").only("NID_XUSER", "data", "bits")
    data = call.hex_bytes("data")
    sections = []
    for table in settings.tables("sections"):
        extent, carrier = _extent(table, "carrier", "signal"), read_carrier(table, "carrier")
        if carrier is None:
            raise table.error(
                "carrier", Text("missing; give 1700, 2300-1 or the like", "缺少此项；请给出1700、2300-1之类的载频")
            )
        sections.append(Section(*extent, carrier, _SIGNALS[table.choice("signal", _SIGNALS, "none")]))
    _require_joined(settings, "sections", sorted(sections))
    return Project(
        NID_STM_CBTC=settings.integer("NID_STM_CBTC", low=0, high=255),
        L_ACKLEVELTR=settings.integer("L_ACKLEVELTR", low=0, high=32767, unit="m"),
        zc_call_xuser=call.integer("NID_XUSER", low=0, high=511),
        zc_call_data=Bits(data, call.integer("bits", len(data) * 8, low=len(data) * 8 - 7, high=len(data) * 8)),
        sections=sorted(sections),
        Q_LOCACC=settings.integer("Q_LOCACC", 5, low=0, high=63, unit="m"),
        tsr_area_end=settings.position("tsr_area_end", layout.SF, low=-_FARTHEST_M, high=layout.X),
        merged_carrier=read_carrier(settings, "merged_carrier"),
    )


def read_transition_file(content: Mapping[str, Any], name: str) -> tuple[Layout, Project | None]:
    """The layout, and the project's values if the file has a `[telegrams]` table."""
    settings = Settings(content, name).check_format().with_origin()
    settings.only(*Layout.__annotations__, *ORIGIN_KEYS, "line_speed", "gradient", "telegrams")
    optional: dict[str, Any] = {key: settings.position(key, None) for key in _OPTIONAL_POSITIONS}
    layout = Layout(
        SF=_position(settings, "SF"),
        X=_position(settings, "X"),
        v_cbtc=settings.number("v_cbtc", low=5, high=600, unit="km/h"),
        speeds=_stretches(settings, "line_speed", "speeds", "speed", 5, 600, "km/h"),
        gradients=_stretches(settings, "gradient", "gradients", "gradient", -254, 254, "‰"),
        braking=_braking(settings.table("braking")),
        groups=[_group(table, "telegrams" in settings) for table in settings.tables("groups")],
        restrictions=[_order(table) for table in settings.tables("restrictions")],
        t_register=settings.number("t_register", None, low=0, unit="s"),
        **optional,
    )
    if not layout.speeds:
        raise settings.error(
            "line_speed", Text("missing; give it, or a list of speeds", "缺少此项；请给出此项，或给出速度列表")
        )
    numbers = [group.number for group in layout.groups if group.number]
    if len(set(numbers)) < len(numbers):
        raise settings.error("groups", Text("two have the same number", "有两个编号相同"))
    return layout, _project(settings.table("telegrams"), layout) if "telegrams" in settings else None
