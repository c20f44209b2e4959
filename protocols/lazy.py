"""Names that a package offers, but imports only on first use, so that decoding starts fast."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazy_names(package: str, *modules: str) -> Callable[[str], Any]:
    """A module `__getattr__` that finds the rest of the package's `__all__` in these of its modules."""

    def find(name: str) -> Any:
        namespace = vars(sys.modules[package])
        for module in modules if name in namespace["__all__"] else ():
            if found := getattr(import_module(f"{package}.{module}"), name, None):
                return namespace.setdefault(name, found)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
