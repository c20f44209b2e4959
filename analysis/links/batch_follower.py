"""For a family whose links have no cycle or timeout of their own: a follower that takes a whole batch at a time."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

from railgram.analysis.links.frames import Moment
from railgram.captures.batch import Batch
from railgram.support.kernels import Ints


class BatchFollower(ABC):
    """It is made with the `Context` and the `Flows`. It tells the findings of its frames itself."""

    @abstractmethod
    def feed(self, batch: Batch, rows: Ints, links: Ints) -> list[tuple[int, Callable[[], None]]]:
        """`rows` are its own, and it writes the number of each one's link into `links`.

        Returns what is to be done, in order, each with the row that it comes before.
        """

    @abstractmethod
    def finish(self, end: Moment) -> None: ...
