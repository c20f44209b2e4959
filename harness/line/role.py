"""What an application is to the links below it."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from railgram.harness.line.devices import Device
from railgram.harness.line.world import World
from railgram.schema import Message

M = TypeVar("M", bound=Message)


class Heard(NamedTuple):
    """What has come from one peer since the last cycle, and passed every check."""

    messages: Sequence[Message] = ()
    sequence: int = 0
    """From the header of the last packet, as are the next two."""
    cycle_ms: int = 0
    age_ms: int = 0

    def latest(self, kind: type[M]) -> M | None:
        for message in reversed(self.messages):
            if isinstance(message, kind):
                return message
        return None


Inbox = Mapping[Device, Heard]
"""A peer is in it for as long as its link is up, and is missing for at least one cycle when the link breaks."""
Outbox = dict[Device, list[Any]]


class Role(ABC):
    finished = False
    """Whether it has nothing more to do, which ends a live run."""

    def __init__(self, device: Device, world: World) -> None:
        self.device, self.world = device, world
        self.plan, self.track = world.plan, world.plan.track

    @abstractmethod
    def cycle(self, now: int, inbox: Inbox) -> Outbox:
        """The messages of this cycle for each peer. Those for a peer with no link are dropped."""

    def wanted(self) -> Collection[Device]:
        """The peers that a train wants a safe connection to. Wayside links are always wanted."""
        return ()

    def without_power(self, now: int) -> None:  # noqa: B027
        """Called in place of `cycle` while the device is off."""

    def restart(self) -> "Role":
        """The application as it is after a loss of power."""
        return type(self)(self.device, self.world)

    def neighbours(self) -> list[Device]:
        return [other for other in self.plan.fleet[self.device.kind] if abs(other.number - self.device.number) == 1]


def point_fields(name: str, point: tuple[int, int]) -> dict[str, Any]:
    return {f"{name}_section": point[0], f"{name}_offset": point[1]}


def copied(message: Message, *names: str) -> dict[str, Any]:
    return {name: getattr(message, name) for name in names}
