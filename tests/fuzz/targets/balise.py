"""Balise telegrams: user bits in each dialect, shaped telegrams, and bit streams."""

import tomllib
from functools import partial
from itertools import islice

from railgram import telegrams
from railgram.schema import Bits
from railgram.telegrams.describe import describe
from railgram.telegrams.schemas import schema_for, schema_of_bits
from tests.fuzz.material import examples
from tests.fuzz.promises import command_copes, frame_is_handled, generated_code_agrees, readers_agree
from tests.fuzz.target import Part, Target


def _padded(data: bytes) -> Bits:
    size, bits = (27, 210) if len(data) <= 27 else (104, 830)
    return Bits(data[:size].ljust(size, b"\xff"), bits)


def _screen_user_bits(dialect: str, data: bytes) -> None:
    user = _padded(data)
    generated_code_agrees(schema_of_bits(user, dialect), user)


def _user_bits(dialect: str, data: bytes) -> None:
    user = _padded(data)
    readers_agree(schema_of_bits(user, dialect), user, user.size)
    (record,) = frame_is_handled(bytes(user), "balise", dialect=dialect)
    if not record.has_error:
        telegram = telegrams.decode(bytes(user), dialect=dialect)
        description = tomllib.loads("\n".join(describe(telegram, dialect, "en")))
        again = telegrams.encode(telegrams.from_mapping(description), dialect=dialect)
        assert again == telegrams.encode(telegram, dialect=dialect), "its description builds another telegram"
        command_copes("balise", "check", user.hex(), "--dialect", dialect)


def _dialect_part(dialect: str, *versions: int) -> Part:
    def seeds() -> list[bytes]:
        return [data for version in versions for data in examples(schema_for(dialect, version), 830)]

    return Part(dialect, partial(_user_bits, dialect), seeds, screen=partial(_screen_user_bits, dialect))


def _shaped() -> list[bytes]:
    users = [*islice(examples(schema_for("ctcs"), 830), 2), b"\x90" + b"\xff" * 25 + b"\xc0"]
    return [telegrams.shape(user) for user in users]


def _stream(data: bytes) -> None:
    for reception in telegrams.receive(data, len(data) * 8):
        assert (reception.user is None) != (reception.failure is None)
        assert reception.failure or len(reception.user) in (27, 104)
    frame_is_handled(data or b"\0", "balise")


def _streams() -> list[bytes]:
    def repeated(shaped: bytes) -> bytes:
        bits = f"{int.from_bytes(shaped):0{len(shaped) * 8}b}"[: 1023 if len(shaped) == 128 else 341]
        return int((bits * 8)[5:2405], 2).to_bytes(300)

    return [form for shaped in _shaped() for form in (shaped, repeated(shaped))]


TARGETS = {
    "balise": Target(
        (_dialect_part("etcs", 17, 32), _dialect_part("ctcs", 16), _dialect_part("cbtc", 16)), longest=105
    ),
    "air-gap": Target((Part("air gap", _stream, _streams),), longest=400),
}
