"""Only what changed, grouped into named events. See docs/changes.md."""

from railgram.captures.changes.finder import EventFinder
from railgram.captures.changes.model import Change, Event

__all__ = ["Change", "Event", "EventFinder"]
