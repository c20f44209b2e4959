"""Files as a page or picture that is sent on names them. Their folders tell only of the sender's machine."""

import re
from collections.abc import Iterable

_SLASH = re.compile(r"[/\\]")


def bare_name(path: str) -> str:
    """Without its folders. Either kind of slash parts them."""
    return _SLASH.split(path.rstrip("/\\"))[-1] or path


class ShortNames:
    """Where two files have one name, as those of two networks may, they keep the folders that tell them apart."""

    def __init__(self, paths: Iterable[str]) -> None:
        distinct = list(set(paths))
        self._are_unique = len(set(map(bare_name, distinct))) == len(distinct)
        around = [{path[: slash.end()] for slash in _SLASH.finditer(path)} for path in distinct]
        folders = set[str]().union(*around) if self._are_unique else set.intersection(*around)
        self._shared = max(folders, key=len, default="")
        # A lone folder such as `km/` gives nothing away, and may be part of a sentence.
        telling = sorted((each for each in folders if len(_SLASH.findall(each)) > 1), key=len, reverse=True)
        self._telling = re.compile("|".join(map(re.escape, telling)))

    def name(self, path: str) -> str:
        """Of one of the paths."""
        return bare_name(path) if self._are_unique else path.removeprefix(self._shared)

    def within(self, sentence: str) -> str:
        """It may also name other files of those folders."""
        return self._telling.sub("", sentence)
