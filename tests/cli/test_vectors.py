"""Every RSSP and CBTC vector through `decode` and `encode`."""

import json

import pytest

from tests.protocols.test_vectors import VECTORS
from tests.support import json_lines, leaves, run


def flags(vector):
    pairs = vector.get("options", {}).items()
    return [
        word
        for name, value in pairs
        for word in ("--option", f"{name}={value if isinstance(value, str) else json.dumps(value)}")
    ]


def having(key):
    return pytest.mark.parametrize("vector", [v for v in VECTORS if key in v], ids=lambda vector: vector["id"])


@having("fields")
@pytest.mark.parametrize("forced", [True, False], ids=["forced", "detected"])
def test_valid_vector_decodes_and_encodes_again(vector, forced):
    result = run("decode", vector["hex"], "--format", "json", *flags(vector), *["--as", vector["codec"]] * forced)
    [record] = json_lines(result)
    assert (result.exit_code, record["layers"][0]["codec"]) == (0, vector["codec"])
    assert leaves(record["layers"][0]["fields"]) == vector["fields"]
    assert run("encode", "-", *flags(vector), stdin=result.stdout).stdout == vector["hex"] + "\n"


@having("reject")
def test_bad_vector_names_its_field(vector):
    result = run("decode", vector["hex"], "--format", "json", "--as", vector["codec"], *flags(vector))
    [record] = json_lines(result)
    error = next(finding for finding in record["findings"] if finding["severity"] == "error")
    assert (result.exit_code, error["field"]) == (1, vector["reject"])
    assert leaves(record["layers"][0]["fields"])
    assert run("encode", "-", "--force", stdin=result.stdout).stdout == vector["hex"] + "\n"


@pytest.mark.parametrize("vector", VECTORS, ids=lambda vector: vector["id"])
def test_every_vector_can_be_shown_to_people(vector):
    for form, lang in (("tree", "zh"), ("line", "en")):
        result = run("decode", vector["hex"], "--format", form, "--lang", lang, "--as", vector["codec"], *flags(vector))
        assert result.exit_code == ("reject" in vector)
        assert vector.get("reject", "") in result.stdout
        assert result.stdout.isascii() == (lang == "en")
