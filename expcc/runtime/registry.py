"""Registries name their entries as text, so that `--help` can list them without importing any."""

import importlib
from typing import Any


def registered(package: str, entry: str) -> Any:
    """The object that "file:name" stands for in a package."""
    module, _, name = entry.partition(":")
    return getattr(importlib.import_module(f"{package}.{module}"), name)
