"""The public names: those in the `__all__` of a package, or of a module that a package lists there."""

import inspect
from importlib import import_module

from tests.support import ROOT
from tests.test_architecture import LAYERS


def _listed(module):
    for name in getattr(module, "__all__", ()):
        value = getattr(module, name) if hasattr(module, name) else import_module(f"{module.__name__}.{name}")
        yield module.__name__, name, value
        if inspect.ismodule(value) and not hasattr(value, "__path__"):
            yield from _listed(value)


def public_names():
    """Each with its module and its value."""
    folders = [path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("__init__.py")]
    for package in ["railgram", *sorted(".".join(("railgram", *folder.parts)) for folder in folders)]:
        yield from _listed(import_module(package))
