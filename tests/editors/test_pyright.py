"""What an editor sees: pyright on a user's scripts, away from the checkout, with railgram as it is installed."""

import inspect
import json
import os
import re
import subprocess
import sys
from importlib import import_module

import pytest

from railgram.schema import Message
from railgram.schema.message import REQUIRED
from tests.editors.names import public_names

SAMPLE = """
import bitstring
import construct

import railgram
from railgram import telegrams
from railgram.protocols import cbtc, fsfb2, rssp1, rssp2
from railgram.protocols.cbtc.codes import SwitchState
from railgram.protocols.voice import rtp
from railgram.schema import Message, Schema, length, number

frame = rssp1.RSD(source_address=1, destination_address=2, sequence_number=3, SVC_1=4, SVC_2=5)
reveal_type(rssp1.decode(rssp1.encode(frame)).sequence_number)  # int
reveal_type(railgram.__version__.upper())  # str
reveal_type(cbtc.Switch(switch_id=1, switch_state=SwitchState.NORMAL).switch_state)  # SwitchState
reveal_type(cbtc.decode(b"", profile="camet"))  # Packet | AtsFrame
reveal_type(telegrams.decode(bitstring.Bits(bin="01"), dialect="ctcs").packets)  # list[Packet]
reveal_type(telegrams.inspect(b"").message)  # Telegram | None
reveal_type(rssp2.Initiator)  # type[Initiator]
reveal_type(fsfb2.decode(b"").application_data)  # bytes
reveal_type(rtp.decode(b"").ssrc)  # int
reveal_type(rssp1.as_construct().build({}))  # bytes
print(rssp1.as_construct().parse(b"").sequence_number, construct.Struct("frame" / cbtc.as_construct()))


class Report(Message):
    size: int | None = length(8, "长度")
    speed: int = number(8, "速度")
    door: int = number(8, "车门", default=0)


reveal_type(Schema(Report, "report").decode(b"").speed)  # int
reveal_type(Schema(Report, "report").parse(b""))  # Report
Report(speed=80)
Report(door=1)  # missing for parameter "speed"
cbtc.Switch(switch_state=SwitchState.NORMAL)  # missing for parameter "switch_id"
rssp1.RSD(source_address=1, destination_address=2)  # missing for parameter "sequence_number"
frame.sequence_numbre  # "sequence_numbre"
cbtc.decode(b"", profile="camel")  # "Literal['camel']"
"""


def message_classes(base=Message):
    for kind in base.__subclasses__():
        if kind.__module__.startswith("railgram.") and vars(import_module(kind.__module__)).get(kind.__name__) is kind:
            yield kind
            yield from message_classes(kind)


@pytest.fixture(scope="module")
def scripts():
    """Besides the sample: every public name, and every message made with no field given."""
    names = [f"from {module} import {name}" for module, name, _ in public_names()]
    kinds = list(dict.fromkeys(message_classes()))
    calls = [f"from {kind.__module__} import {kind.__name__} as M{n}; M{n}()" for n, kind in enumerate(kinds)]
    return {"sample.py": SAMPLE.splitlines(), "names.py": names, "calls.py": calls}, kinds


@pytest.fixture(scope="module")
def remarks(scripts, tmp_path_factory):
    """By file, and then by line."""
    folder = tmp_path_factory.mktemp("project")
    for name, lines in scripts[0].items():
        (folder / name).write_text("\n".join(lines), encoding="utf-8")
    (folder / "pyrightconfig.json").write_text('{"reportUnusedExpression": false}')
    result = subprocess.run(
        [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable],
        cwd=folder,
        env=os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"},  # or it asks PyPI for a newer version
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert result.stdout.lstrip().startswith("{"), result.stdout + result.stderr
    found = {name: {} for name in scripts[0]}
    for remark in json.loads(result.stdout)["generalDiagnostics"]:
        lines = found[os.path.basename(remark["file"])]
        line = remark["range"]["start"]["line"]
        lines[line] = lines.get(line, "") + remark["message"]
    return found


def test_the_sample_has_its_types_and_just_its_mistakes(remarks):
    for number, line in enumerate(SAMPLE.splitlines()):
        remark, wanted = remarks["sample.py"].get(number, ""), line.partition("  # ")[2]
        if line.startswith("reveal_type"):
            assert remark.endswith(f' is "{wanted}"') and remark.startswith("Type of"), line
        else:
            assert wanted in remark and bool(wanted) == bool(remark), f"{line}: {remark}"


def test_every_public_name_resolves(remarks):
    assert remarks["names.py"] == {}


def test_it_asks_for_just_the_fields_that_must_be_given(scripts, remarks):
    """If this fails, a declaration needs `default=...` or `required()`. See docs/reference/schemas.md."""
    wrong = {}
    for line, kind in enumerate(scripts[1]):
        asked = set(re.findall(r'"(\w+)"', remarks["calls.py"].get(line, "")))
        parameters = inspect.signature(kind).parameters.values()
        needed = {parameter.name for parameter in parameters if parameter.default is REQUIRED}
        if kind.__module__.endswith("line_map.records"):
            needed = {name for name in needed if not name.endswith("_count")}  # `encode_map` fills these in.
        if differing := asked ^ needed:
            wrong[kind.__name__] = differing
    assert len(scripts[1]) > 200
    assert wrong == {}
