"""On-board maps for tests."""

from itertools import count, pairwise

from railgram.telegrams.line_map import records
from railgram.telegrams.line_map.binary import MapFile
from railgram.telegrams.line_map.codes import SectionFlag

UP, DOWN = 0x55, 0xAA
PLATFORM = {
    "properties": 0x11,
    "left_platform_id": 1,
    "station_name": records.name_bytes("人民广场"),
    "up_dwell": 30,
    "down_dwell": 30,
    "door_side": 1,
    "up_door_sequence": 0xFF,
    "down_door_sequence": 0xFF,
}


def section(section_id, length=200_00, speed=80, **fields):
    return records.Section(
        section_id=section_id,
        line_id=1,
        operating_direction=UP,
        length=length,
        properties=1,
        speeds=[records.Speed(offset=0, length=length, speed=speed)],
        gradients=[records.Gradient(offset=0, length=length, gradient=0)],
        curves=[records.Curve(offset=0, length=length, radius=records.STRAIGHT)],
        tunnels=[records.Tunnel(in_tunnel=0x55, offset=0, length=length)],
    ).replace(**fields)


def line(**fields):
    windows = {"stop_window": 30, "atp_door_window": 50, "ato_door_window": 30}
    version = {"version_x": 1, "version_y": 0, "version_z": 1}
    limits = {"max_speed": 100, "reverse_distance": 500, "reverse_speed": 5}
    return records.Line(line_id=1, highest_control_level=1, **version, **windows, **limits).replace(**fields)


def add_balise(map_file, at, offset, properties=0x100, **fields):
    number = len(map_file.balises) + 1
    map_file.balises.append(
        records.Balise(
            balise_id=number,
            line_id=1,
            section_id=at.section_id,
            offset=offset,
            properties=properties,
            accuracy=2,
            map_version=1,
        ).replace(**fields)
    )
    at.balises.append(records.SectionBalise(balise_line_id=1, balise_id=number))


def add_signal(map_file, at, direction=UP):
    map_file.signals.append(
        records.Signal(
            signal_id=len(map_file.signals) + 201,
            line_id=1,
            section_id=at.section_id,
            properties=0x10,
            offset=at.length - 300 if direction == UP else 300,
            direction=direction,
            has_overlap=0,
        )
    )


def add_buffer_stop(map_file, at, way):
    at.properties |= SectionFlag[f"{way.upper()}_BUFFER_STOP"]
    number, offset = len(map_file.buffer_stops) + 1, at.length * (way == "up")
    stop = records.BufferStop(buffer_stop_id=number, line_id=1, section_id=at.section_id, offset=offset)
    map_file.buffer_stops.append(stop)


FIGURE_5 = {"1-A": 1, "A-2": 2, "A-B": 3, "6-B": 4, "B-C": 5, "3-C": 6, "C-D": 7, "D-4": 8, "D-5": 9}


def figure_5():
    """The example of T/CAMET 04010.3 (figure 5, tables 4 to 8). Sections outside it are another line's."""
    rows = (
        ("1-A", "A-B", "out", (1, "A-2"), None),
        ("A-2", "out", "1-A", None, None),
        ("A-B", "B-C", "1-A", None, None),
        ("6-B", "B-C", "out", None, None),
        ("B-C", "C-D", "A-B", None, (2, "6-B")),
        ("3-C", "C-D", "out", None, None),
        ("C-D", "D-4", "B-C", (4, "D-5"), (3, "3-C")),
        ("D-4", "out", "C-D", None, None),
        ("D-5", "out", "C-D", None, None),
    )
    result, outside = MapFile(line=line(connected_line_id=[2])), count(901)
    for name, up, down, *switches in rows:
        links = {f"{way}_section_id": FIGURE_5.get(at) or next(outside) for way, at in (("up", up), ("down", down))}
        for way, switch in zip(("up", "down"), switches, strict=True):
            if switch:
                links |= {f"{way}_switch_id": switch[0], f"{way}_reverse_section_id": FIGURE_5[switch[1]]}
        flags = 0x21 if name in ("A-2", "6-B", "3-C", "D-5") else 0x1
        result.sections.append(section(FIGURE_5[name], properties=flags, **links))
    add_balise(result, result.sections[0], 50_00)
    add_signal(result, result.sections[0])
    return result


def with_everything():
    """Figure 5 as a line of its own, with a record in every table. Section 3 is a platform, and 8 a turn-back track."""
    result = figure_5()
    result.line.connected_line_id = []
    at = {each.section_id: each for each in result.sections}
    for each in result.sections:
        each.zc_id, each.ci_id, each.ats_id = 11, 12, 13
        each.up_section_id, each.down_section_id = (n * (n in at) for n in (each.up_section_id, each.down_section_id))
    for field, value in (PLATFORM | {"up_stop_1": 150_00, "up_stop_kind": 2, "left_psd_id": 5}).items():
        setattr(at[3], field, value)
    at[8].up_stop_1, at[8].up_stop_kind = 150_00, 1
    add_balise(result, at[1], 190_00, 0x40, signal_id=201)
    add_buffer_stop(result, at[8], "up")
    result.turnback_areas = [records.TurnbackArea(area_id=1, line_id=1, section_id=[7, 8], properties=0x1000)]
    result.zcs = [records.Zc(zc_id=11, line_id=1, dsu_id=15, data_version=1)]
    result.cis = [records.Ci(ci_id=12, line_id=1, data_version=1)]
    result.atss = [records.Ats(ats_id=13, line_id=1, data_version=1)]
    result.msss, result.dsus = [records.Mss(mss_id=14, line_id=1)], [records.Dsu(dsu_id=15, line_id=1)]
    parameters = dict.fromkeys(records.Stack.declaration.attributes, 1)
    result.stacks = [records.Stack(**parameters | {"device_type": kind}) for kind in (1, 4, 5, 6)]
    return result


class Metro:
    """A double-track line. Its stations have, by turns, a scissors crossover, a pocket track, a passing loop with a
    fan of sidings, and a plain crossover. It ends in a turn-back loop, or else is a ring."""

    NAMES = ("火车站", "人民广场", "大学城", "体育中心", "国际会展中心", "动物园", "科技馆", "老街")

    def __init__(self, stations, ring=False):
        self.map, self._ids, self._switches = MapFile(line=line()), count(101), count(1)
        self.up, self.down = [], []
        for number in range(stations):
            self._station(number)
        for track in (self.up, self.down):
            self._join(*track, *track[:ring])
        if not ring:
            for track in (self.up, self.down):
                add_buffer_stop(self.map, track[0], "down")
            loop = self._track(250, 180, speed=25)
            self._join(self.up[-1], *loop)
            for one, other in ((loop[-1], self.down[-1]), (self.down[-1], loop[-1])):
                one.up_section_id, one.properties = other.section_id, one.properties | SectionFlag.UP_LOOP_BOUNDARY

    def _track(self, *metres, speed=80):
        sections = [section(next(self._ids), each * 100, speed) for each in metres]
        self.map.sections += sections
        self._join(*sections)
        return sections

    @staticmethod
    def _join(*sections):
        for before, after in pairwise(sections):
            before.up_section_id, after.down_section_id = after.section_id, before.section_id

    def _branch(self, left, right, *metres):
        """Between the up end of `left` and the down end of `right`. Where either is None, it has a buffer stop."""
        track = self._track(*metres, speed=30)
        for toe, way, leg, back in ((left, "up", track[0], "down"), (right, "down", track[-1], "up")):
            if toe is None:
                add_buffer_stop(self.map, leg, back)
                continue
            setattr(toe, f"{way}_reverse_section_id", leg.section_id)
            setattr(toe, f"{way}_switch_id", next(self._switches))
            setattr(leg, f"{back}_section_id", toe.section_id)
            leg.properties |= SectionFlag.SWITCH
        return track

    def _station(self, number):
        name = self.NAMES[number % len(self.NAMES)] if number < len(self.NAMES) else f"第{number + 1}站"
        up, down = (self._track(120, 140, 25, 45, 230, 45, 60, 420 + extra, 415) for extra in (0, 7))
        for track, direction in ((up, UP), (down, DOWN)):
            platform = track[1]
            for field, value in (PLATFORM | {"station_name": records.name_bytes(name)}).items():
                setattr(platform, field, value)
            platform.speeds[0].speed = 60
            track[7].speeds = [
                records.Speed(offset=0, length=150_00, speed=80),
                records.Speed(offset=150_00, length=track[7].length - 150_00, speed=65),
            ]
            for at, offset in ((0, 60_00), (1, 20_00), (1, 100_00), (1, 125_00), (4, 100_00), (7, 300_00), (8, 200_00)):
                add_balise(self.map, track[at], offset)
            for at in (1, 6):
                add_signal(self.map, track[at], direction)
        if number % 4 == 0:
            self._branch(up[2], down[4], 24, 24)
            self._branch(down[2], up[4], 24, 24)
        elif number % 4 == 1:
            pocket = self._branch(up[2], up[6], 45, 230, 45)
            self._branch(down[2], pocket[1], 47)
            self._branch(pocket[1], down[6], 47)
        elif number % 4 == 2:
            loop = self._branch(up[2], up[6], 60, 40, 220)
            siding = self._branch(loop[0], None, 40, 200)
            self._branch(siding[0], None, 190)
            self._branch(None, down[6], 160, 40)
        else:
            self._branch(down[4], up[6], 47)
        self.up += up
        self.down += down
