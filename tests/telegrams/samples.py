"""Telegrams for tests, written in the shorthand of a telegram file."""

import tomllib

from railgram import telegrams

CTCS = {"dialect": "ctcs", "balise": "076-2-12-001"}
ETCS = {"dialect": "etcs", "M_VERSION": "2.0", "NID_C": 5, "NID_BG": 7}
CBTC = {"dialect": "cbtc", "NID_L": 4, "NID_BG": 1204}
MAP = {"packet": "CBTC-202", "M_EDITION": 1}


def build(header, *packets, strict=True, **changes):
    description = {**header, **changes, "packets": list(packets)}
    return telegrams.encode(telegrams.from_mapping(description), dialect=description["dialect"], strict=strict)


def build_toml(text):
    description = tomllib.loads(text)
    return telegrams.encode(telegrams.from_mapping(description), dialect=description.get("dialect"))


def link(distance, group, orientation="nominal"):
    entry = {"D_LINK": distance, "balise": group, "Q_LINKORIENTATION": orientation}
    return entry | {"Q_LINKREACTION": "none", "Q_LOCACC": 5}


def sections(count, signal="no signal", carrier="1700 Hz"):
    entry = {"NID_SIGNAL": signal, "NID_FREQUENCY": carrier, "L_SECTION": 700}
    return {"packet": "CTCS-1", "D_SIGNAL": 20, "entries": [entry] * count}


def restrictions(*entries, **changes):
    listed = [{"D_TSR": distance, "L_TSR": length, "V_TSR": "45 km/h"} for distance, length in entries]
    return {"packet": "CTCS-2", "L_TSRarea": 20000, "entries": listed, **changes}
