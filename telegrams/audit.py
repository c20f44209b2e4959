"""The checks on a balise group (Subset-026, 8.4.1 and 3.16.2.4), and on the links between groups."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from copy import copy
from itertools import combinations
from typing import NamedTuple

from railgram.schema import Finding, Layer, Text
from railgram.support.findings import Severity
from railgram.telegrams import names, packets, restrictions, track
from railgram.telegrams.codec import CODEC
from railgram.telegrams.dialects import Choice, is_assumed
from railgram.telegrams.packets import DirectedPacket, Packet, Telegram, codes
from railgram.telegrams.packets.frame import FITS_ALL_TELEGRAMS, FITS_NO_TELEGRAM
from railgram.telegrams.packets.variables import UNKNOWN_GROUP
from railgram.telegrams.schemas import Dialect, schema_of
from railgram.telegrams.sources import Located

GroupId = tuple[int, int]

_MAY_REPEAT = (packets.CoverMarkerV11, packets.UserData, packets.NoConsistencyReaction, packets.DefaultInformation)
_DUPLICATE_STEP = {codes.Duplicate.OF_NEXT: 1, codes.Duplicate.OF_PREVIOUS: -1}
_IRREVOCABLE = 255
_NOT_IN_GROUP = Text(", which the group lacks", "，但组内无此应答器")
_NOT_MUTUAL = Text(", which does not say so", "，但对方未如此标记")
_PACKETS_DIFFER = Text(", but their packets differ", "，但信息包不同")
_AS_ITS_GROUP = Text("so is another telegram of its group", "与同组的其他报文一致")
_AS_THE_REST = Text("so is every telegram of the input that shows its dialect", "与输入中可确定制式的报文一致")


class Report(NamedTuple):
    place: str
    """A file and line, or a group."""
    finding: Finding


def _identity(packet: DirectedPacket) -> Hashable | None:
    """What two packets of one direction may not share. None if the packet may repeat freely."""
    if isinstance(packet, packets.TemporaryRestriction):
        return None if packet.NID_TSR == _IRREVOCABLE else packet.NID_TSR
    if isinstance(packet, packets.RestrictionRevocation):
        return packet.NID_TSR
    if isinstance(packet, packets.LevelCrossing):
        return packet.NID_LX
    if isinstance(packet, packets.CoverOrder):
        return packet.NID_VBCMK, packet.NID_C
    return None if isinstance(packet, (*_MAY_REPEAT, packets.InfillReference)) else ()


def _copied_balise(telegram: Telegram) -> int | None:
    """The N_PIG of the balise that M_DUP calls this one a copy of."""
    step = _DUPLICATE_STEP.get(telegram.M_DUP)
    return None if step is None else telegram.N_PIG + step


def _content(telegram: Telegram) -> list[Packet]:
    return telegram.packets or []


class Group:
    """The telegrams that share NID_C and NID_BG."""

    def __init__(self, identity: GroupId, dialect: Dialect, *, assumed: bool) -> None:
        self.identity, self.dialect, self.assumed = identity, dialect, assumed
        self.name = names.group_name(*identity, dialect)
        self.versions: dict[int, dict[bytes, Telegram]] = defaultdict(dict)
        """For each N_PIG, its different telegrams. A switchable balise has several."""
        self.latest: dict[int, Telegram] = {}
        self.switchable: set[int] = set()
        """Each N_PIG whose telegrams a file gives as the alternatives of an LEU."""
        self._places: dict[bytes, str] = {}
        # China is not known to enforce the rules on repeats and duplicates.
        self._severity: Severity = "error" if dialect == "etcs" and not assumed else "warning"

    def add(self, place: str, layer: Layer) -> None:
        telegram: Telegram = layer.message
        self.versions[telegram.N_PIG][layer.data] = telegram
        self._places.setdefault(layer.data, place)
        if (layer.notes or {}).get("switchable"):
            self.switchable.add(telegram.N_PIG)
        self.latest.pop(telegram.N_PIG, None)
        self.latest[telegram.N_PIG] = telegram

    def report(self, code: str, field: str, en: str, zh: str, severity: Severity | None = None) -> Report:
        return Report(
            self.name, Finding(f"balise.{code}", severity or self._severity, f"{field}: {en}", f"{field}：{zh}", field)
        )

    def message(self) -> list[Telegram]:
        """Of two duplicates, the one without packet 254 counts, or else the one read last."""
        chosen: dict[int, Telegram] = {}
        for position, telegram in self.latest.items():
            copied = _copied_balise(telegram)
            if copied is not None and copied in chosen:
                if names.has_default_packet(telegram) and not names.has_default_packet(chosen[copied]):
                    continue
                del chosen[copied]
            chosen[position] = telegram
        return [chosen[position] for position in sorted(chosen)]

    @property
    def switched(self) -> list[int]:
        """Each N_PIG that has several telegrams."""
        return [position for position, versions in self.versions.items() if len(versions) > 1]

    @property
    def is_only_switchable(self) -> bool:
        """As in an LEU's file, which does not have the group's fixed balises."""
        return self.switchable == set(self.latest) and len(self.latest) in (1, len(self.switched))

    def check(self, increment: track.Increment, *, alone: bool) -> Iterator[Report]:
        """`alone` says that the input is not meant to hold whole groups."""
        if len(switched := self.switched) == 1 and switched[0] in self.switchable:
            yield from self._check_with_each(switched[0], increment, alone)
            return
        for position in switched:
            count = len(self.versions[position])
            en = f"balise {position + 1} has {count} different telegrams; the group is checked with the last"
            zh = f"第 {position + 1} 个应答器有 {count} 条不同报文，按最后一条检查"
            yield self.report("several_telegrams", "N_PIG", en, zh, "info")
        yield from self._check_latest(increment, alone)

    def _check_with_each(self, position: int, increment: track.Increment, alone: bool) -> Iterator[Report]:
        """What only some of a balise's alternatives bring about is reported at each of those."""
        places: dict[Finding, list[str]] = defaultdict(list)
        for data, telegram in self.versions[position].items():
            group = copy(self)
            group.latest = self.latest | {position: telegram}
            for report in dict.fromkeys(group._check_latest(increment, alone)):
                places[report.finding].append(f"{self.name}, {self._places[data]}")
        for finding, some in places.items():
            always = len(some) == len(self.versions[position])
            yield from (Report(place, finding) for place in ([self.name] if always else some))

    def _check_latest(self, increment: track.Increment, alone: bool) -> Iterator[Report]:
        yield from self._members(alone)
        yield from self._duplicates(alone)
        message = self.message()
        counters = sorted({telegram.M_MCOUNT for telegram in message} - {FITS_ALL_TELEGRAMS})
        if len(counters) > 1 or FITS_NO_TELEGRAM in counters:
            en = f"apart from 255, all must be equal and not 254; found {counters}"
            yield self.report(
                "counters_differ", "M_MCOUNT", en, f"除 255 外应全部相同且不为 254，实为 {counters}", "error"
            )
        yield from self._repeats(message)
        yield from self._companions(message)
        listed = (restrictions.temporary_restrictions(telegram, self.dialect, increment) for telegram in message)
        yield from (Report(self.name, finding) for finding in restrictions.overlaps_between(listed, increment))

    def _members(self, alone: bool) -> Iterator[Report]:
        telegrams = list(self.latest.values())
        for field in ("N_TOTAL", "M_VERSION", "Q_LINK"):
            if len(found := sorted({int(getattr(telegram, field)) for telegram in telegrams})) > 1:
                severity: Severity = "error" if field == "N_TOTAL" else "warning"
                yield self.report(
                    "headers_differ", field, f"the balises disagree: {found}", f"组内不一致：{found}", severity
                )
        present = {*self.latest, *map(_copied_balise, telegrams)}
        size = max(telegram.N_TOTAL for telegram in telegrams) + 1
        if missing := ", ".join(str(position + 1) for position in range(size) if position not in present):
            en, zh = f"no telegram for balise {missing} of {size}", f"组内 {size} 个应答器中缺少第 {missing} 个的报文"
            yield self.report("incomplete_group", "N_PIG", en, zh, "info" if alone else "error")

    def _duplicates(self, alone: bool) -> Iterator[Report]:
        for position, telegram in self.latest.items():
            if (copied := _copied_balise(telegram)) is None:
                continue
            other = self.latest.get(copied)
            claim = Text(
                f"balise {position + 1} calls itself a copy of balise {copied + 1}",
                f"第 {position + 1} 个应答器自称与第 {copied + 1} 个相同",
            )
            if not 0 <= copied <= telegram.N_TOTAL:
                yield self.report("bad_duplicate", "M_DUP", *claim.then(_NOT_IN_GROUP))
            elif other is None:
                en = f"no telegram for balise {copied + 1}; its copy in balise {position + 1} serves, but with no spare"
                zh = f"缺少第 {copied + 1} 个应答器的报文；列车可使用第 {position + 1} 个的相同报文，但已失去冗余"
                yield self.report("missing_duplicate", "M_DUP", en, zh, "info" if alone else "warning")
            elif _copied_balise(other) != position:
                yield self.report("bad_duplicate", "M_DUP", *claim.then(_NOT_MUTUAL), "warning")
            elif (
                copied > position
                and _content(other) != _content(telegram)
                and not (names.has_default_packet(other) or names.has_default_packet(telegram))
            ):
                yield self.report("bad_duplicate", "M_DUP", *claim.then(_PACKETS_DIFFER), "warning")

    def _repeats(self, message: list[Telegram]) -> Iterator[Report]:
        seen: set[Hashable] = set()
        references: dict[int, packets.GroupIdentity] = {}
        for telegram in message:
            for packet, infill in track.infill_flags(telegram):
                label, identity = names.packet_label(packet), _identity(packet)
                keys = {(packet.NID_PACKET, side, identity, infill) for side in track.directions(packet)}
                repeated = identity is not None and not seen.isdisjoint(keys)
                if isinstance(packet, packets.InfillReference):
                    differs = any(
                        references.setdefault(side, packet.group) != packet.group for side in track.directions(packet)
                    )
                    repeated = infill or differs
                if repeated:
                    en = f"balise {telegram.N_PIG + 1} sends a second {label} for one direction"
                    yield self.report(
                        "packet_repeated",
                        "NID_PACKET",
                        en,
                        f"第 {telegram.N_PIG + 1} 个应答器对同一方向重复发送 {label}",
                    )
                seen |= keys

    def _companions(self, message: list[Telegram]) -> Iterator[Report]:
        content = [packet for telegram in message for packet in _content(telegram)]
        kinds = {type(packet) for packet in content}
        if packets.NationalBrakingValues in kinds and packets.NationalValues not in kinds:
            whole = len(self.latest) > max(telegram.N_TOTAL for telegram in message)
            en, zh = "packet 203 needs a packet 3 in the same group", "信息包 203 要求同组内有信息包 3"
            yield self.report("packet_needed", "NID_PACKET", en, zh, "error" if whole else "warning")
        numbers = {packet.NID_PACKET for packet in content}
        for newer, older in ((206, 68), (207, 70), (239, 39)):
            if {newer, older} <= numbers:
                en, zh = (
                    f"a train that knows packet {newer} uses it in place of {older}",
                    f"支持信息包 {newer} 的列车以其代替 {older}",
                )
                yield self.report("packet_replaced", "NID_PACKET", en, zh, "info")

    def chains(self) -> Iterator[list[_ChainedGroup]]:
        """For each linking packet and direction: this group, then those that it announces."""
        for versions in self.versions.values():
            for telegram in versions.values():
                layouts = schema_of(telegram, self.dialect).layouts
                for packet, infill in track.infill_flags(telegram):
                    if isinstance(packet, packets.Linking) and not infill:
                        ahead = [
                            _ChainedGroup(group, distance, link.Q_LINKORIENTATION, link.Q_LOCACC)
                            for group, distance, link in track.linked_groups(layouts, packet, self.identity[0])
                            if link.NID_BG != UNKNOWN_GROUP
                        ]
                        yield from (
                            [_ChainedGroup(self.identity, 0, int(side), 0), *ahead] for side in track.directions(packet)
                        )


class _ChainedGroup(NamedTuple):
    group: GroupId
    distance: float
    passed: int
    """1 if the train passes it in its nominal direction."""
    accuracy: int


class _Claim(NamedTuple):
    """What one group says of the way from the lower-numbered of two groups to the higher."""

    by: Group
    distance: float
    passed: tuple[int, int]
    accuracy: int


def _target_reports(group: Group, target: GroupId, groups: dict[GroupId, Group]) -> Iterator[Report]:
    name = names.group_name(*target, group.dialect)
    if target == group.identity:
        yield group.report("link_to_itself", "NID_BG", "the group links to itself", "链接到了本应答器组", "warning")
    elif target not in groups:
        if len(groups) > 1:
            yield group.report(
                "link_not_found",
                "NID_BG",
                f"the linked group {name} is not in the input",
                f"输入中没有被链接的 {name}",
                "warning",
            )
    elif not all(telegram.Q_LINK for telegram in groups[target].latest.values()):
        yield group.report(
            "link_to_unlinked",
            "Q_LINK",
            f"the linked group {name} calls itself unlinked",
            f"被链接的 {name} 标记为未链接",
            "warning",
        )


def _disagreement(pair: tuple[GroupId, GroupId], first: _Claim, other: _Claim) -> Iterator[Report]:
    between = " - ".join(names.group_name(*group, other.by.dialect) for group in pair)
    if first.passed != other.passed:
        en = f"{between}: this group and {first.by.name} disagree on which way the two face"
        yield other.by.report(
            "link_orientation", "Q_LINKORIENTATION", en, f"{between} 的方向与 {first.by.name} 所给的不一致", "error"
        )
    if abs(first.distance - other.distance) > max(first.accuracy, other.accuracy):
        en = f"{between} is {other.distance:.10g} m here, but {first.distance:.10g} m in {first.by.name}"
        yield other.by.report(
            "link_distance",
            "D_LINK",
            en,
            f"{between} 的距离为 {other.distance:.10g} m，而 {first.by.name} 给出 {first.distance:.10g} m",
            "error",
        )


def _link_reports(groups: dict[GroupId, Group]) -> Iterator[Report]:
    claims: dict[tuple[GroupId, GroupId], dict[GroupId, list[_Claim]]] = defaultdict(lambda: defaultdict(list))
    for group in groups.values():
        for chain in group.chains():
            for linked in chain[1:]:
                yield from _target_reports(group, linked.group, groups)
            for near, far in combinations(chain, 2):
                passed = (near.passed, far.passed) if near.group < far.group else (1 - far.passed, 1 - near.passed)
                claim = _Claim(group, round(far.distance - near.distance, 1), passed, near.accuracy + far.accuracy)
                claims[min(near.group, far.group), max(near.group, far.group)][group.identity].append(claim)
    for pair, by_group in claims.items():
        reference, *others = by_group.values()
        for alternatives in others:
            # A switchable balise describes several routes; it is enough that one of them agrees.
            yield from min((list(_disagreement(pair, a, b)) for a in reference for b in alternatives), key=len)


def _group_of(layer: Layer) -> GroupId:
    return names.region_of(layer.message), layer.message.NID_BG


def _faults(layer: Layer) -> set[tuple[str, Severity]]:
    return {(finding.code, finding.severity) for finding in layer.findings if finding.severity != "info"}


def share_dialects(located: Sequence[Located]) -> Iterator[Located]:
    """A telegram that gives no hint of its dialect takes that of its group, or else of the whole input."""
    shown: dict[GroupId | int | None, set[Dialect]] = defaultdict(set)
    for layer in (item.layer for item in located):
        # A version whose packets are not known, as a blank balise has, shows nothing of its neighbours.
        has_packets = layer.valid and layer.message is not None and layer.message.other_data is None
        if has_packets and layer.options["dialect"] != "cbtc" and not is_assumed(layer):
            for scope in (_group_of(layer), names.region_of(layer.message), None):
                shown[scope].add(layer.options["dialect"])
    for item in located:
        if is_assumed(item.layer):
            reason, dialects = _AS_ITS_GROUP, shown.get(_group_of(item.layer))
            if not dialects:
                reason, dialects = _AS_THE_REST, shown[None]
            if len(dialects) == 1:
                again = CODEC.read_again(item.layer, Choice(min(dialects), reason))
                # Telegrams of other regions may be of another line, so they are no ground for finding fault.
                if shown[names.region_of(again.message)] or _faults(again) <= _faults(item.layer):
                    item = item._replace(layer=again)
        yield item


def join_group(groups: dict[GroupId, Group], located: Located) -> None:
    """A telegram with an error joins none, as a train would not use it."""
    layer = located.layer
    if layer.message is None or not layer.valid:
        return
    identity, dialect = _group_of(layer), layer.options["dialect"]
    if identity not in groups:
        groups[identity] = Group(identity, dialect, assumed=is_assumed(layer))
    groups[identity].add(located.place, layer)


def audit(located: Iterable[Located], increment: track.Increment) -> Iterator[Report]:
    """Each telegram's own findings, then those of the groups, then those of the links between them."""
    groups: dict[GroupId, Group] = {}
    different: set[bytes] = set()
    for item in share_dialects(list(located)):
        yield from (Report(item.place, finding) for finding in item.layer.findings)
        different.add(item.layer.data)
        if item.layer.options.get("dialect") != "cbtc":
            join_group(groups, item)
    alone = len(different - {b""}) == 1 or all(group.is_only_switchable for group in groups.values())
    for group in groups.values():
        yield from group.check(increment, alone=alone)
    yield from dict.fromkeys(_link_reports(groups))
