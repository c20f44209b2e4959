"""Choosing records with conditions such as `speed > 500 and device = "train 12"`. See docs/decoding.md."""

from collections.abc import Iterable

import numpy as np

from railgram.analysis.where.conditions import AllOf, Condition, Rows
from railgram.analysis.where.parser import Parser, Vocabulary
from railgram.captures.batch import Batch
from railgram.captures.kernels.rows import KEPT
from railgram.captures.records import Record
from railgram.captures.site import Site


class Filter:
    """Call it on a record, or ask it for the rows of a batch. The answers are the same."""

    def __init__(self, condition: Condition) -> None:
        self._condition = condition

    def __call__(self, record: Record) -> bool:
        return self._condition.holds(record)

    def rows(self, batch: Batch) -> Rows:
        """Those that pass, in rising order."""
        passed = np.zeros(len(batch), bool)
        with_form = np.flatnonzero(batch.rows.column("form") != KEPT)
        if len(with_form):
            passed[with_form] = self._condition.holds_for(batch, with_form)
        passed[[row for row, record in batch.kept.items() if self(record)]] = True
        return np.flatnonzero(passed)


def record_filter(conditions: Iterable[str], site: Site) -> Filter:
    """A test that all the conditions hold."""
    vocabulary = Vocabulary()
    return Filter(AllOf([Parser(condition, site, vocabulary).parse() for condition in conditions]))
