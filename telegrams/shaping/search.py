"""The search for the lowest legal sb and esb, for many telegrams at once. Arrays are laid out as in `columns`.

The scrambler and the check bits are linear. So the user bits are scrambled once, each sb is one XOR away from
that, and the values of esb that pass the alphabet condition come from ANDing nine precomputed sets.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import numpy as np

from railgram.telegrams.shaping import code, columns, conditions
from railgram.telegrams.shaping.code import BLOCK_BITS, WORD_BITS, Format
from railgram.telegrams.shaping.columns import CHECK_WORDS, VALID, WORDS, Array, look_up

_ESB_WORDS = CHECK_WORDS + 1
"""esb and the check bits lie in the last nine words."""
_USABLE_SB = np.array(code.USABLE_SB, np.uint16)
_FEWEST_SB_A_ROUND = 6
_MOST_SB_A_ROUND = 48
_TRIALS_A_ROUND = 6000
"""When few telegrams are left, each tries more values of sb at once, so that the rows stay long."""
_RANK_STEPS = (0, 1, 3, 9, _MOST_SB_A_ROUND * code.ESB_COUNT)
"""A telegram's first candidate is usually legal. Those that fail try more and more at once."""


def _edge_table() -> Array:
    """A word read one bit out of step takes ten bits of one word and one bit of its neighbour.

    The low four bits describe a block as the later of two, and the high four as the earlier. ANDing those halves
    leaves one of bits 0 and 1 set if the word at offset 1 is valid, and one of bits 2 and 3 for offset 10.
    """
    first_bit, last_bit = WORDS >> 10, WORDS & 1
    head, tail = WORDS >> 1, WORDS << 1 & 0x7FF
    as_later = VALID[head] | VALID[head | 0x400] << 1 | 4 << first_bit
    as_earlier = 1 << last_bit | VALID[tail] << 2 | VALID[tail | 1] << 3
    table: Array = (as_later | as_earlier << 4).astype(np.uint8)
    return table


_EDGES = _edge_table()


@cache
def _sb_effects(form: Format) -> Array:
    return columns.scramble(np.zeros((form.blocks, len(_USABLE_SB)), np.uint16), _USABLE_SB)


@cache
def _esb_effects(form: Format) -> Array:
    effects = [code.to_bytes(effect, _ESB_WORDS * WORD_BITS) for effect in code.esb_effects(form)]
    return columns.from_bytes(effects, WORD_BITS, _ESB_WORDS)


@cache
def _esb_sets(form: Format) -> list[Array]:
    """For each of the last words and each value it has with esb 0, the set of esb that make it valid."""
    # Row e of this is VALID[e ^ value], built by doubling. A word and its inverse are alike, so half of each will do.
    valid_after = VALID[None, :1024]
    for bit in range(WORD_BITS - 1):
        valid_after = np.concatenate([valid_after, valid_after.reshape(-1, 2, 1 << bit)[:, ::-1].reshape(-1, 1024)])
    sets = []
    for effects in _esb_effects(form):
        flags = look_up(valid_after, np.minimum(effects, effects ^ 0x7FF)).view(np.uint64)
        half = np.bitwise_or.reduce([flags[bit::8] << 7 - bit for bit in range(8)]).view(np.uint8).T.copy()
        sets.append(np.concatenate([half, half[::-1]]).view(np.uint64))
    return sets


def _may_be_legal(scrambled: Array) -> Array:
    """False where the data alone breaks the off-synch condition at offset 1 or 10, as most do."""
    edges = look_up(_EDGES, scrambled)
    valid = edges[:-1] >> 4 & edges[1:]
    valid |= valid >> 1
    for _ in range(conditions.NEAR_RUN_LIMIT):
        valid = valid[:-1] & valid[1:]
    hopeful: Array = np.bitwise_or.reduce(valid, axis=0) & 0b0101 == 0
    return hopeful


def _with_esb_zero(scrambled: Array, sb: Array, form: Format) -> Array:
    words = np.empty((form.words, len(sb)), np.uint16)
    words[: form.blocks] = look_up(WORDS, scrambled)
    words[form.blocks] = code.CONTROL_BITS << 8 | sb >> 4
    words[form.blocks + 1] = (sb & 0xF) << 7
    words[-CHECK_WORDS:] = columns.check_bit_errors(words[:-CHECK_WORDS], form)
    return words


def _alphabet_survivors(words: Array, form: Format) -> tuple[Array, Array]:
    """Each column and esb that together pass the alphabet condition, in rising order."""
    passing = np.full((words.shape[1], code.ESB_COUNT // 64), ~np.uint64(0))
    for sets, row in zip(_esb_sets(form), words[-_ESB_WORDS:], strict=True):
        passing &= look_up(sets, row)
    octets = passing.view(np.uint8).ravel()
    occupied = np.flatnonzero(octets != 0)
    bits = np.flatnonzero(np.unpackbits(octets[occupied]).view(np.bool_))
    column, esb = np.divmod(occupied[bits >> 3] * 8 + (bits & 7), code.ESB_COUNT)
    return column, esb


def _try_sb_range(scrambled: Array, tried: slice, form: Format) -> tuple[Array, Array]:
    """Which telegrams pass all but the under-sampling condition with one of these sb, and their lowest words."""
    effects = _sb_effects(form)[:, tried]
    hopeful = np.stack([_may_be_legal(scrambled ^ effect[:, None]) for effect in effects.T], axis=1)
    owners, choices = np.nonzero(hopeful)
    bases = _with_esb_zero(
        scrambled.take(owners, axis=1) ^ effects.take(choices, axis=1), _USABLE_SB[tried][choices], form
    )
    base, esb = _alphabet_survivors(bases, form)
    shaped = np.empty((form.words, scrambled.shape[1]), np.uint16)
    solved = np.zeros(scrambled.shape[1], np.bool_)
    owner = owners[base]
    rank = np.arange(len(owner)) - np.searchsorted(owner, owner)
    for lowest, highest in pairwise(_RANK_STEPS):
        trial = np.flatnonzero((lowest <= rank) & (rank < highest) & ~solved[owner])
        words = bases.take(base[trial], axis=1)
        words[-_ESB_WORDS:] ^= _esb_effects(form).take(esb[trial], axis=1)
        passed = np.flatnonzero(columns.off_synch_holds(words, form) & columns.aperiodicity_holds(words, form))
        winners, first = np.unique(owner[trial[passed]], return_index=True)
        shaped[:, winners] = words.take(passed[first], axis=1)
        solved[winners] = True
    return solved, shaped


def shape(items: Sequence[bytes], form: Format) -> list[bytes | None]:
    """The lowest legal telegram for each, or None in the rare case that the plain search must settle."""
    blocks = columns.from_bytes(items, BLOCK_BITS, form.blocks)
    blocks[0] = blocks.sum(axis=0, dtype=np.uint32) & 0x3FF
    scrambled = columns.scramble(blocks, np.zeros(len(items), np.uint16))
    shaped = np.zeros((form.words, len(items)), np.uint16)
    waiting, start = np.arange(len(items)), 0
    while len(waiting) and start < len(_USABLE_SB):
        stop = start + min(max(_FEWEST_SB_A_ROUND, _TRIALS_A_ROUND // len(waiting)), _MOST_SB_A_ROUND)
        solved, words = _try_sb_range(scrambled.take(waiting, axis=1), slice(start, stop), form)
        shaped[:, waiting[solved]] = words.compress(solved, axis=1)
        waiting, start = waiting[~solved], stop
    telegrams: list[bytes | None] = [*columns.to_bytes(shaped, WORD_BITS)]
    for index in (*waiting, *np.flatnonzero(~columns.under_sampling_holds(shaped, form))):
        telegrams[index] = None
    return telegrams
