"""What is installed, and what importing it costs."""

import shutil
import subprocess
import sys
import tomllib
import zipfile

from tests.support import ROOT


def test_a_wheel_holds_every_module_and_data_file(tmp_path):
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    source, wanted = tmp_path / "source", set()
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
        files = (path.relative_to(source / folder) for path in (source / folder).rglob("*") if path.is_file())
        wanted |= {f"{package.replace('.', '/')}/{path.as_posix()}" for path in files}
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)

    command = [sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, source]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert result.returncode == 0, result.stdout[-2000:] + result.stderr[-2000:]
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("railgram/")} == wanted
    assert {"railgram/py.typed", "railgram/__init__.py", "railgram/protocols/rssp1/frames.py"} <= wanted


def test_codecs_and_pasted_frames_load_neither_bitstring_nor_numpy_nor_the_construct_tree():
    program = """
import sys
from railgram import telegrams
from railgram.cli.main import railgram
from railgram.protocols import cbtc, fsfb2, rssp1, rssp2
from railgram.protocols.voice import rtcp, rtp

shaped = telegrams.shape(telegrams.encode(telegrams.Telegram(NID_C=1, NID_BG=2)))
assert telegrams.receive(shaped) == []
for frame in ("000b011a0003010457a0100000", shaped.hex()):
    try:
        railgram(["decode", frame])
    except SystemExit as end:
        assert not end.code
print(*sys.modules)
"""
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert "normal release" in output and "NID_BG" in output
    assert not set(output.split()) & {"bitstring", "numpy", "numba", "railgram.schema.readers.construct_tree"}
