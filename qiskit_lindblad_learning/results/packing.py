"""Tables and this package's own values as bytes: JSON, and then arrays in NumPy's format.

An object is stored as the name of its class and its fields by name, so a field that a class gains
needs nothing here. One that a stored object lacks takes its default. Unlike a pickle, the bytes can
name no function and no class of another package, and no constructor runs on them.
"""

import dataclasses
import io
import json
from collections import defaultdict
from collections.abc import Mapping
from enum import Enum
from functools import cached_property
from importlib import import_module
from typing import Any, cast

import numpy as np
import pandas as pd
from uncertainties import UFloat, ufloat

_PACKAGE = __name__.partition(".")[0]

# The folders whose classes only hold numbers and compute with them.
_FOLDERS = ("algebra", "dynamics", "model", "data", "inference", "results")

_COLLECTIONS: dict[str, Any] = {kind.__name__: kind for kind in (tuple, set, frozenset)}
_EMPTY: dict[str, Any] = {kind.__name__: kind for kind in (list, set, dict, int, float)}


def pack(value: Any) -> bytes:
    """Return the value as bytes. An array or object that occurs twice is stored once.

    >>> unpack(pack({(0, 1): np.arange(2), "rate": 1j}))
    {(0, 1): array([0, 1]), 'rate': 1j}
    """
    packer = _Packer()
    root = packer.plain(value)
    text = json.dumps({"root": root, "objects": packer.objects}, separators=(",", ":"))
    return text.encode() + b"\n" + packer.arrays.getvalue()


def unpack(packed: bytes) -> Any:
    """Return what :func:`pack` was given, or raise ``ValueError``."""
    try:
        stream = io.BytesIO(packed)
        stored, objects = json.loads(stream.readline()), list[Any]()
        for entry in stored["objects"]:
            if entry is None:
                objects.append(np.lib.format.read_array(stream, allow_pickle=False))
            else:
                fields = {name: _value(each, objects) for name, each in entry["fields"].items()}
                objects.append(_instance(_own_class(entry["class"]), fields))
        return _value(stored["root"], objects)
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError(f"the stored values are damaged ({error!r:.200})") from error


class _Packer:
    def __init__(self) -> None:
        #: Each comes after those that it holds. ``None`` stands for the next of ``arrays``.
        self.objects: list[Any] = []
        self.arrays = io.BytesIO()
        # Holding the value keeps its id from being used again.
        self._seen: dict[int, tuple[int, Any]] = {}

    def plain(self, value: Any) -> Any:
        """Return JSON in which a dictionary has one key, the kind of what it holds."""
        if isinstance(value, Enum):
            return {"member": [_name_of(type(value)), value.name]}
        if isinstance(value, np.number | np.bool_):
            return {"scalar": [value.dtype.name, self.plain(value.item())]}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list):
            return [self.plain(each) for each in value]
        if type(value) in _COLLECTIONS.values():
            return {type(value).__name__: self.plain(list(value))}
        if isinstance(value, defaultdict) and value.default_factory in _EMPTY.values():
            return {
                "defaultdict": self.plain([cast(type, value.default_factory).__name__, dict(value)])
            }
        if isinstance(value, Mapping):
            return {"dict": self.plain([[*item] for item in value.items()])}
        if isinstance(value, complex):
            return {"complex": [value.real, value.imag]}
        if isinstance(value, UFloat):
            return {"ufloat": [value.nominal_value, value.std_dev]}
        if isinstance(value, pd.DataFrame):
            columns = [[name, str(each.dtype), each.tolist()] for name, each in value.items()]
            return {"table": self.plain([value.index.tolist(), columns])}
        if isinstance(value, np.ndarray) and value.dtype == object:
            return {"cells": self.plain([value.shape, value.ravel().tolist()])}
        if id(value) not in self._seen:
            self.objects.append(self._entry(value))
            self._seen[id(value)] = len(self.objects) - 1, value
        return {"object": self._seen[id(value)][0]}

    def _entry(self, value: Any) -> Any:
        if isinstance(value, np.ndarray):
            np.lib.format.write_array(self.arrays, value, allow_pickle=False)
            return None
        name = _name_of(kind := type(value))
        state = value._asdict() if hasattr(value, "_fields") else vars(value)
        fields = {
            field: self.plain(each)
            for field, each in state.items()
            if not isinstance(getattr(kind, field, None), cached_property)
        }
        return {"class": name, "fields": fields}


def _value(stored: Any, objects: list[Any]) -> Any:
    if isinstance(stored, list):
        return [_value(each, objects) for each in stored]
    if not isinstance(stored, dict):
        return stored
    ((kind, content),) = stored.items()
    content = _value(content, objects)
    match kind:
        case "object":
            return objects[content]
        case "member":
            return _own_class(content[0]).__members__[content[1]]
        case "dict":
            return dict(content)
        case "defaultdict":
            return defaultdict(_EMPTY[content[0]], content[1])
        case "scalar":
            return np.dtype(content[0]).type(content[1])
        case "complex":
            return complex(*content)
        case "ufloat":
            return ufloat(*content)
        case "cells":
            return np.fromiter(content[1], object).reshape(content[0])
        case "table":
            index, columns = content
            series = {name: pd.Series(cells, dtype=dtype) for name, dtype, cells in columns}
            table = pd.DataFrame(series)
            return table if index == table.index.tolist() else table.set_axis(index)
    return _COLLECTIONS[kind](content)


def _instance(kind: Any, fields: dict[str, Any]) -> Any:
    if issubclass(kind, tuple):
        named: Any = kind
        defaults, needed = named._field_defaults, named._fields
    elif dataclasses.is_dataclass(kind):
        own, missing = dataclasses.fields(kind), dataclasses.MISSING
        defaults = {f.name: f.default for f in own if f.default is not missing}
        defaults |= {f.name: f.default_factory() for f in own if f.default_factory is not missing}
        needed = [f.name for f in own]
    else:
        defaults, needed = {}, list(fields)
    fields = defaults | fields
    # A field that this release does not know may change what the others mean.
    if differing := sorted(fields.keys() ^ set(needed)):
        raise ValueError(f"the stored {kind.__name__} differs from this release's in {differing}")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, [fields[name] for name in needed])
    instance = object.__new__(kind)
    vars(instance).update(fields)
    return instance


def _name_of(kind: type) -> str:
    package, _, name = f"{kind.__module__}.{kind.__qualname__}".partition(".")
    if package != _PACKAGE or name.partition(".")[0] not in _FOLDERS:
        raise TypeError(f"a result cannot be saved with a {kind.__name__} in it")
    return name


def _own_class(name: str) -> Any:
    module, _, last = name.rpartition(".")
    if module.partition(".")[0] in _FOLDERS:
        try:
            found = getattr(import_module(f"{_PACKAGE}.{module}"), last, None)
        except ModuleNotFoundError:
            found = None
        # A module also holds what it imports.
        if isinstance(found, type) and found.__module__.startswith(f"{_PACKAGE}."):
            return found
    raise ValueError(f"a stored class must be one of this release's, got {name!r:.100}")
