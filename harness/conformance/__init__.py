"""Verdicts by clause for a decoder or a live device. See docs/reference/conformance.md."""

from railgram.harness.conformance.codecs import conform
from railgram.harness.conformance.peers import conform_peer
from railgram.harness.conformance.report import Check, Report
from railgram.harness.fuzzing.tester import Peer

__all__ = ["Check", "Peer", "Report", "conform", "conform_peer"]
