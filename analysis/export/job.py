"""What an export reads, and how."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from railgram.analysis.export.folder import MANIFEST
from railgram.captures.io.containers import CaptureReader
from railgram.captures.io.sources import Source, is_capture_file, is_file, opened_source, source_name
from railgram.captures.reading import Reading
from railgram.captures.registry import families
from railgram.captures.site import Site
from railgram.schema import InputError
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
    empty: tuple[str, ...] = ()
    """Files of no bytes, which are not among the sources."""

    @classmethod
    def of(
        cls,
        sources: Sequence[Source],
        site: Site | FilePath | None = None,
        codec: str | None = None,
        drop_duplicates: bool = False,
        **options: Any,
    ) -> Job:
        """The newest of a set of rotated files is often empty, and is no reason to refuse the others."""
        empty = dict.fromkeys(source_name(s) for s in sources if is_file(s) and not os.path.getsize(source_name(s)))
        if not (sources := [source for source in sources if source_name(source) not in empty]):
            raise InputError(f"{next(iter(empty))}: empty, so not a capture" if empty else "no capture was given")
        site = site if isinstance(site, Site) else Site.load(site)
        return cls(sources, site, options, codec, drop_duplicates, empty=tuple(empty))

    def reading(self) -> Reading:
        return Reading(self.sources, self.site, self.options, self.codec, self.drop_duplicates)

    @cached_property
    def names(self) -> list[str]:
        return [source_name(source) for source in self.sources]

    def path(self, index: int) -> str:
        return os.path.join(self.folder, self.names[index])

    def files(self) -> list[FilePath]:
        """Every file that is read, so must not be written."""
        settings = self.site.source, *(file.name for file in self.site.layout_files)
        folders = (Path(name) for name in self.names if os.path.isdir(name))
        tables = (path for folder in folders for path in (folder / MANIFEST, *folder.glob("*/part-*.parquet")))
        return [*(self.path(n) for n, source in enumerate(self.sources) if is_file(source)), *settings, *tables]

    @cached_property
    def is_divisible(self) -> bool:
        return len(self.sources) > 1 and all(map(is_capture_file, self.sources))

    def check(self) -> None:
        """Refuse what cannot be read before anything is written."""
        layering = self.reading().layering
        for family in families() if layering.options else ():
            layering.reader(family.reader)  # Each checks the values of its own options.
        for source, name in zip(self.sources, self.names, strict=True):
            if is_capture_file(source):
                CaptureReader(name).close()
            elif is_file(source):
                next((record for record in replace(self, sources=[source]).reading() if record.layers), None)
            elif isinstance(source, str | os.PathLike) and (os.path.isdir(source) or not os.path.exists(source)):
                with opened_source(source):
                    pass
