"""A kernel means the same as Python and compiled."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from railgram.support.kernel_bytes import big, copy_bytes, little, mix, prefetch
from railgram.support.kernel_tables import ABSENT, Index, Table, find, hash_bytes
from railgram.support.kernels import Row, kernel, row
from tests.support import kernel_mode


@row
class Answer(Row):
    big: int
    little: int
    hash: int
    found: int
    half: float


@kernel
def ask(answers, slots, data, at, size):
    answer = answers[0]
    prefetch(data, at << 40, at << 41)
    answer.big, answer.little = big(data, at, size), little(data, at, size)
    answer.hash, answer.found, answer.half = hash_bytes(0, data, 0, len(data)), find(slots, size), size / 2


@kernel
def copy(data, to, at, size):
    copy_bytes(data, to, data, at, size)


def answer(mode, data, at, size):
    answers, index = Table(Answer, 1), Index()
    for key in range(2, 200, 2):
        index.set(key, key + 100)
    with kernel_mode(mode):
        ask(answers, index.slots, np.frombuffer(bytearray(data), np.uint8), at, size)
    return answers.array.tolist()[0]


@given(st.binary(max_size=40), st.integers(-9, 45), st.integers(1, 8))
def test_both_ways_read_the_same_and_zeros_outside_the_array(data, at, size):
    compiled = answer("compiled", data, at, size)
    assert compiled == answer("interpreted", data, at, size)
    padded = (data + bytes(64))[at : at + size] if at >= 0 else bytes(size)
    assert compiled[:2] == tuple(int.from_bytes(padded, order, signed=size == 8) for order in ("big", "little"))
    assert compiled[3:] == (ABSENT if size % 2 else size + 100, size / 2)


def test_bytes_that_differ_in_one_bit_or_in_size_have_different_hashes():
    inputs = [(1 << bit).to_bytes(35) for bit in range(280)] + [bytes([b]) * n for b in (0, 255) for n in range(1, 40)]
    assert len({answer("compiled", data, 0, 1)[2] for data in inputs}) == len(inputs)


def test_a_hash_of_no_bytes_or_of_itself_still_depends_on_its_state():
    assert len({hash_bytes(state, b"", 0, 0) for state in range(99)}) == len({mix(n, n) for n in range(99)}) == 99


@pytest.mark.parametrize("mode", ["compiled", "interpreted"])
def test_a_copy_may_overlap_but_not_leave_its_array(mode):
    data = np.arange(8, dtype=np.uint8)
    with kernel_mode(mode):
        copy(data, 1, 0, 4)
        with pytest.raises(IndexError):
            copy(data, 5, 0, 4)
    assert data.tolist() == [0, 0, 1, 2, 3, 5, 6, 7]


def test_a_kernel_from_the_disk_works_without_loading_what_only_compiling_needs():
    test = test_a_copy_may_overlap_but_not_leave_its_array
    test("compiled")
    script = f"import sys, tests.test_kernels as t; t.{test.__name__}('compiled'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parents[1], text=True).split()
    assert "numba" in loaded
    assert "numba.np.linalg" not in loaded
