"""What calibration has found about each sensor, and the settings that correct it."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

from semantic_mapping.settings import Settings
from semantic_mapping.settings.loading import as_parameters, declarations, with_overrides

_log = logging.getLogger(__name__)

_MOST_CORRECTIONS = 2  # of one quantity: the second refines the first


class Verdict(Enum):
    UNKNOWN = "not determined"
    CONFIRMED = "confirmed"
    WRONG = "wrong"
    CORRECTED = "corrected"


@dataclass(frozen=True)
class Finding:
    sensor: str  # its frame
    quantity: str
    verdict: Verdict
    measured: str  # with its standard deviation; or what motion would show it
    cause: str = ""  # in whole sentences, if it is wrong
    settings: dict[str, Any] = field(default_factory=dict)  # that mend it, by dotted name
    command: str = ""  # that publishes the right transform
    is_settled: bool = False  # the data leaves no other explanation
    spoils_map: bool = True  # and does not just blur what was seen in turns

    @property
    def assignments(self) -> list[str]:
        return [f"{key}={_text(value)}" for key, value in self.settings.items()]

    def doubted(self) -> "Finding":
        return Finding(self.sensor, self.quantity, Verdict.UNKNOWN, self.measured)

    def as_row(self) -> dict[str, str]:
        return {
            "sensor": self.sensor,
            "quantity": self.quantity,
            "verdict": self.verdict.value,
            "measured": self.measured,
            "settings": " ".join(self.assignments),
        }

    @property
    def message(self) -> str:
        is_corrected, fix = self.verdict is Verdict.CORRECTED, ""
        if self.settings:
            opening = "The mapping now allows for it. To start that way" if is_corrected else ""
            fix = f" {opening or 'To mend it'}, set {' and '.join(self.assignments)}"
            fix += f", or replace its transform by: {self.command}" if self.command else "."
        return self.cause + fix


class Findings:
    """It outlives a front end that starts again with the corrected `settings`.

    Only an owner that calls `correct`, and deals with what was mapped, may pass `corrects`.
    """

    def __init__(self, settings: Settings, corrects: bool = False, quiet: bool = False) -> None:
        self.settings = self._given = settings
        self.pending: list[Finding] = []  # corrections that wait for `correct`
        self.is_complete = False  # whether further data would change nothing
        self._corrects, self._quiet = corrects, quiet
        self._latest: dict[tuple[str, str], Finding] = {}
        self._corrections = Counter[tuple[str, str]]()

    def __iter__(self) -> Iterator[Finding]:
        return iter(sorted(self._latest.values(), key=lambda finding: finding.sensor))

    @property
    def warnings(self) -> list[str]:
        return [finding.message for finding in self if finding.cause]

    def add(self, finding: Finding) -> None:
        key = finding.sensor, finding.quantity
        earlier = self._latest.get(key)
        if self._may_correct(finding):
            self.pending.append(finding)
        elif not earlier or earlier.verdict is not Verdict.CORRECTED or finding.cause:
            self._latest[key] = finding
            if finding.cause and not (earlier and earlier.verdict is Verdict.WRONG):
                self._warn(finding)

    def has_corrected(self, sensor: str, quantity: str) -> bool:
        return self._corrections[sensor, quantity] > 0

    def correct(self) -> list[Finding]:
        """Put the pending corrections into `settings`, and return them."""
        corrected = [replace(finding, verdict=Verdict.CORRECTED) for finding in self.pending]
        self.pending, self.is_complete = [], self.is_complete and not corrected
        for finding in corrected:
            key = finding.sensor, finding.quantity
            self.settings = with_overrides(self.settings, finding.settings)
            self._latest[key] = finding
            self._corrections[key] += 1
            self._warn(finding)
        return corrected

    def _may_correct(self, finding: Finding) -> bool:
        return (
            self._corrects
            and finding.is_settled
            and self._given.of_sensor(finding.sensor).calibration == "correct"
            and self._corrections[finding.sensor, finding.quantity] < _MOST_CORRECTIONS
            and not any(map(self._is_users, finding.settings))
        )

    def _is_users(self, key: str) -> bool:
        """A copy of the default, as in a full parameter file, says nothing about the robot."""
        shared = f"sensor.{key.rpartition('.')[2]}" if key.startswith("sensors.") else key
        values = as_parameters(self._given)
        return bool(values.get(key, values[shared]) != declarations()[shared].default)

    def _warn(self, finding: Finding) -> None:
        if not self._quiet:
            _log.warning("%s", finding.message)


def setting_of(frame: str, name: str) -> str:
    return f"sensors.{frame.lower()}.{name}" if frame else f"sensor.{name}"


def _text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_text, value))}]"
    return "''" if value == "" else str(value).lower()
