"""Generated range checks at every value. A fuzzer seldom finds one that is off by one, since it takes no new path."""

from itertools import product

import pytest

from railgram.schema.expressions import membership_test
from railgram.schema.values import Legal, span


@pytest.mark.parametrize("lowest", [0, -4])
@pytest.mark.parametrize("width", [1, 40], ids=["as a set", "as ranges"])
def test_a_generated_range_check_passes_just_the_legal_values(lowest, width):
    starts = range(lowest, lowest + 7 * width, width)
    values = range(lowest, starts.stop)
    for chosen in product((False, True), repeat=len(starts)):
        legal = Legal(
            *(span(start, start + width - 1) for start, is_legal in zip(starts, chosen, strict=True) if is_legal)
        )
        wanted = [value for value in values if chosen[(value - lowest) // width]]
        assert [value for value in values if value in legal] == wanted
        for limits in (None, (values[0], values[-1])):
            passes = eval(f"lambda value: {membership_test('value', legal, limits)}")
            assert list(filter(passes, values)) == wanted
