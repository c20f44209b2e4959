"""Dispatch voice in captures: SIP calls, RTP streams and their audio."""
