"""Runs the manual: each page's blocks, in order, in an empty folder.

A block whose first line is `# NAME.EXT` is saved under that name. `console` blocks run, and any output that they show
must appear. The `python` blocks of a page share their names. `sh` blocks need the reader's own files or equipment.
The commands of the lessons and tasks run with no shell, since they must work on Windows too.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.manual.commands import commands
from tests.manual.generated import DOCS
from tests.manual.markdown import GENERATED
from tests.support import ROOT, program

TEXTS = {page: page.read_text(encoding="utf-8") for page in sorted([*ROOT.glob("*.md"), *DOCS.rglob("*.md")])}
TRANSLATIONS = {DOCS / page.relative_to(DOCS / "zh"): page for page in sorted((DOCS / "zh").rglob("*.md"))}
TRANSLATIONS[ROOT / "README.md"] = ROOT / "README.zh.md"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
FILE_NAME = re.compile(r"# ([\w.-]+\.\w+)\n")
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}", "TZ": "UTC"}


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.relative_to(ROOT).as_posix())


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


def without_a_shell(command):
    """Its words, if every shell would read them alike."""
    outside, inside = "".join(command.split('"')[::2]), "".join(command.split('"')[1::2])
    assert re.fullmatch(r"[\w .:=#/-]*", outside) and not re.search(r"[$`%!\\]", inside), command
    return shlex.split(command)


def run_console(text, folder, portable):
    for step in re.split(r"^\$ ", text.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        assert "--allow-remote" not in command, "an example that leaves this machine belongs in an `sh` block"
        words = without_a_shell(command) if portable else [program("bash"), "-o", "pipefail", "-c", command]
        result = execute(words, folder)
        output = " ".join((result.stdout + result.stderr).split())
        assert result.returncode in (0, 1), f"{command}\n{result.stderr}"
        assert "Traceback" not in output, f"{command}\n{result.stderr}"
        for fragment in (part for line in shown for part in line.split("...")):
            assert " ".join(fragment.split()) in output, f"{command}\n{result.stdout[:3000]}{result.stderr}"


@each([page for page, text in TEXTS.items() if BLOCK.search(text) and GENERATED not in text])
def test_examples_run(page, tmp_path):
    script, portable = "", page in TRANSLATIONS or page in TRANSLATIONS.values()
    if page.parent == ROOT:  # Its reader has the repository.
        shutil.copytree(ROOT / "captures" / "samples", tmp_path / "captures" / "samples")
    for language, text in BLOCK.findall(TEXTS[page]):
        if name := FILE_NAME.match(text):
            (tmp_path / name[1]).write_text(text, encoding="utf-8")
        elif language == "console":
            run_console(text, tmp_path, portable)
        elif language == "python":
            script += text
    if script:
        (tmp_path / "page.py").write_text(script, encoding="utf-8")
        result = execute([sys.executable, "page.py"], tmp_path)
        assert result.returncode == 0, result.stderr


def headings(page):
    return re.findall(r"^(#+) (.*)", BLOCK.sub("", TEXTS[page]), re.MULTILINE)


def links(page):
    """The file and the anchor of each."""
    for target in re.findall(r"\]\(([^):\s]+)\)", re.sub(r"`[^`\n]*`", "", BLOCK.sub("", TEXTS[page]))):
        name, _, anchor = target.partition("#")
        yield (page.parent / name).resolve() if name else page, anchor


@each(TEXTS)
def test_links_lead_somewhere(page):
    for linked, anchor in links(page):
        assert linked.exists()
        if anchor:
            assert anchor in {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for _, title in headings(linked)}


def test_the_source_names_only_pages_that_exist():
    files = [path for path in ROOT.glob("[a-z]*/**/*.*") if path.suffix in (".py", ".toml", ".lua")]
    texts = [path.read_text("utf-8", "replace") for path in files if not path.is_relative_to(ROOT / "build")]
    named = {name for text in texts for name in re.findall(r"docs/[a-z/-]+\.md", text)}
    assert len(named) > 20 and [name for name in sorted(named) if not (ROOT / name).exists()] == []


def test_the_index_lists_every_page():
    listed = {linked for index in ("index.md", "reference/messages/README.md") for linked, _ in links(DOCS / index)}
    assert set(DOCS.rglob("*.md")) - listed - set(TRANSLATIONS.values()) == {DOCS / "index.md"}


def test_every_lesson_and_task_is_translated():
    assert {*DOCS.glob("*.md"), *DOCS.glob("lessons/*"), *DOCS.glob("tasks/*"), ROOT / "README.md"} == {*TRANSLATIONS}


def outline(page):
    """What a page and its translation share."""
    english = {chinese: original for original, chinese in TRANSLATIONS.items()}
    blocks = [
        re.findall(r"(?m)^\$ .*", text) if language == "console" else text.splitlines()
        for language, text in BLOCK.findall(TEXTS[page])
    ]
    prose = BLOCK.sub("", TEXTS[page])
    return {
        "code": [[line.removesuffix(" --lang zh") for line in block] for block in blocks],
        "headings": [level for level, _ in headings(page)],
        "links": [(english.get(linked, linked), anchor) for linked, anchor in links(page)],
        "paragraphs": len(re.split(r"\n\n+", prose)),
        "rows": len(re.findall(r"(?m)^[|-] ", prose)),
    }


@each(TRANSLATIONS)
def test_a_translation_is_in_step(page):
    assert outline(TRANSLATIONS[page]) == outline(page)


def test_every_help_has_an_example():
    assert [name for name, command in commands() if not any(name in line for line in command.examples)] == []
