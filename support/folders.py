"""Patterns and folders to the files that they stand for."""

import os
from collections.abc import Callable, Iterator
from glob import glob, has_magic

EXPORT_MARK = ".railgram"
"""A folder that holds this is an export."""


def matching(word: str) -> list[str]:
    """A day's files may be too many for a command line. A name that exists, or matches nothing, stands for itself."""
    if not has_magic(word) or os.path.exists(word):
        return [word]
    paths = sorted(glob(word, recursive=True))
    # `**` matches a folder and also all that is in it.
    folders = {os.path.normpath(path) for path in paths if os.path.isdir(path)}
    return [path for path in paths if os.path.dirname(os.path.normpath(path)) not in folders] or [word]


def files_in(top: str, unreadable: Callable[[OSError], None]) -> Iterator[str]:
    """At any depth, by name, and without the exports among them. A link to a folder is given, not followed."""
    for folder, folders, names in os.walk(top, onerror=unreadable):
        folders[:] = sorted(
            name
            for name in folders
            if name != EXPORT_MARK and not os.path.isdir(os.path.join(folder, name, EXPORT_MARK))
        )
        links = [name for name in folders if os.path.islink(os.path.join(folder, name))]
        yield from (os.path.join(folder, name) for name in sorted(names + links))
