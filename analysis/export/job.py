"""What an export reads, and how."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from railgram.analysis.export.folder import MANIFEST, read_manifest
from railgram.analysis.where import Filter, record_filter
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.gathering import Gathered, files_on_disk, gather
from railgram.captures.io.members import PlainFile
from railgram.captures.io.sources import Source, is_capture_file, is_file, opened_source, source_name, source_size
from railgram.captures.reading import Reading
from railgram.captures.registry import families
from railgram.captures.site import Site
from railgram.schema import Finding, InputError, Text
from railgram.schema.codec import Options
from railgram.support.userfiles import FilePath


@dataclass(frozen=True, repr=False)
class Job:
    """It may hold keys, so it has no repr for a cluster's logs to show."""

    sources: Sequence[Source]
    site: Site
    options: Options
    codec: str | None = None
    drop_duplicates: bool = False
    folder: str = field(default_factory=os.getcwd)
    """Relative paths start here, on any worker."""
    warnings: Sequence[Finding] = ()
    """Of the files that are not among the sources."""
    where: Filter | None = None

    @classmethod
    def of(cls, sources: Sequence[Source], **reading: Any) -> Job:
        if not sources:
            raise InputError(Text("no capture was given", "没有给出抓包文件"))
        found = gather(sources)
        if found.lone and source_size(found.sources[0]) == 0:
            raise InputError(Text("empty, so not a capture", "文件为空，不是抓包文件").at(found.name))
        return cls._of(found, **reading)

    @classmethod
    def _of(
        cls,
        found: Gathered,
        site: Site | FilePath | None = None,
        codec: str | None = None,
        drop_duplicates: bool = False,
        where: str | Sequence[str] = (),
        **options: Any,
    ) -> Job:
        site = site if isinstance(site, Site) else Site.load(site)
        job = cls(found.sources, site, options, codec, drop_duplicates, warnings=found.warnings)
        if not where:
            return job
        reading = job.reading()  # It loads the site's layouts, whose fields a condition may name.
        wanted = record_filter(where, site)
        if wanted.sought:
            from railgram.analysis.check.locating import locate_findings

            locate_findings(wanted, reading)
        return replace(job, where=wanted)

    @classmethod
    def for_query(cls, sources: Sequence[Source], **reading: Any) -> Job:
        """An export is not searched for captures."""
        if not (exports := [each for each in sources if Path(source_name(each), MANIFEST).exists()]):
            return cls.of(sources, **reading)
        if len(sources) > 1:
            raise InputError(
                Text("give one export, or any number of captures", "请给出一个导出的文件夹，或任意多个抓包文件")
            )
        if reading.get("where"):
            raise InputError(
                Text(
                    "--where chooses frames of captures; in an export, choose rows with SQL's own where",
                    "--where用于筛选抓包文件中的帧；查询导出的文件夹时，请在SQL中用where筛选",
                )
            )
        return cls._of(Gathered(exports), **reading)

    def earlier_filter(self) -> str | None:
        """The --where that made the export which it reads, if any did."""
        return (read_manifest(self.names[0]) or {}).get("where") if len(self.names) == 1 else None

    def reading(self) -> Reading:
        found = Gathered(self.sources, lone=len(self.sources) == 1)
        return Reading(found, self.site, self.options, self.codec, self.drop_duplicates)

    @cached_property
    def sizes(self) -> list[int]:
        return [source_size(source) or 0 for source in self.sources]

    @cached_property
    def names(self) -> list[str]:
        return [source_name(source) for source in self.sources]

    def path(self, index: int) -> str:
        return os.path.join(self.folder, self.names[index])

    def files(self) -> list[FilePath]:
        """Every file that is read, so must not be written."""
        settings = self.site.source, *self.site.files
        folders = (Path(name) for name in self.names if os.path.isdir(name))
        tables = (path for folder in folders for path in (folder / MANIFEST, *folder.glob("*/part-*.parquet")))
        return [*(os.path.join(self.folder, path) for path in files_on_disk(self.sources)), *settings, *tables]

    @cached_property
    def is_divisible(self) -> bool:
        """A worker is told only a path, so the members of an archive are read in one run."""
        return len(self.sources) > 1 and all(is_file(each) and is_capture_file(each) for each in self.sources)

    def check(self) -> None:
        """Refuse what cannot be read before anything is written."""
        layering = self.reading().layering
        for family in families() if layering.options else ():
            layering.reader(family.reader)  # Each checks the values of its own options.
        for source in self.sources:
            if is_capture_file(source):
                CaptureReader(source).close()
            elif is_file(source) or (isinstance(source, PlainFile) and source.named):
                next((record for record in replace(self, sources=[source]).reading() if record.layers), None)
            elif isinstance(source, str | os.PathLike) and not os.path.exists(source):
                with opened_source(source):
                    pass
