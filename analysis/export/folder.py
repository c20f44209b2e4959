"""An export on disk. A part is made in a hidden folder, and gets a receipt only when all its tables are in place."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Container, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypedDict

from railgram.analysis.export.catalog import FORMAT_VERSION
from railgram.analysis.export.memory import Memories, Reliance
from railgram.analysis.export.parquet import STAGED_SUFFIX
from railgram.support.findings import InputError, Text
from railgram.support.folders import EXPORT_MARK
from railgram.support.outputs import refuse_held, refuse_input, text_output
from railgram.support.userfiles import FilePath

MANIFEST = "export.json"
Form = Literal["parquet", "csv"]


class Receipt(TypedDict):
    fingerprint: str
    records: int
    decoded: bool
    has_error: bool
    rows: dict[str, int]
    sizes: dict[str, int]
    warnings: list[list[Any]]
    skipped: list[list[str]]
    """What gave no record, in both languages, if nothing did."""
    relied: Reliance
    learnt: Memories


def _load(path: Path) -> Any:
    try:
        return json.loads(path.read_bytes())
    except (OSError, ValueError, RecursionError):
        return None


def _inode(path: FilePath) -> tuple[int, int] | None:
    with suppress(OSError, ValueError):
        status = os.stat(path)
        return status.st_dev, status.st_ino
    return None


def _save(path: Path, content: Any, indent: int | None = None) -> None:
    with text_output(path) as stream:
        stream.write(json.dumps(content, indent=indent) + "\n")


def read_manifest(folder: FilePath) -> dict[str, Any] | None:
    """None if the folder is no export."""
    manifest = _load(Path(folder, MANIFEST))
    if not isinstance(manifest, dict) or manifest.get("made_by") != "railgram":
        return None
    if manifest.get("format") != FORMAT_VERSION:
        raise InputError(
            Text(
                f"this export has format {manifest.get('format')}, and this railgram reads format {FORMAT_VERSION}"
                "; upgrade railgram",
                f"此导出结果的格式为{manifest.get('format')}，而本版railgram读取格式{FORMAT_VERSION}；请升级railgram",
            ).at(folder)
        )
    return manifest


class ExportFolder:
    def __init__(self, root: FilePath, form: Form) -> None:
        self.root, self.form = Path(root).absolute(), form
        self._own = self.root / EXPORT_MARK
        self.staging = self._own / "staging"

    def table_file(self, table: str, part: int) -> Path:
        """CSV is made from typed parts, which stay for `query` and for the next run."""
        if self.form == "csv":
            return self._own / "tables" / table / f"part-{part:05}{STAGED_SUFFIX}"
        return self.root / table / f"part-{part:05}.parquet"

    def check(self) -> None:
        if self.root.exists() and not self.root.is_dir():
            raise InputError(
                Text("this is a file; --output takes a folder", "这是文件；--output应为文件夹").at(self.root)
            )
        if read_manifest(self.root) is None and (self.root / MANIFEST).exists() and not self._own.is_dir():
            raise InputError(
                Text(
                    "not railgram's, and in the way; choose another folder",
                    "不是railgram生成的，且占用了所需的位置；请另选文件夹",
                ).at(self.root / MANIFEST)
            )

    def open(self, inputs: Iterable[FilePath]) -> None:
        """An earlier export stays whole until `unsettle`."""
        self._inputs, self._unsettled = {_inode(path): path for path in inputs}, False
        if read_manifest(self.root) is None:
            self.write_manifest({"complete": False})
        shutil.rmtree(self.staging, ignore_errors=True)
        self.staging.mkdir(parents=True, exist_ok=True)

    def unsettle(self, kept: Container[int]) -> None:
        """Before the first change: mark the export unfinished, and take away all but these parts."""
        if self._unsettled:
            return
        for claim in self._own.glob("*.claim"):
            for name in _load(claim) or ():
                refuse_held(self.root / name)
        self._unsettled = True
        self.write_manifest({"complete": False})
        for claim in self._own.glob("part-*.claim"):
            if (number := int(claim.stem.removeprefix("part-"))) not in kept:
                self.withdraw(number)
        self._remove_claimed("csv")

    def close(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)

    def write_manifest(self, content: dict[str, Any]) -> None:
        _save(self.root / MANIFEST, {"made_by": "railgram", "format": FORMAT_VERSION, "form": self.form, **content}, 1)

    def surveys(self) -> dict[str, list[int]]:
        return _load(self._own / "surveys.json") or {}

    def save_surveys(self, surveys: dict[str, Any]) -> None:
        _save(self._own / "surveys.json", surveys)

    def receipt(self, part: int, fingerprint: str) -> Receipt | None:
        """None unless the part was made from the same input, and its files are still there."""
        receipt: Receipt | None = _load(self._own / f"part-{part:05}.json")
        with suppress(OSError):
            if receipt and receipt["fingerprint"] == fingerprint:
                sizes = {table: self.table_file(table, part).stat().st_size for table in receipt["sizes"]}
                return receipt if sizes == receipt["sizes"] else None
        return None

    def claim(self, owner: str, paths: list[Path]) -> None:
        """Note files before they are written, so that only railgram's own are ever replaced or removed."""
        for path in paths:
            self._refuse_input(path)
            if path.exists() and self._own not in path.parents:
                raise InputError(
                    Text(
                        "not part of an export, and in the way; choose another folder",
                        "不属于导出结果，且占用了所需的位置；请另选文件夹",
                    ).at(path)
                )
        claim = self._own / f"{owner}.claim"
        _save(claim, [*(_load(claim) or ()), *(path.relative_to(self.root).as_posix() for path in paths)])

    def _refuse_input(self, path: Path) -> None:
        """Comparing each of many tables with each of many inputs would take too long."""
        if (inode := _inode(path)) and inode in self._inputs:
            refuse_input(path, [self._inputs[inode]])

    def _remove_claimed(self, owner: str) -> None:
        claim = self._own / f"{owner}.claim"
        for path in (self.root / name for name in _load(claim) or ()):
            if self.root.resolve() in path.parent.resolve().parents or path.parent == self.root:
                self._refuse_input(path)
                path.unlink(missing_ok=True)
                with suppress(OSError):
                    path.parent.rmdir()
        claim.unlink(missing_ok=True)

    def withdraw(self, part: int) -> None:
        (self._own / f"part-{part:05}.json").unlink(missing_ok=True)
        self._remove_claimed(f"part-{part:05}")

    def publish(self, part: int, staged: Path, receipt: Receipt) -> None:
        self.withdraw(part)
        targets = {table: self.table_file(table, part) for table in receipt["sizes"]}
        self.claim(f"part-{part:05}", list(targets.values()))
        for table, target in targets.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(staged / (table + STAGED_SUFFIX), target)
        _save(self._own / f"part-{part:05}.json", receipt)
        shutil.rmtree(staged, ignore_errors=True)
