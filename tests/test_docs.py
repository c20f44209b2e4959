"""Runs the manual: each page's blocks, in order, in an empty folder.

A block whose first line is `# NAME.EXT` is saved under that name. `console` blocks run, and any output that they show
must appear. The `python` blocks of a page share their names. `sh` blocks need the reader's own files or equipment.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from railgram.cli.main import railgram
from tests.support import ROOT, program

PAGES = sorted([*ROOT.glob("README*.md"), *(ROOT / "docs").glob("*.md")])
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w.-]+\.\w+)\n")
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "TZ": "UTC"}
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def execute(command, folder):
    return subprocess.run(
        command,
        cwd=folder,
        env=ENVIRONMENT,
        capture_output=True,
        encoding="utf-8",
        stdin=subprocess.DEVNULL,
        timeout=300,
    )


def run_console(text, folder):
    for step in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        assert "--allow-remote" not in command, "an example that leaves this machine belongs in an `sh` block"
        result = execute([program("bash"), "-o", "pipefail", "-c", command], folder)
        output = " ".join((result.stdout + result.stderr).split())
        assert result.returncode in (0, 1), f"{command}\n{result.stderr}"
        assert "Traceback" not in output, f"{command}\n{result.stderr}"
        for fragment in (part for line in shown for part in line.split("...")):
            assert " ".join(fragment.split()) in output, f"{command}\n{result.stdout[:3000]}{result.stderr}"


@each_page
def test_examples_run(page, tmp_path):
    script = ""
    for language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if name := FILE_NAME.match(text):
            (tmp_path / name[1]).write_text(text, encoding="utf-8")
        elif language == "console":
            run_console(text, tmp_path)
        elif language == "python":
            script += text
    if script:
        (tmp_path / "page.py").write_text(script, encoding="utf-8")
        result = execute([sys.executable, "page.py"], tmp_path)
        assert result.returncode == 0, result.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text(encoding="utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^):]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), target


@pytest.mark.parametrize("readme", ["README.md", "README.zh.md"])
def test_the_readme_lists_every_page(readme):
    text = (ROOT / readme).read_text(encoding="utf-8")
    assert [page.name for page in (ROOT / "docs").glob("*.md") if f"(docs/{page.name}" not in text] == []


def commands(command, path=("railgram",)):
    yield " ".join(path), command
    if isinstance(command, click.Group):
        context = click.Context(command)
        for name in command.list_commands(context):
            yield from commands(command.get_command(context, name), (*path, name))


def test_every_help_has_an_example():
    assert [
        name
        for name, command in commands(railgram)
        if not re.search(f"(Example|示例).*{name}", command.help, re.DOTALL)
    ] == []
