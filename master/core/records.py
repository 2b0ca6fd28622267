"""Events, commands and jobs are records that nobody may change."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """A dataclass that mypy keeps frozen. Python's own freezing nearly doubles the cost of making one."""
    return dataclass(slots=True)(cls)
