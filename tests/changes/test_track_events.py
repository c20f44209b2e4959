"""The eight track-circuit events, the worked cases, and users' own knowledge bases."""

import pytest

from tests.changes.logs import baseline, clear, events, occupy, outline, record, write
from tests.support import run


def bus(start, link, sections=(1, 2)):
    up = link == "up"
    code = {"carrier": 1701.4 if up else None, "low": 11.4 if up else None}
    records = [
        record(start, "link", peer="can", bus="A", link=link),
        record(start + 0.1, "link", peer="can", bus="B", link=link),
    ]
    for section in sections:
        records += [
            record(start + 3, "tx_cmd", section, **code),
            record(start + 3, "rx_cmd", section, carrier=code["carrier"]),
            record(start + 3.3, "tx_status", section, **code),
            record(start + 3.3, "rx_status", section, **code, gj="clear" if up else None),
            record(start + 3.5, "tcc_out", section, state="clear" if up else "comm_fault"),
        ]
    return records


def state(time, section, value):
    return record(time, "tcc_out", section, state=value)


def low(time, data_class, section, hz):
    return record(time, data_class, section, low=hz)


def receiver(time, link):
    return record(time, "link", 2, peer="receiver", link=link)


LATE = [occupy(10.0, 1), state(13.0, 1, "occupied")]
TRANSMITTER = [
    record(0, "link", 1, peer="transmitter", link="up"),
    record(10, "link", 1, peer="transmitter", link="down"),
]
CASES = {
    "overlapping": (
        [
            *(occupy(10.0, 1), low(10.1, "tcc_in", 2, 26.8), low(10.2, "tx_cmd", 2, 26.8), state(10.25, 1, "occupied")),
            *(low(10.4, "tx_status", 2, 26.8), low(10.9, "rx_status", 2, 26.8)),
        ],
        [("occupied", 1, 10.0, 3, []), ("code_change", 2, 10.1, 4, [])],
    ),
    "rapid repeats": (
        [
            *(occupy(10.0, 1), clear(10.3, 1), occupy(10.6, 1)),
            *(state(10.4, 1, "occupied"), state(10.7, 1, "clear"), state(11.0, 1, "occupied")),
        ],
        [("occupied", 1, 10.0, 3, []), ("cleared", 1, 10.3, 3, []), ("occupied", 1, 10.6, 3, [])],
    ),
    "transmitter does not follow": (
        [low(10.0, "tcc_in", 1, 16.9), low(10.1, "tx_cmd", 1, 16.9)],
        [("code_change", 1, 10.0, 2, ["tx_status"])],
    ),
    "receiver link": (
        [receiver(10.0, "down"), state(16.0, 2, "comm_fault"), receiver(40, "up"), state(41, 2, "clear")],
        [("receiver_link_down", 2, 10.0, 2, []), ("receiver_link_up", 2, 40, 2, [])],
    ),
    "both buses": (bus(10, "down") + bus(50, "up"), [("bus_down", None, 10, 20, []), ("bus_up", None, 50, 20, [])]),
    "one bus": (
        bus(10, "down")[:1],
        [("bus_down", None, 10, 1, ["tx_cmd", "rx_cmd", "tx_status", "rx_status", "tcc_out"])],
    ),
    "too late": (LATE, [("occupied", 1, 10.0, 2, ["tcc_out"]), ("unexplained", 1, 13.0, 1, [])]),
    "packet error": ([record(10.0, "rx_status", 1, packet_error=3)], [("packet_error", 1, 10.0, 1, [])]),
    "first value is an error": ([record(5, "tcc_in", 9, packet_error=1)], [("packet_error", 9, 5, 1, [])]),
    "end of the window": ([occupy(0.47, 1), state(2.47, 1, "occupied")], [("occupied", 1, 0.47, 3, [])]),
    "companion first": (
        [low(9, "rx_status", 1, None), occupy(10, 1), state(11, 1, "occupied")],
        [("occupied", 1, 10, 3, [])],
    ),
    "stages out of order": (
        [low(10, "tcc_in", 1, 16.9), low(10.1, "tx_status", 1, 16.9), low(10.2, "tx_cmd", 1, 16.9)],
        [("code_change", 1, 10, 2, ["tx_status"]), ("unexplained", 1, 10.1, 1, [])],
    ),
    "transmitter link": (TRANSMITTER, [("unexplained", 1, 10, 1, [])]),
    "nothing changes": ([low(10, "tcc_in", 1, 11.4)], []),
}


@pytest.mark.parametrize("name", CASES)
def test_case(tmp_path, name):
    records, expected = CASES[name]
    assert outline(events(write(tmp_path, baseline() + records))) == expected


def test_redundant_copies_make_one_event_and_systems_stay_apart(tmp_path):
    records = []
    for system in "AB":
        for time, hz in ((0, 11.4), (10, 26.8)):
            copies = [{"bus": name, "polarity": polarity} for name in "AB" for polarity in ("true", "inverted")]
            units = [{"unit": "main"}, {"unit": "standby"}]
            for data_class, keys in (("tcc_in", copies), ("tx_cmd", units), ("tx_status", units)):
                records += [low(time, data_class, 1, hz) | key | {"system": system} for key in keys]
    found = events(write(tmp_path, records))
    assert [(e["system"], e["complete"], len(e["changes"])) for e in found] == [("A", True, 8), ("B", True, 8)]


def test_sections_that_did_not_follow_and_lost_redundancy(tmp_path):
    [event] = events(write(tmp_path, baseline() + bus(10, "down", sections=[1])))
    assert (event["complete"], event["not_followed"]) == (True, [2])
    [event] = events(write(tmp_path, baseline() + bus(10, "down")[:1]), "--section", 2)
    assert "loss of redundancy" in event["message"]


def test_an_illegal_value_is_kept_with_its_record(tmp_path):
    bad = low(10, "tx_status", 1, 12.0) | {"raw": "01 ff"}
    [event] = events(write(tmp_path, [*baseline(), bad]))
    [change] = event["changes"]
    assert (event["severity"], change["fault"], change["old"], change["new"]) == ("warning", True, 11.4, 12.0)
    assert (change["source"]["line"], change["source"]["record"]) == (17, bad)


def test_windows_filters_and_text(tmp_path):
    path = write(tmp_path, baseline() + LATE)
    assert outline(events(path, "--normal-window", 3)) == [("occupied", 1, 10.0, 3, [])]
    assert [event["time"] for event in events(path, "--event", "unexplained")] == [13]
    assert events(path, "--section", 2) == []
    assert "did you mean occupied?" in run("track-circuit", "events", path, "--event", "ocupied").stderr
    english, chinese = (run("track-circuit", "events", path, "--lang", lang).stdout for lang in ("en", "zh"))
    assert "section 1 became occupied [incomplete, missing tcc_out]" in english
    assert "low L (11.4 Hz) -> none" in english
    assert "区段1被占用［不完整，缺少：向列控中心发送CAN数据］" in chinese


def with_knowledge(tmp_path, text, records):
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    return write(tmp_path, baseline() + records), "--knowledge", tmp_path / "own.toml"


def test_users_add_replace_and_remove_events(tmp_path):
    added = """[[event]]
        name = "transmitter_down"
        say = "section {section}: link {new} {time.__class__}"
        trigger = { class = "link", field = "link", to = "中断", where = { peer = "transmitter" } }"""
    [event] = events(*with_knowledge(tmp_path, added, TRANSMITTER))
    assert (event["event"], event["message"]) == ("transmitter_down", "section 1: link down {time.__class__}")
    replaced = '[[event]]\nname = "occupied"\ntrigger = { class = "tcc_out", field = "state", to = "occupied" }'
    assert [e["event"] for e in events(*with_knowledge(tmp_path, replaced, LATE))] == ["unexplained", "occupied"]
    assert {e["event"] for e in events(*with_knowledge(tmp_path, 'remove = ["occupied"]', LATE))} == {"unexplained"}
    assert [e["complete"] for e in events(*with_knowledge(tmp_path, "[windows]\nnormal = 5", LATE))] == [True]


def test_the_shipped_knowledge_is_a_valid_users_file(tmp_path):
    text = run("track-circuit", "events", "--show-knowledge").stdout
    records, expected = CASES["overlapping"]
    assert outline(events(*with_knowledge(tmp_path, text, records))) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2", "newer railgram"),
        ("[[events]]", "did you mean event?"),
        ('[[event]]\nname = "x"', "event[1].trigger.class: missing"),
        ('[[event]]\nname = "x"\ntrigger = { class = "tcc_inn", field = "low" }', "did you mean tcc_in?"),
        ('[[event]]\nname = "x"\ntrigger = { class = "tcc_in", field = "gj" }', "gj is unknown"),
        ('[[event]]\nname = "x"\ntrigger = { class = "link", field = "link", to = "dwn" }', "did you mean down?"),
        ('[[event]]\nname = "x"\ntrigger = { class = "link", field = "link", to = "$new" }', "cannot be used here"),
        ('[[event]]\nname = "x"\nwindow = "long"', "long is unknown"),
        ("[windows]\nnormal = -1", "from 0 to 3600"),
        ('ignore = ["lo"]', "did you mean low?"),
    ],
)
def test_a_bad_knowledge_base_names_the_place(tmp_path, text, message):
    result = run("track-circuit", "events", *with_knowledge(tmp_path, text, []))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
