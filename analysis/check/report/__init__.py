"""The HTML report of `check`: the document that is attached to a fault ticket."""

from railgram.analysis.check.report.page import report_page

__all__ = ["report_page"]
