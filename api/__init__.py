"""Decode, diagnose and export railway and metro signalling. The codecs are in `railgram.protocols`.

Every import of a codec runs this file first, so each function imports what it needs when it is called.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from collections.abc import Callable, Mapping, Sequence

    from railgram.analysis.check import Result
    from railgram.analysis.export import Exported
    from railgram.captures.io.sources import Source
    from railgram.captures.reading import Reading
    from railgram.captures.site import Site
    from railgram.support.findings import Language
    from railgram.support.userfiles import FilePath

__version__ = "0.2.0"
__all__ = ["__version__", "check", "export", "read"]


def read(
    *sources: Source,
    site: Site | FilePath | None = None,
    codec: str | None = None,
    drop_duplicates: bool = False,
    **options: object,
) -> Reading:
    """The records of captures or files of hex, in bounded memory. `options` are codec options, such as `profile`.

    After the last record, `.warnings` of the result says whether a file was cut short or damaged.
    """
    from railgram import captures

    return captures.read(*sources, site=site, codec=codec, drop_duplicates=drop_duplicates, **options)


def check(
    *sources: Source,
    site: Site | FilePath | None = None,
    map: FilePath | None = None,
    lang: Language = "en",
    points: Mapping[str, FilePath | Sequence[FilePath]] | None = None,
    where: str | Sequence[str] = (),
    codec: str | None = None,
    drop_duplicates: bool = False,
    **options: object,
) -> Result:
    """What went wrong in a capture. The result's `to_json()` is what `railgram check --format json` prints.

    `points` names captures of the same traffic at several places, as `--point` does. `map` and `where` are as `--map`
    and `--where`.
    """
    from railgram.analysis.check import check
    from railgram.analysis.check.paths.points import compare
    from railgram.analysis.where import record_filter
    from railgram.captures.site import Site

    if map is not None:
        site = site.with_map(map) if isinstance(site, Site) else Site.load(site, map_file=map)

    def opened(chosen: Sequence[Source]) -> Reading:
        return read(*chosen, site=site, codec=codec, drop_duplicates=drop_duplicates, **options)

    legs, judged = compare(points, sources, opened) if points else (None, sources)
    reading = opened(judged)
    return check(reading, lang, legs=legs, where=record_filter(where, reading.site) if where else None)


def export(
    *sources: Source,
    output: FilePath,
    format: Literal["parquet", "csv"] = "parquet",
    site: Site | FilePath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Callable[[int], None] = lambda bytes_done: None,
    **options: object,
) -> Exported:
    """Write captures as tables in the folder `output`. It needs the extra `export`.

    It takes the options of `read`, and `where`, which is `--where`.
    """
    from railgram.analysis.export import export

    settings = {"site": site, **options}
    return export(
        *sources, output=output, format=format, jobs=jobs, scheduler=scheduler, on_progress=on_progress, **settings
    )
