"""The rules of docs/about/architecture.md, held to the source."""

import ast
import subprocess
import sys
from functools import cache
from graphlib import CycleError, TopologicalSorter

import pytest

from railgram.captures.registry import BUILT_IN_NAMES
from tests.support import ROOT

LAYERS = ["support", "schema", "protocols", "telegrams", "captures", "analysis", "dissectors", "harness", "cli"]
FORWARDING = {"railgram.captures.changes", "railgram.captures.export"}
# What is about one family by its nature: its own folder, the rules and events of its links, and playing its devices.
PARTICULAR = (
    "protocols/",
    "telegrams/",
    "captures/registry.py",
    "captures/site",
    "analysis/links/families/",
    "analysis/line/",
    "analysis/rules/",
    "analysis/changes/cbtc/",
    "analysis/changes/track_circuit/",
    "analysis/voice/",
    "cli/commands/map.py",
    "dissectors/scapy/sip.py",
    "dissectors/scapy/voice.py",
    *(f"harness/{name}" for name in ("faults/", "line/", "live/", "simulator/", "transports/", "voice/")),
    *(
        f"harness/{name}.py"
        for name in ("node", "scenario", "wiring", "conformance/peers", "conformance/cbtc_requirements")
    ),
    *(f"harness/fuzzing/{name}.py" for name in ("live", "probes", "tester")),
    *(f"cli/commands/{name}" for name in ("_balise", "balise", "track_circuit", "voice", "peer", "replay", "simulate")),
)
# Names that Python and other libraries offer with an underscore.
OFFERED = {"_replace", "_asdict", "_fields", "_make", "_field_defaults", "_exit", "_Decompress", "_fix"}


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(("railgram", *parts)).replace("railgram.api", "railgram").removesuffix(".__init__")


PATHS = {module_name(path): path for folder in ("api", *LAYERS) for path in sorted((ROOT / folder).rglob("*.py"))}


@cache
def nodes(module):
    return list(ast.walk(ast.parse(PATHS[module].read_text(encoding="utf-8"))))


def imported_names(module):
    """Wherever they are imported: in functions and under TYPE_CHECKING too."""
    for node in nodes(module):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_modules(module):
    names = (name for name in imported_names(module) if name.startswith("railgram."))
    return {name if name in PATHS else name.rpartition(".")[0] for name in names}


def is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in OFFERED


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_list(layer):
    modules = [module for module in PATHS if f"{module}.".startswith(f"railgram.{layer}.") and module not in FORWARDING]
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    assert modules
    for module in modules:
        assert not {name.partition(".")[0] for name in imported_names(module)} & {*LAYERS, "api"}, module
        for other in imported_modules(module):
            assert [*other.split("."), ""][1] in allowed and other not in FORWARDING, f"{module} imports {other}"


def test_there_is_no_import_cycle():
    try:
        order = list(TopologicalSorter({name: imported_modules(name) - {name} for name in PATHS}).static_order())
    except CycleError as error:
        pytest.fail(" < ".join(error.args[1]))
    assert set(order) == set(PATHS)


def private_definitions(module):
    for node in nodes(module):
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and ast.unparse(node.value) == "self":
            yield node.attr


def test_no_module_uses_the_private_names_of_another():
    """An attribute counts if this module does not define it and another does; the rest are other libraries'."""
    defined = {module: set(filter(is_private, private_definitions(module))) for module in PATHS}
    anywhere, uses = set().union(*defined.values()), []
    for module in PATHS:
        names = (name for name in imported_names(module) if name.startswith("railgram.") and name not in PATHS)
        uses += [(module, name) for name in names if is_private(name.rpartition(".")[2])]
        attributes = {node.attr for node in nodes(module) if isinstance(node, ast.Attribute)}
        uses += [(module, name) for name in attributes & anywhere - defined[module]]
    assert uses == []


def test_no_shared_step_names_a_codec():
    shared = [module for module, path in PATHS.items() if not path.relative_to(ROOT).as_posix().startswith(PARTICULAR)]
    prefixes, named = tuple(f"{name}." for name in BUILT_IN_NAMES), []
    for module in shared:
        families = ("railgram.protocols", "railgram.telegrams")
        named += [(module, other) for other in imported_modules(module) if other.startswith(families)]
        texts = (node.value for node in nodes(module) if isinstance(node, ast.Constant) and isinstance(node.value, str))
        named += [(module, text) for text in texts if text in BUILT_IN_NAMES or text.startswith(prefixes)]
    assert len(shared) > 150
    assert not named, "\n".join(map(str, named))


def test_protocols_have_no_socket_and_no_clock():
    for module in (module for module in PATHS if module.startswith("railgram.protocols")):
        assert not {name.partition(".")[0] for name in imported_names(module)} & {"socket", "asyncio", "time"}, module


def test_decoding_one_frame_loads_no_heavy_library():
    program = (
        "import sys; from railgram.cli.main import railgram; from railgram import captures, telegrams\n"
        "try: railgram(['decode', '000b011a0003010457a0100000'])\n"
        "except SystemExit: print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "normal release" in output
    heavy = {
        "numpy",
        "numba",
        "bitstring",
        "scapy",
        "pyarrow",
        "duckdb",
        "matplotlib",
        "hypothesis",
        "asyncio",
    }
    assert not set(output.split()) & heavy
