"""The attributes that Jenkins' junit-10.xsd allows, which its xUnit plugin insists on."""

from xml.etree.ElementTree import fromstring

from railgram.support.junit import Case, junit_xml

TOTALS = {"name", "time", "tests", "failures", "errors"}
ALLOWED = {
    "testsuites": TOTALS,
    "testsuite": TOTALS | {"skipped"},
    "testcase": {"name", "time", "classname"},
    **{outcome: {"type", "message"} for outcome in ("failure", "error", "skipped")},
    "system-out": set(),
}


def test_every_element_keeps_to_the_schema():
    cases = [Case("group", name, name, "why", "more", "kind") for name in ("passed", "failure", "error", "skipped")]
    root = fromstring(junit_xml("suite", cases))
    assert {element.tag: set(element.attrib) for element in root.iter()} == ALLOWED
    assert [root[0].get(name) for name in ("tests", "failures", "errors", "skipped")] == ["4", "1", "1", "1"]
