"""Copies of the stages, for slow work on another thread while the stages go on."""

from concurrent.futures import Executor
from copy import deepcopy
from typing import TypeVar

T = TypeVar("T")


def snapshot(stage: T) -> T:
    """The copy shares the stage's tiles, which never change, and its worker threads."""
    threads = {id(part): part for part in vars(stage).values() if isinstance(part, Executor)}
    return deepcopy(stage, threads)
