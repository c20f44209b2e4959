"""Only what changed, grouped into named events. See docs/reference/changes.md."""

from railgram.analysis.changes.finder import EventFinder
from railgram.analysis.changes.model import Change, Event

__all__ = ["Change", "Event", "EventFinder"]
