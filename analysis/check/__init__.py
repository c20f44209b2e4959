"""The findings and figures of a capture, made from the link tracker's events. See docs/reference/check.md."""

from railgram.analysis.check.result import Result
from railgram.analysis.check.running import check

__all__ = ["Result", "check"]
