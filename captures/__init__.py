"""Capture files and live input, read as records. See docs/reference/captures.md and docs/reference/records.md."""

from railgram.captures.reading import read
from railgram.captures.records import Record
from railgram.captures.site import Site
from railgram.support.datagrams import Endpoint

__all__ = ["Endpoint", "Record", "Site", "read"]
