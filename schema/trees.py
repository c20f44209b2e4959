"""What editors know of the result of `as_construct`, since construct has no type annotations of its own."""

from __future__ import annotations

from collections.abc import Mapping
from typing import IO, TYPE_CHECKING, Any

from construct import Construct, Container

__all__ = ["Fields", "Tree"]

if TYPE_CHECKING:

    class Fields(dict[str, Any]):
        """construct's `Container`: a dict whose keys are attributes too."""

        def __getattr__(self, name: str) -> Any: ...
        def __setattr__(self, name: str, value: object) -> None: ...

    class Tree(Construct):  # type: ignore[misc]
        """A construct for one message, with fields as in JSON records."""

        def parse(self, data: bytes | bytearray | memoryview, **contextkw: object) -> Fields: ...
        def parse_stream(self, stream: IO[bytes], **contextkw: object) -> Fields: ...
        def build(self, obj: Mapping[str, object], **contextkw: object) -> bytes: ...

else:
    Fields, Tree = Container, Construct
