"""The API reference, from the public modules' `__all__`. It reads the source, so that every Python gives one text."""

import ast
import inspect
import re
import sys
from functools import cache
from importlib import import_module
from itertools import pairwise

from railgram.schema import Message
from tests.manual.markdown import document, escaped

PUBLIC = """
    . captures captures.changes captures.export captures.layouts
    protocols.rssp1 protocols.fsfb2 protocols.rssp2 protocols.cbtc protocols.mss
    protocols.voice.sip protocols.voice.sdp protocols.voice.rtp protocols.voice.rtcp protocols.voice.g711
    protocols.voice.gateway
    telegrams telegrams.packets telegrams.line_map telegrams.track_circuit.generator telegrams.track_circuit.measure
    schema harness.transports harness.simulator harness.fuzzing harness.conformance harness.testing.strategies
    dissectors.scapy dissectors.pyshark dissectors.wireshark
"""
RESULTS = {"railgram": ("railgram.analysis.check", "Result")}
"""Classes that users are given, but never import."""
ABOUT = """These are the public names, which later releases keep. The fields of message classes are in the
[message reference](messages/README.md). GAL is the general application layer of CBTC."""
_Function = ast.FunctionDef | ast.AsyncFunctionDef


@cache
def _definitions(module_name):
    tree = ast.parse(inspect.getsource(sys.modules[module_name]))
    return {node.name: node for node in tree.body if isinstance(node, _Function | ast.ClassDef)}


def _definition(thing):
    if (inspect.isclass(thing) or inspect.isfunction(thing)) and thing.__module__.startswith("railgram"):
        return _definitions(thing.__module__).get(thing.__name__)
    return None


def _prose(text):
    return re.sub(r"docs/([\w/-]+/)?([\w-]+)\.md", r"[\2](../\1\2.md)", escaped(text or ""))


def _signature(name, node):
    arguments = re.sub(r"^(self|cls)(, /)?(, |$)", "", ast.unparse(node.args))
    result = f" -> {ast.unparse(node.returns)}" if node.returns and node.name != "__init__" else ""
    if any(ast.unparse(decorator).endswith("property") for decorator in node.decorator_list):
        return name + result.replace(" ->", ":")
    return f"{'async ' * isinstance(node, ast.AsyncFunctionDef)}{name}({arguments}){result}"


def _members(node):
    """Each public field, value and method of a class: its name, declaration and docstring."""
    for member, following in pairwise([*node.body, None]):
        if isinstance(member, _Function):
            name = node.name if member.name == "__init__" else member.name
            yield name, _signature(name, member), ast.get_docstring(member)
        elif isinstance(member, ast.AnnAssign | ast.Assign):
            text = following.value.value if isinstance(following, ast.Expr) else ""
            yield ast.unparse(member), ast.unparse(member), text


def _entry(name, thing, node):
    if isinstance(node, _Function):
        return [f"### {name}", f"`{_signature(name, node)}`", _prose(ast.get_docstring(node))]
    bases = ", ".join(map(ast.unparse, node.bases))
    members = [f"- `{shown}` {_prose(text)}".rstrip() for key, shown, text in _members(node) if key[0] != "_"]
    return [f"### {name}", f"`class {thing.__name__}({bases})`", _prose(ast.get_docstring(node)), "\n".join(members)]


def _section(module):
    things = {name: getattr(module, name) for name in module.__all__}
    if module.__name__ in RESULTS:
        home, name = RESULTS[module.__name__]
        things[name] = getattr(import_module(home), name)
    messages, others, entries = [], [], []
    for name, thing in things.items():
        if inspect.isclass(thing) and issubclass(thing, Message) and thing is not Message:
            messages.append(f"`{name}`")
        elif node := _definition(thing):
            entries += _entry(name, thing, node)
        else:
            others.append(f"`{name}`")
    yield from (f"## {module.__name__}", _prose(module.__doc__.split("\n\n")[0]))
    yield messages and f"Message classes: {', '.join(messages)}."
    yield others and f"Modules, types and constants: {', '.join(others)}."
    yield from entries


def page():
    modules = [import_module(f"railgram.{name}".rstrip(".")) for name in PUBLIC.split()]
    return document("API reference", ABOUT, *(block for module in modules for block in _section(module)))
