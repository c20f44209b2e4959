"""Small track-circuit logs."""

import json

from tests.support import json_lines, run


def record(time, data_class, section=None, **values):
    return {"time": time, "class": data_class, **({} if section is None else {"section": section}), **values}


def baseline(sections=(1, 2)):
    code = {"carrier": 1701.4, "low": 11.4}
    records = [record(0, "link", peer="can", bus=bus, link="up") for bus in "AB"]
    for section in sections:
        records += [
            record(0, "tcc_in", section, **code, packet_error=0),
            record(0, "tx_cmd", section, **code),
            record(0, "rx_cmd", section, carrier=1701.4),
            record(0, "tx_status", section, **code, packet_error=0),
            record(0, "rx_status", section, **code, gj="clear", packet_error=0),
            record(0, "tcc_out", section, state="clear"),
            record(0, "link", section, peer="receiver", link="up"),
        ]
    return records


def occupy(time, section):
    return record(time, "rx_status", section, gj="occupied", low=None)


def clear(time, section):
    return record(time, "rx_status", section, gj="clear", low=11.4)


def write(folder, records):
    path = folder / "log.jsonl"
    path.write_text("".join(json.dumps(entry) + "\n" for entry in records), encoding="utf-8")
    return path


def events(path, *options):
    result = run("track-circuit", "events", path, "--format", "json", *options)
    assert result.exit_code == 0, result.stderr
    return json_lines(result)


def outline(found):
    return [(e["event"], e["section"], e["time"], len(e["changes"]), e["missing"]) for e in found]
