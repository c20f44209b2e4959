"""Capture files and live input, read as records. See docs/captures.md and docs/records.md."""

from railgram.captures.packets import Endpoint
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.captures.sources import read

__all__ = ["Endpoint", "Record", "Site", "read"]
