"""A table that forgets its oldest entry when it is full, so that no input can exhaust memory."""

from collections import OrderedDict
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")
CAPACITY = 16384


class BoundedTable(OrderedDict[K, V]):
    """Setting an entry makes it the newest."""

    def __init__(self, capacity: int = CAPACITY) -> None:
        super().__init__()
        self.capacity = capacity

    def __setitem__(self, key: K, value: V) -> None:
        super().__setitem__(key, value)
        self.move_to_end(key)
        if len(self) > self.capacity:
            self.popitem(last=False)
