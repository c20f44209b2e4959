"""What an RSSP-II connection asks of its caller and tells it, and every reason that it gives."""

from dataclasses import dataclass
from enum import StrEnum, auto

from railgram.schema import RailgramError


class Reason(StrEnum):
    """Why a connection or a link ended, or a packet was refused."""

    RELEASED = auto()
    REFUSED = auto()
    PEER_DISCONNECTED = auto()

    # ALE
    NO_TRANSPORT = auto()
    BAD_HEADER = auto()
    WRONG_PACKET_TYPE = auto()
    NOT_JOINED = auto()
    LINK_SILENT = auto()
    OPEN_TIMEOUT = auto()
    TRANSPORT_GAP = auto()
    LINK_SWITCHED = auto()
    CONFIRM_ON_WRONG_LINK = auto()
    WRONG_CALLED_ID = auto()
    UNSUPPORTED_CLASS = auto()

    # MASL
    NO_KEY = auto()
    WRONG_CALLER_TYPE = auto()
    UNSUPPORTED_SAFETY_FEATURE = auto()
    BAD_MAC = auto()
    BAD_MAC_LOW_BYTE_LENGTH = auto()
    BAD_MAC_IN_AU2 = auto()
    BAD_MAC_IN_AU3 = auto()
    BAD_MAC_IN_AR = auto()
    AUTHENTICATION_AFTER_SET_UP = auto()
    DIRECTION_NOT_RESPONDER = auto()
    DIRECTION_NOT_INITIATOR = auto()
    SET_UP_TIMEOUT = auto()
    INVALID_FIELD = auto()
    WRONG_RESPONDER = auto()
    WRONG_RESPONDER_TYPE = auto()
    MALFORMED_AU1 = auto()
    EXPECTED_AU2 = auto()
    EXPECTED_AU3 = auto()
    EXPECTED_AR = auto()
    BAD_AU1_LENGTH = auto()
    BAD_AU2_LENGTH = auto()
    BAD_AU3_LENGTH = auto()
    BAD_DT_LENGTH = auto()
    BAD_AR_LENGTH = auto()

    # SAI
    BAD_SAI_MESSAGE = auto()
    UNEXPECTED_SAI_MESSAGE = auto()
    START_UP_TIMEOUT = auto()
    BAD_CLOCK_OFFSET = auto()
    BAD_EC_START = auto()
    MESSAGES_LOST = auto()
    SEQUENCE_JUMP = auto()
    OLD_SEQUENCE = auto()
    TOO_OLD = auto()
    NEGATIVE_AGE = auto()
    CYCLE_MISSED = auto()
    EC_ALARM = auto()
    OFFSET_UPDATE_FAILED = auto()
    DELAY_CHECK_FAILED = auto()
    TOO_MANY_MESSAGES = auto()

    @property
    def code(self) -> tuple[int, int]:
        """The reason and sub-reason of Subset-037 7.3.3; 127/127, unknown, where it has none."""
        return _CODES.get(self, (127, 127))


_CODES = {
    Reason.RELEASED: (0, 0),
    Reason.REFUSED: (0, 0),
    Reason.NO_TRANSPORT: (1, 1),
    Reason.NO_KEY: (3, 2),
    Reason.WRONG_CALLER_TYPE: (3, 2),
    Reason.UNSUPPORTED_SAFETY_FEATURE: (3, 29),
    Reason.BAD_MAC: (4, 1),
    Reason.BAD_MAC_LOW_BYTE_LENGTH: (4, 1),
    Reason.BAD_MAC_IN_AU2: (4, 2),
    Reason.BAD_MAC_IN_AU3: (4, 3),
    Reason.BAD_MAC_IN_AR: (4, 4),
    Reason.AUTHENTICATION_AFTER_SET_UP: (5, 1),
    Reason.DIRECTION_NOT_RESPONDER: (6, 1),
    Reason.DIRECTION_NOT_INITIATOR: (6, 2),
    Reason.SET_UP_TIMEOUT: (7, 3),
    Reason.INVALID_FIELD: (8, 1),
    Reason.WRONG_RESPONDER: (8, 4),
    Reason.WRONG_RESPONDER_TYPE: (8, 4),
    Reason.MALFORMED_AU1: (8, 5),
    Reason.EXPECTED_AU2: (9, 1),
    Reason.EXPECTED_AU3: (9, 2),
    Reason.EXPECTED_AR: (9, 3),
    Reason.BAD_AU1_LENGTH: (10, 1),
    Reason.BAD_AU2_LENGTH: (10, 2),
    Reason.BAD_AU3_LENGTH: (10, 3),
    Reason.BAD_DT_LENGTH: (10, 5),
    Reason.BAD_AR_LENGTH: (10, 8),
}


@dataclass(frozen=True, slots=True)
class Write:
    """Send one ALE packet."""

    link: int
    data: bytes


@dataclass(frozen=True, slots=True)
class OpenLink:
    """Open TCP, then answer with `link_opened` or `link_closed`."""

    link: int


@dataclass(frozen=True, slots=True)
class CloseLink:
    """Flush and close TCP, or stop opening it. No answer is due."""

    link: int
    reason: Reason


@dataclass(frozen=True, slots=True)
class Connected:
    """The connection is up, and takes user data."""


@dataclass(frozen=True, slots=True)
class Delivered:
    """User data from the peer that has passed every check."""

    data: bytes


@dataclass(frozen=True, slots=True)
class Fault:
    """Something was dropped, lost or late. By itself this does not end the connection."""

    reason: Reason
    link: int | None = None


@dataclass(frozen=True, slots=True)
class Disconnected:
    """The connection, or an attempt at one, has ended. `code` is None if the peer gave none."""

    reason: Reason
    code: tuple[int, int] | None
    by_peer: bool = False


Output = Write | OpenLink | CloseLink | Connected | Delivered | Fault | Disconnected


class NotConnected(RailgramError):
    """Data was offered before the connection was ready for it."""


class Release(Exception):
    """Raised within the layers to end the connection. It never reaches the caller."""

    def __init__(self, reason: Reason) -> None:
        self.reason = reason
