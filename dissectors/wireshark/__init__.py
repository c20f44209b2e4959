"""The Wireshark plugin, generated from the schemas. See docs/reference/wireshark.md."""

from railgram.dissectors.wireshark.plugin import plugin_source

__all__ = ["plugin_source"]
