import dataclasses
import re
import subprocess
import sys

import pytest

from railgram.protocols import cbtc, rssp1, rssp2
from tests.support import ROOT

PAGE = (ROOT / "docs/reference/endpoints.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize("example", EXAMPLES, ids=["echo pair", "RSSP-I", "supervision"])
def test_each_example_prints_what_its_comments_say(example):
    result = subprocess.run([sys.executable, "-X", "dev", "-c", example], capture_output=True, text=True, timeout=120)
    assert (result.stdout.splitlines(), result.stderr) == (re.findall(r"print\(.*  # (.*)", example), "")


def test_every_reason_and_setting_is_listed():
    names = [*rssp1.Reason, *rssp2.Reason, *cbtc.Reason]
    for config in (rssp1.LinkConfig, rssp2.ConnectionConfig):
        names += [field.name for field in dataclasses.fields(config)]
    assert [name for name in names if f"`{name}`" not in PAGE] == []


def test_decoding_does_not_load_the_endpoints():
    script = (
        "import sys; from railgram.protocols import cbtc, rssp1, rssp2;"
        "print([name for name in sys.modules if name.endswith(('.link', '.connection', '.supervision', 'Crypto'))])"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.strip() == "[]"
