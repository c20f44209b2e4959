"""Following links: batches in, events out. `tracker.LinkTracker` is the way in; see docs/reference/check.md."""
