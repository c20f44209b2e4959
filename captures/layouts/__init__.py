"""A project's own messages, declared in TOML or as Python schemas. See docs/reference/own-messages.md."""

from railgram.captures.layouts.loading import load, register, unregister

__all__ = ["load", "register", "unregister"]
