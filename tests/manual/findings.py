"""The reference of finding codes, from check's catalogue, the schemas' rules and `findings.toml`."""

import re
import tomllib
from collections import defaultdict
from pathlib import Path

from railgram.analysis.rules.catalogue import RULES
from railgram.captures.registry import families
from railgram.schema.generate.reference import rules
from tests.manual.markdown import document, escaped, table

MEANINGS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
ANY_CODEC = "CODEC"
ABOUT = f"""A finding's code is stable, and its wording is not. The severity `info` is printed as "note". Words in
braces are filled in. The codes under {ANY_CODEC} begin with the name of any codec or layout, as in `gal.illegal_value`.
A rule in a layout of your own adds its own code. GAL is the general application layer of CBTC."""


def _quoted(text):
    return escaped(f"“{text.en}” “{text.zh}”")


def _catalogue():
    for key, rule in RULES.items():
        said = re.sub(r"{(\w+)[^}]*}", r"{\1}", _quoted(rule.sentence))
        threat = f" Threat: {rule.threat}." if rule.threat else ""
        yield key.partition("/")[0], rule.severity, said + threat, rule.clause


def _schemas():
    for family in families():
        form = family.format(family.codec)
        for _, schemas, start in form.chapters(family.title) if form.has_schema else ():
            for rule in rules(schemas, start):
                yield f"{family.name}.{rule.code}", rule.severity, _quoted(rule.text), None


def _by_hand():
    for group, codes in MEANINGS.items():
        for name, entry in codes.items():
            severity, meaning = ("", entry) if isinstance(entry, str) else entry
            yield f"{group}.{name}", severity, meaning, None


def entries():
    """The severities, meanings and clauses of each code."""
    found = defaultdict(lambda: ({}, {}, {}))
    for code, *cells in (*_catalogue(), *_schemas(), *_by_hand()):
        for column, cell in zip(found[code], cells, strict=True):
            column |= {cell: None} if cell else {}
    return dict(found)


def page():
    groups = defaultdict(list)
    for code, (severities, meanings, clauses) in entries().items():
        row = [f"`{code}`", " or ".join(severities), "<br>".join(meanings), "; ".join(clauses)]
        groups[code.partition(".")[0]].append(row)
    blocks = []
    for group, rows in sorted(groups.items()):
        rows.sort(key=lambda row: re.sub(r"\d+", lambda number: number[0].zfill(3), row[0]))
        blocks += [f"## {group}", table(["code", "severity", "meaning", "clause"], rows)]
    return document("Finding codes", ABOUT, *blocks)
