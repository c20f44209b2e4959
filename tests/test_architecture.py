import ast
import subprocess
import sys

import pytest

from tests.support import ROOT

LAYERS = ["support", "schema", "protocols", "telegrams", "captures", "analysis", "dissectors", "harness", "cli"]
FORWARDING = [ROOT / "captures" / name / "__init__.py" for name in ("changes", "export")]


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_up_the_list(layer):
    files = [path for path in (ROOT / layer).rglob("*.py") if path not in FORWARDING]
    assert files
    for path in files:
        for module in imported_modules(path):
            top, _, rest = module.partition(".")
            assert top not in LAYERS, f"{path} imports {module} by a bare name"
            if top == "railgram":
                assert rest.partition(".")[0] in LAYERS[: LAYERS.index(layer) + 1], f"{path} imports {module}"


def test_protocols_have_no_socket_and_no_clock():
    for path in (ROOT / "protocols").rglob("*.py"):
        assert not {m.partition(".")[0] for m in imported_modules(path)} & {"socket", "asyncio", "time"}, path


def test_decoding_one_frame_loads_no_heavy_library():
    program = (
        "import sys; from railgram.cli.main import railgram; from railgram import captures, telegrams\n"
        "try: railgram(['decode', '000b011a0003010457a0100000'])\n"
        "except SystemExit: print(*sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "normal release" in output
    assert not set(output.split()) & {
        "numpy",
        "scapy",
        "pyarrow",
        "duckdb",
        "matplotlib",
        "plotly",
        "hypothesis",
        "asyncio",
    }
