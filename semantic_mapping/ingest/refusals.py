"""Messages that ingest cannot use: each is dropped alone, and counted under its input."""

import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from semantic_mapping.core.problems import Problems
from semantic_mapping.core.transforms import TransformError
from semantic_mapping.errors import InputError
from semantic_mapping.ingest.topics import Role

_log = logging.getLogger(__name__)


class Refusal(InputError):
    """Input that cannot be used, with the snake_case reason under which it is counted."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class InputProblems(Problems):
    """`Problems` that also records which input each drop belongs to."""

    def __init__(self, quiet: bool = False) -> None:
        super().__init__((lambda _: None) if quiet else _log.warning)
        self.dropped_by_role: Counter[Role] = Counter()
        self.last_drop: dict[Role, str] = {}

    def refuse(self, role: Role, reason: str, message: str = "") -> None:
        self.dropped_by_role[role] += 1
        if message:
            self.last_drop[role] = message
        self.drop(reason, message)

    @contextmanager
    def guard(self, role: Role) -> Iterator[None]:
        """Catch any error from one message, and drop only that message."""
        try:
            yield
        except Refusal as error:
            self.refuse(role, error.reason, str(error))
        except InputError as error:
            is_pose = role in (Role.ODOMETRY, Role.TF, Role.TF_STATIC)
            no_link = isinstance(error, TransformError) and not is_pose
            self.refuse(role, "no_transform" if no_link else f"bad_{role}", str(error))
        except Exception as error:  # a malformed message can fail in any way
            if f"failed_{role}" not in self.dropped:
                _log.exception("A %s message could not be processed.", role)
            self.refuse(
                role,
                f"failed_{role}",
                f"A {role} message could not be processed ({type(error).__name__}: {error}). "
                f"Check topics.{role}; if the message is valid, please report this as a bug.",
            )


def as_lag(lag_s: float) -> str:
    return f"{abs(lag_s):.2f} s {'behind' if lag_s >= 0 else 'ahead of'}"
