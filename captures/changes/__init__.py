"""Only what changed, grouped into named events. The released path of `railgram.analysis.changes`."""

from railgram.analysis.changes import Change, Event, EventFinder

__all__ = ["Change", "Event", "EventFinder"]
