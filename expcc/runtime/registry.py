"""Registries name their entries as text, so that none is imported until it is used, and `--help` is quick."""

import importlib
from collections.abc import Callable, Iterable, Iterator
from typing import Any


def registered(package: str, entry: str) -> Any:
    """The object that "file:name" stands for in a package."""
    module, _, name = entry.partition(":")
    return getattr(importlib.import_module(f"{package}.{module}"), name)


def applicable(package: str, files: Iterable[str], *arguments: Any) -> Iterator[Callable[..., Any]]:
    """The `run` of each of these files whose `applies` says yes. Each is asked when its turn has come."""
    for file in files:
        if registered(package, f"{file}:applies")(*arguments):
            yield registered(package, f"{file}:run")
