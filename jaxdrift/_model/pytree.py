"""Frozen dataclasses as pytrees, and checks that tolerate traced values."""

import dataclasses
import hashlib
import math
import numbers
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jax.core import Tracer

from jaxdrift._notices import InputError

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Mark a field as part of the structure: changing it compiles anew."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make `cls` a frozen dataclass whose fields are leaves, unless static or a string.

    Rebuilding skips `__post_init__`, because JAX fills trees with placeholders, gradients and
    batches that are not valid arguments.
    """
    cls = dataclasses.dataclass(frozen=True)(cls)
    fields = dataclasses.fields(cls)  # pyright: ignore[reportArgumentType]

    def flatten(self: T) -> tuple[list[Any], tuple[Any, ...]]:
        values = {field.name: getattr(self, field.name) for field in fields}
        fixed = tuple(
            (field.name, values.pop(field.name))
            for field in fields
            if field.metadata.get("static") or isinstance(values[field.name], str)
        )
        return list(values.values()), (tuple(values), fixed)

    def unflatten(structure: tuple[Any, ...], leaves: Any) -> T:
        names, fixed = structure
        self = object.__new__(cls)
        vars(self).update(zip(names, leaves, strict=True), **dict(fixed))
        return self

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


def is_traced(*values: Any) -> bool:
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(values))


def check_number(name: str, value: Any, *, zero: bool = False, words: tuple[str, ...] = ()) -> None:
    """Refuse anything but a finite positive number, one of `words`, or a traced value."""
    if is_traced(value) or (isinstance(value, str) and value in words):
        return
    if np.ndim(value) == 0 and np.asarray(value).dtype.kind in "fiu":
        number = float(value)
        if math.isfinite(number) and (number > 0 or (zero and number == 0)):
            return
    wanted = " or ".join(["a positive number", *["0"] * zero, *(f'"{word}"' for word in words)])
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_count(name: str, value: Any, least: int, most: int) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and least <= int(value) <= most):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def check_choice(name: str, value: Any, choices: tuple[str, ...]) -> None:
    if not (isinstance(value, str) and value in choices):
        listed = ", ".join(f'"{choice}"' for choice in choices)
        raise InputError(f"{name} must be one of {listed}, not {value!r}.")


def fingerprint(tree: Any) -> str:
    """A digest of nested arrays, numbers and strings."""
    digest = hashlib.sha256()
    for path, leaf in jax.tree.flatten_with_path(tree, is_leaf=lambda leaf: leaf is None)[0]:
        digest.update(jax.tree_util.keystr(path).encode())
        if leaf is None or isinstance(leaf, str):
            digest.update(repr(leaf).encode())
        else:
            digest.update(np.ascontiguousarray(leaf, dtype=float).data)
    return digest.hexdigest()
