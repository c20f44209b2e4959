"""The one kernel that reads any schema: it follows the instructions that `program.py` makes of the schema's steps.

It accepts or gives up, and the reference parser explains what it gives up on. It words no finding either: it hashes
all that the words depend on into a shape, so that one input of each shape is enough to explain.
"""

from __future__ import annotations

from typing import NamedTuple

from railgram.schema.readers.columns.crc import crc_between
from railgram.support.kernel_bytes import big, little, mix
from railgram.support.kernel_tables import Table, hash_bytes
from railgram.support.kernels import Bytes, Ints, Row, inner, row

# The instructions. "The bytes" are `right` of them, from `size` after the position in `left`.
GIVE_UP = 0
FINISH = 1
FIELDS = 2  # Pass `size` bytes, reading cells `low` to `high`. `result` is where they start.
ITEMS = 3  # The same, `left` times over.
PACKED = 4  # The same for `left` items of 1 to 8 (`size`) bits. `table` has the bits at fault in each byte.
COUNTED = 5  # `left` times: `FIELDS` whose one cell counts the next instruction's `ITEMS`, which have no cells.
REST = 6  # `result` is how many items of `size` bytes begin before the last `low` bytes.
TEST = 7  # Jump if `size` says rightly whether `left` is in the set.
JUMP = 8
NEXT = 9  # Count an item in `result`, and jump if that is less than `left`. `right` is where the last one ended.
OPEN = 10  # A length `right` of granules of `size` bytes, from `low` after `left`. `result` keeps the limit around it.
CLOSE = 11  # Go back to the limit `left`. With `size`, pass over what is left before the present one.
CHOSEN = 12  # A class was chosen among variants.
NOTE = 13  # The value `left`, at position `right`, goes into the shape.
CHECKSUM = 14  # `result` must be the CRC from `low` after position `left` to `size` after position `right`.
PAYLOAD = 15  # The bytes are a payload.
HASH = 16  # `result` is the hash of the bytes.
MATCH = 17  # `result` is whether the automaton at `table` accepts the bytes.
COLLECT = 18  # Keep the value `left`, and position `right`, of item number `size` in the registers from `result`.
APART = 19  # Judge the `right` items that were collected from `left`, by the groups in words `low` to `high`.
MARK = 20  # Add `mark` to the trail, with amount `right`, at position `left` or else at this one.
ADD, SUBTRACT, MULTIPLY, DIVIDE, MODULO, SHIFT, AND, OR, XOR = range(21, 30)  # `result` from `left` and `right`.

# The registers that every program has. The first two never change; the last counts the trail's rows, fit or not.
ZERO, ONE, START, SIZE, VISITS = range(5)
MOST_COLLECTED = 256
MOST_ITEMS = 1 << 31


@row
class Instruction(Row):
    code: int
    result: int
    left: int
    right: int
    """These three are numbers of registers."""
    size: int
    jump: int
    low: int
    high: int
    table: int
    """With `low` and `high`, a set: see `_within`."""
    indexes: int
    """Where `words` names the registers that count the lists around this place, up to a `ZERO`."""
    mark: int
    """Unless it is 0, what has been passed goes into the trail, as this number less one."""


@row
class Cell(Row):
    """Where a number lies among fields of fixed size, the register that it goes to, and its legal values."""

    offset: int
    little: int
    shift: int
    mask: int
    sign: int
    result: int
    low: int
    high: int
    table: int
    vital: int
    """An illegal value makes the walk give up."""


@row
class Visit(Row):
    """The walk has passed a `Mark`."""

    mark: int
    at: int
    amount: int


@row
class Outcome(Row):
    whole: int
    """0 if the reference parser must explain the input. The other cells then mean nothing."""
    shape: int
    """Inputs with one shape have the same findings, the same classes in the same order, and the same telling values."""
    payload_start: int
    payload_end: int
    """Of the last payload that is not empty."""
    payloads: int


class Tables(NamedTuple):
    code: Table[Instruction]
    cells: Table[Cell]
    lookup: Bytes
    words: Ints
    registers: Ints
    trail: Table[Visit]


@inner
def read_bits(data: Bytes, at: int, swapped: int, shift: int, mask: int, sign: int) -> int:
    """An unsigned number of 64 bits comes out signed."""
    word = little(data, at, 8) if swapped else big(data, at, 8)
    return (word >> shift & mask ^ sign) - sign


@inner
def read_cell(cell: Cell, data: Bytes, at: int, bit: int) -> int:
    """Of the item that lies so many bits into a list, packed or not."""
    return read_bits(data, at + cell.offset + (bit >> 3), cell.little, cell.shift + (bit & 7), cell.mask, cell.sign)


@inner
def _within(lookup: Bytes, words: Ints, low: int, high: int, table: int, value: int) -> bool:
    """A set is `low` to `high` if `table` is 0. Above 0 it has flags in `lookup`, and below 0 spans in `words`."""
    if value < low or value > high:
        return False
    if table > 0:
        return bool(lookup[table + value - low] != 0)
    if table == 0:
        return True
    span = -table
    while value > words[span + 1]:
        span += 2
    return bool(value >= words[span])


@inner
def _first_illegal(
    lookup: Bytes, words: Ints, cell: Cell, data: Bytes, at: int, size: int, index: int, count: int
) -> int:
    """Of `count` items, from `index` on. Returns `count` if there is none."""
    while index < count:
        if not _within(lookup, words, cell.low, cell.high, cell.table, read_cell(cell, data, at + index * size, 0)):
            break
        index += 1
    return index


@inner
def _visited(trail: Table[Visit], visits: int, mark: int, at: int, amount: int) -> int:
    """Returns the new number of visits."""
    if mark == 0:
        return visits
    if 0 <= visits < len(trail):
        visit = trail[visits]
        visit.mark, visit.at, visit.amount = mark - 1, at, amount
    return visits + 1


@inner
def _noted(shape: int, words: Ints, registers: Ints, indexes: int, what: int, value: int, at: int) -> int:
    shape = mix(mix(mix(shape, what), value), at - registers[START])
    while words[indexes] != ZERO:
        shape = mix(shape, registers[words[indexes]])
        indexes += 1
    return shape


@inner
def _offender(words: Ints, registers: Ints, step: Instruction) -> int:
    """`Apart.offender`, with -1 for none. The groups are pairs of a value and its group's bit."""
    seen = 0
    for index in range(registers[step.right]):
        value = registers[step.left + 2 * index]
        for pair in range(step.low, step.high, 2):
            if words[pair] == value:
                seen |= words[pair + 1]
        if seen & seen - 1:
            return index
        if step.low == step.high:
            for earlier in range(index):
                if registers[step.left + 2 * earlier] == value:
                    return index
    return -1


@inner
def _calculate(code: int, left: int, right: int) -> int:
    """The program has made sure that nothing overflows, and that a divisor is not zero."""
    if code == ADD:
        return left + right
    if code == SUBTRACT:
        return left - right
    if code == MULTIPLY:
        return left * right
    if code == DIVIDE:
        return left // right
    if code == MODULO:
        return left % right
    if code == SHIFT:
        return left >> right
    if code == AND:
        return left & right
    return left | right if code == OR else left ^ right


@inner
def walk(tables: Tables, entry: int, data: Bytes, start: int, end: int, outcome: Outcome) -> None:
    """Read `data[start:end]` as one message of the schema that `Programs.entry` gave this entry for."""
    program, cells, lookup, words, registers, trail = tables
    outcome.whole = outcome.payload_start = outcome.payload_end = outcome.payloads = 0
    if not 0 <= start <= end <= len(data):
        return
    registers[START], registers[SIZE] = start, end - start
    at, limit, shape, visits, following = start, end, 0, registers[VISITS], entry
    while True:
        step = program[following]
        while step.code == TEST:  # Most instructions are tests, and they come in runs.
            inside = _within(lookup, words, step.low, step.high, step.table, registers[step.left])
            following = step.jump if inside == step.size else following + 1
            step = program[following]
        following += 1
        code, left = step.code, registers[step.left]
        if code == FIELDS:
            if step.size > limit - at:
                return
            for number in range(step.low, step.high):
                cell = cells[number]
                value = registers[cell.result] = read_cell(cell, data, at, 0)
                if not _within(lookup, words, cell.low, cell.high, cell.table, value):
                    if cell.vital:
                        return
                    shape = _noted(shape, words, registers, step.indexes, ~number, value, at)
            registers[step.result], visits = at, _visited(trail, visits, step.mark, at, 1)
            at += step.size
        elif code == ITEMS:
            size = step.size
            if left < 0 or left > MOST_ITEMS or left * size > limit - at:
                return
            for number in range(step.low, step.high):
                index = _first_illegal(lookup, words, cells[number], data, at, size, 0, left)
                while index < left:
                    value = read_cell(cells[number], data, at + index * size, 0)
                    shape = _noted(mix(shape, index), words, registers, step.indexes, ~number, value, at)
                    index = _first_illegal(lookup, words, cells[number], data, at, size, index + 1, left)
            registers[step.result], visits = at, _visited(trail, visits, step.mark if left else 0, at, left)
            at += left * size
        elif code == COUNTED:
            cell, items = cells[step.low], program[following]
            for _ in range(left):
                value = read_cell(cell, data, at, 0)
                if at >= limit or not _within(lookup, words, cell.low, cell.high, cell.table, value):
                    return
                visits = _visited(trail, visits, step.mark, at, 1)
                at += step.size
                if value:
                    visits = _visited(trail, visits, items.mark, at, value)
                    at += value * items.size
            if at > limit:
                return
            following += 1
        elif code == JUMP:
            following = step.jump
        elif code == NEXT:
            if registers[step.right] == at:  # Items without bytes could go on for ever.
                return
            registers[step.right] = at
            registers[step.result] += 1
            if registers[step.result] < left:
                following = step.jump
        elif code == REST:
            registers[step.result] = max(limit - step.low - at + step.size - 1, 0) // step.size
        elif code == OPEN:
            # It must leave `high` bytes, and exactly so many if `table` is set.
            registers[step.result], room = limit, limit - step.high
            limit = left + step.low + registers[step.right] * step.size
            if limit < at or limit > room or (step.table != 0 and limit != room):
                return
        elif code == CLOSE:
            if at != limit and not step.size:
                return
            at, limit = limit, left
        elif code == CHOSEN:
            shape = mix(shape, following)
        elif code == MARK:
            visits = _visited(trail, visits, step.mark, at if step.left == ZERO else left, registers[step.right])
        elif code == PACKED:
            if left < 0 or left > MOST_ITEMS or left * step.size > 8 * (limit - at):
                return
            registers[step.result], bits = at, left * step.size
            for index in range((bits + 7) // 8 if step.table else 0):
                value = big(data, at + index, 1)
                if lookup[step.table + value] == 0:
                    continue
                wrong = big(lookup, step.table + value, 1) & (1 << min(bits - 8 * index, 8)) - 1
                if wrong:
                    value = index << 16 | wrong << 8 | value & wrong
                    shape = _noted(shape, words, registers, step.indexes, following, value, at)
            visits = _visited(trail, visits, step.mark if left else 0, at, left)
            at += (bits + 7) // 8
        elif code == NOTE:
            shape = _noted(shape, words, registers, step.indexes, following, left, registers[step.right])
        elif code == CHECKSUM:
            crc = crc_between(words[step.table :], data, left + step.low, registers[step.right] + step.size)
            if crc != registers[step.result]:
                return
        elif code == PAYLOAD:
            if registers[step.right]:
                outcome.payload_start, outcome.payload_end = left + step.size, left + step.size + registers[step.right]
                outcome.payloads += 1
        elif code == HASH:
            registers[step.result] = hash_bytes(0, data, left + step.size, left + step.size + registers[step.right])
        elif code == MATCH:
            state = 0
            for index in range(registers[step.right]):
                state = big(lookup, step.table + 257 * state + big(data, left + step.size + index, 1), 1)
            registers[step.result] = lookup[step.table + 257 * state + 256]
        elif code == COLLECT:
            index = registers[step.size]
            if index >= MOST_COLLECTED:
                return
            registers[step.result + 2 * index] = left
            registers[step.result + 2 * index + 1] = registers[step.right]
        elif code == APART:
            index = _offender(words, registers, step) if registers[step.right] > 1 else -1
            if index >= 0:
                value, place = registers[step.left + 2 * index], registers[step.left + 2 * index + 1]
                shape = _noted(mix(shape, index), words, registers, step.indexes, following, value, place)
        elif code >= ADD:
            registers[step.result] = _calculate(code, left, registers[step.right])
        else:
            outcome.whole, outcome.shape = code == FINISH and at == end, shape
            registers[VISITS] = visits
            return
