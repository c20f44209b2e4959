"""A protocol family: all that the driver, the commands and the dissectors need to know of one protocol.

A family is declared once and listed in `railgram.captures.registry`. See docs/about/architecture.md.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from railgram.schema.codec import NO_OPTIONS, Codec, Layer, Options
from railgram.schema.cutting import Framing, PieceCutter
from railgram.schema.formats import Format
from railgram.schema.marks import Mark, Place
from railgram.support.datagrams import Datagram, Endpoint
from railgram.support.settings import Settings

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from railgram.support.kernels import Bytes, Ints

Transport = Literal["udp", "tcp"]


class LinkFields(NamedTuple):
    """Which fields say who sent a frame to whom, and how they are numbered. Each is a number at a fixed offset."""

    source: str
    destination: str
    sequence: str
    timeout: float
    """Seconds without a valid frame after which the receiver gives the link up."""
    echo: str = ""
    """The last `sequence` that the sender has received from its peer."""


class NoteColumn(NamedTuple):
    """A column of text that shows one of a layer's notes, or else one of its options."""

    name: str
    zh: str
    key: str


class Tabling(NamedTuple):
    """What `export` needs to know beyond the schema. Most families need none of it."""

    notes: tuple[NoteColumn, ...] = ()
    messages: str = ""
    """The list whose items get a table for each type, which repeats the packet's link fields."""
    repeated: tuple[str, ...] = ()
    """The fields that those tables repeat instead, for a family that declares no link."""
    zh: str = ""
    """For a codec with no schema, as are the next two: the Chinese name of its table."""
    columns: Mapping[str, type] = {"fields": str}
    cells: Callable[[Layer], Mapping[str, str | int | None]] = lambda layer: {"fields": json.dumps(layer.fields)}


class Origin(NamedTuple):
    """Where a frame was seen. One that was pasted has no ends."""

    source: Endpoint | None = None
    destination: Endpoint | None = None
    transport: Transport | None = None
    missing: int = 0
    """Bytes at its end that the capture did not keep."""
    options: Options = NO_OPTIONS
    """Those that the site file gives its port."""


class Verifier(Protocol):
    """A check that needs a key, and so is no part of the schema."""

    def check_many(self, data: Bytes, starts: Ints, ends: Ints) -> NDArray[np.bool_]:
        """For each frame, whether it passes."""

    def judge(self, layer: Layer) -> None:
        """Put the verdict on one frame into its notes and findings."""


@dataclass(slots=True, eq=False)
class Habit:
    """How a reader reads the frames of one link for now, so that kernels can do it for the reader.

    It is a promise: a frame with the same `Family.identity` on the same route, and with the same message types and
    findings as the one that the habit was given for, would get the same options and notes and teach it nothing.
    """

    label: Hashable = None
    """Equal for the habits of a family that give equal notes."""
    rival: Options | None = None
    """Other options, under which a frame must also come out as that one did."""
    verifier: Verifier | None = None
    on_end: list[Callable[[], None]] = field(default_factory=list)

    def end(self) -> None:
        """The reader has changed its mind, and must see the link's next frame itself."""
        while self.on_end:
            self.on_end.pop()()


class SessionKeys(Protocol):
    """One connection's entry in a site file."""

    @property
    def kmac(self) -> bytes | None: ...
    @property
    def ksmac(self) -> bytes | None: ...
    @property
    def RA(self) -> bytes | None: ...
    @property
    def RB(self) -> bytes | None: ...
    @property
    def initiator_id(self) -> int | None: ...
    @property
    def responder_id(self) -> int | None: ...


class SiteSettings(Protocol):
    """What readers may ask of the site file."""

    @property
    def sessions(self) -> Sequence[SessionKeys]: ...
    def keys_for(self, one_id: int | None = None, other_id: int | None = None) -> SessionKeys | None: ...
    def profile_for(self, one: int | None, other: int | None) -> str | None: ...
    def table(self, name: str) -> Settings: ...


Found = list[tuple[Datagram, Layer]]
Words = tuple[str, ...]
"""None of them holds a space."""
Memory = dict[Words, Words]
"""What has been learnt, by subject. No words mean that nothing is known. It is stored, so it never holds a key."""
Tolerances = dict[Words, list[Words]]


class Reader:
    """Reads frames in capture order. A family that must remember something between them has a subclass.

    Families that name the same class share one instance for each input.
    """

    def __init__(self, site: SiteSettings, options: Options) -> None:
        self.site, self.options = site, options

    def read(self, codec: Codec, data: bytes, origin: Origin) -> list[Layer]:
        """The frame's own layer, and then any that it completes, such as a message that came in fragments."""
        options: Options = {**self.options, **origin.options} if origin.options else self.options
        return [codec.inspect_captured(data, origin.missing, options)]

    def habit(self, layer: Layer, origin: Origin) -> Habit | None:
        """For the layer that it has just read. None if it must see every such frame itself."""
        return None if layer.notes else Habit()

    def claims(self, codec: Codec, payload: bytes, origin: Origin) -> bool:
        """Whether a payload that has the family's signature is meant as a frame of it."""
        return codec.recognise(payload) or codec.resembles(payload)

    def interrupt(self, origin: Origin, *, new_stream: bool) -> None:
        """The next frame of this TCP stream does not follow the last one."""

    def find(self, datagram: Datagram, named: str | None) -> Found | None:
        """For a `weak` family: a datagram that no other family recognises, or that the user `named`.

        None if it is not this reader's; empty if it may yet prove to be; else it, after those that waited for it.
        """
        return None

    def finish(self) -> Found:
        """The datagrams that waited, and that have proved to be this reader's after all."""
        return []

    def memory(self) -> Memory:
        """What it has learnt that may still matter much later. With this, `export` cuts a long input into parts."""
        return {}

    def recall(self, memory: Memory) -> None:
        """Take over what another reader has learnt from earlier frames, in place of its own view of those subjects."""

    def tolerances(self) -> Tolerances | None:
        """Which other memories it could have recalled, and still have read every frame since then as it did.

        Those that have one of the listed values for each of these subjects. None if it cannot tell.
        """
        return None


@dataclass(frozen=True, slots=True, eq=False)
class Family:
    codec: Codec
    """Its name, schema, summaries and ways to recognise a frame."""
    title: str
    transports: tuple[Transport, ...] = ("udp",)
    """What it usually travels over. Empty if it is only carried by another family, or is no network protocol."""
    framing: Framing | None = None
    """How to cut its frames out of a TCP stream."""
    cutter: Callable[[], PieceCutter] | None = None
    """The same for a text protocol, whose lengths are at no fixed place."""
    signature: tuple[Mark, ...] = ()
    """What every frame of it shows, even a damaged one."""
    payload: str = ""
    """The field whose bytes are for another family."""
    carries: str = ""
    """The family that the payload always is."""
    carried_in: tuple[str, ...] = ()
    """The families in whose payload it is looked for, by its signature."""
    lifts: tuple[str, ...] = ()
    """Codes of the carrier's findings that do not hold when it carries this family."""
    link: LinkFields | None = None
    standby: Mark | None = None
    """What the frames of a standby unit show, if it sends under the same address as the active one."""
    handshake: tuple[type, ...] = ()
    """The messages that set a link up. `cut` takes the latest of them along, however long before they came."""
    identity: tuple[Place, ...] = ()
    """The fields by which its reader tells the links of one route apart."""
    telling: tuple[str, ...] = ()
    """Other numbers that the reader's notes depend on."""
    reader: type[Reader] = Reader
    weak: bool = False
    """One frame proves too little, so in a capture only its reader's `find` may claim a datagram."""
    bit_level: bool = False
    """A frame may end in half a byte."""
    flags: Mapping[str, int] = field(default_factory=dict)
    """What a site file may name the bits of, each with its number of bits."""
    tables: Tabling = field(default_factory=Tabling)
    format: type[Format] = Format
    """What scapy, the plugin, the fuzzer and the message reference need beyond the codec."""
    description: str = ""
    """Its name in full."""

    @property
    def name(self) -> str:
        return self.codec.name

    def is_signed(self, data: bytes) -> bool:
        return all(mark.fits(data) for mark in self.signature)
