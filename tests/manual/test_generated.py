"""The generated pages are current, and the reference of findings lacks no code."""

import ast
import re
from collections import defaultdict
from functools import cache

from railgram.captures.registry import families
from tests.manual import findings
from tests.manual.generated import DOCS, pages
from tests.manual.markdown import GENERATED
from tests.support import ROOT

PARAMETERS = {"code": None, "condition": "_failure", "kind": "unread"}
"""What a function calls the code that it is given, and the one function in which a name means that."""
NO_FINDINGS = ("harness", "cli", "dissectors", "tests", "benchmarks", "docs", "build")


def test_generated_pages_are_current():
    found = {path: text for path in DOCS.rglob("*.md") if GENERATED in (text := path.read_text(encoding="utf-8"))}
    due = pages()
    stale = sorted(path.name for path in found.keys() | due.keys() if found.get(path) != due.get(path))
    assert stale == [], "run: python -m tests.manual"


@cache
def nodes():
    folders = [path for path in ROOT.glob("[a-z]*/") if path.name not in NO_FINDINGS]
    files = [path for folder in folders for path in folder.rglob("*.py")]
    wanted = ast.FunctionDef | ast.ClassDef | ast.Call | ast.Constant
    trees = ((path, ast.parse(path.read_text(encoding="utf-8"))) for path in files)
    return [(path, node) for path, tree in trees for node in ast.walk(tree) if isinstance(node, wanted)]


def strings(node):
    """What an argument may be."""
    if isinstance(node, ast.IfExp):
        return strings(node.body) + strings(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def code_place(node):
    """Which argument of this function or named tuple is a finding's code."""
    if isinstance(node, ast.ClassDef):
        names = [field.target.id for field in node.body if isinstance(field, ast.AnnAssign)]
    else:
        names = [argument.arg for argument in node.args.args if argument.arg not in ("self", "cls")]
    return next((n for n, name in enumerate(names) if PARAMETERS.get(name, "") in (None, node.name)), None)


def codes_given():
    """For each call of something that takes a code, the strings that may be that code or its end."""
    places = defaultdict(set)
    for path, node in nodes():
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            places[path, node.name].add(code_place(node))
            places[node.name].add(code_place(node))
    for path, node in nodes():
        if isinstance(node, ast.Call):
            name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
            possible = (places.get((path, name)) or places[name]) & set(range(len(node.args)))
            given = {
                code for place in possible for code in strings(node.args[place]) if re.fullmatch(r"[\w./-]+", code)
            }
            if given:
                yield {code.partition("/")[0] for code in given}


def test_every_code_in_the_source_is_in_the_reference():
    known = findings.entries()
    groups = {code.partition(".")[0] for code in known} | {family.name for family in families()}
    constants = {text for _, node in nodes() for text in strings(node)}
    whole = {text for text in constants if re.fullmatch(r"[\w-]+\.\w+", text) and text.partition(".")[0] in groups}
    given = [{code} for code in whole] + list(codes_given())
    assert {"link.timeout", "bad_xml", "E13", "alphabet", "one_way_audio"} <= set().union(*given)
    ends = {code.partition(".")[2] for code in known}
    common = {f"{group}.{end}" for group in groups for end in findings.MEANINGS[findings.ANY_CODEC]}
    assert [codes for codes in given if not codes & (known.keys() | ends | common)] == []


def test_every_code_in_the_reference_is_in_the_source():
    constants = {text.partition(".")[2] for _, node in nodes() for text in strings(node)}.union(*codes_given())
    assert [name for codes in findings.MEANINGS.values() for name in codes if name not in constants] == []
    assert [code for code, (severities, _, _) in findings.entries().items() if not severities] == []
