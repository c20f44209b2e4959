"""Measured carriers against those that a balise announces in packet CTCS-1."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from railgram.schema import Code, InputError
from railgram.support.findings import Text
from railgram.telegrams import packets, sources
from railgram.telegrams.track_circuit.codes import Carrier
from railgram.telegrams.track_circuit.measure import Stretch


class Verdict(NamedTuple):
    section: int
    announced: str
    agrees: bool


def _allows(announced: str, carrier: Carrier) -> bool:
    return announced in (carrier.name, f"{carrier.family} Hz")


class Announcement:
    """A packet's NID_FREQUENCY values, and the section in which a recording starts. 0 is the track before the first."""

    def __init__(self, frequencies: Sequence[int], first_section: int = 1) -> None:
        if first_section > len(frequencies):
            raise InputError(
                Text(
                    f"the telegram announces {len(frequencies)} sections, so there is no section {first_section}",
                    f"报文描述了{len(frequencies)}个区段，没有第{first_section}个区段",
                )
            )
        self._starts_outside = first_section == 0
        self._ahead = [
            (number, str(value) if isinstance(value, Code) else f"NID_FREQUENCY {value}")
            for number, value in enumerate(frequencies, 1)
            if number >= first_section and value
        ]

    @classmethod
    def read(cls, source: str, first_section: int = 1) -> "Announcement":
        """From a telegram as hex or in a file. If it has a packet for each direction, the nominal one is taken."""
        place, layer, _ = sources.read_one(source, {"dialect": "ctcs"})
        if error := next((finding for finding in layer.findings if finding.severity == "error"), None):
            raise InputError(error.text.at(place))
        found = [packet for packet in layer.message.packets if isinstance(packet, packets.Ctcs1)]
        if not found:
            raise InputError(
                Text(
                    "the telegram has no CTCS-1 packet, so it announces no carrier",
                    "报文没有CTCS-1信息包，因此没有给出载频",
                ).at(place)
            )
        content = max(found, key=lambda packet: packet.Q_DIR != packets.codes.Direction.REVERSE).content
        return cls([section.NID_FREQUENCY for section in packets.entries(content)], first_section)

    def compare(self, measured: Sequence[Stretch]) -> Iterator[tuple[Stretch, Verdict | None]]:
        """Each change of the strongest carrier is taken as entry into the next section that has a carrier.

        There is no verdict on a weaker carrier beside it, a stretch with no code, or track that is not announced.
        """
        ahead = self._ahead
        position = -2 if self._starts_outside else -1
        previous: Carrier | None = None
        for stretch, weaker in zip(measured, _outweighed(measured), strict=True):
            if weaker or stretch.status == "off_carrier":
                yield stretch, None
                continue
            if stretch.carrier != previous:
                position += 1
                # Neighbours with one carrier cannot be told apart, so the run just ended may have covered several.
                while previous and 0 < position < len(ahead) and _passed_unseen(ahead[position][1], previous, stretch):
                    position += 1
                previous = stretch.carrier
            if stretch.code and 0 <= position < len(ahead):
                number, announced = ahead[position]
                yield stretch, Verdict(number, announced, _allows(announced, stretch.carrier))
            else:
                yield stretch, None


def _passed_unseen(announced: str, previous: Carrier, stretch: Stretch) -> bool:
    return _allows(announced, previous) and not _allows(announced, stretch.carrier)


def _outweighed(measured: Sequence[Stretch]) -> list[bool]:
    """For each stretch: do stronger ones sound during most of it?"""
    covered = [0.0] * len(measured)
    sounding: list[int] = []
    for index, stretch in enumerate(measured):
        sounding = [other for other in sounding if measured[other].end > stretch.start]
        if stretch.status == "off_carrier":
            continue
        for other in sounding:
            weaker = index if stretch.level < measured[other].level else other
            covered[weaker] += min(stretch.end, measured[other].end) - stretch.start
        sounding.append(index)
    return [time > (stretch.end - stretch.start) / 2 for time, stretch in zip(covered, measured, strict=True)]
