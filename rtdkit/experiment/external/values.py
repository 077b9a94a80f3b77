"""Finding a traced program's values in its output, as they arrive."""

import re
from collections.abc import Callable

from rtdkit.experiment.external.recorder import Recorder
from rtdkit.experiment.protocol import RunError

_COLOURS = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")  # which a program may use, as it writes to a terminal


class PastCutoff(Exception):
    """Ends a program whose count has passed the cutoff."""


class Values:
    """One run's reader. A value costs the time of its arrival, or the count on its line or last before."""

    def __init__(
        self,
        value: re.Pattern[str],
        count: re.Pattern[str] | None,
        recorder: Recorder,
        elapsed: Callable[[], float],
    ) -> None:
        self.value, self.count, self.recorder = value, count, recorder
        self.elapsed = elapsed
        self.counted = False
        self.late: list[float] = []  # the best value beyond the cutoff, if that is an improvement

    def scan(self, lines: str) -> None:
        """Take whole lines of either stream."""
        lines = _COLOURS.sub("", lines)
        if self.count:
            for line in lines.splitlines():
                self._scan_counted(line, self.count)
        else:
            self._scan_timed(lines)

    def _scan_counted(self, line: str, count: re.Pattern[str]) -> None:
        for text in count.findall(line):
            self.counted = True
            if not self.recorder.reach(_number(text, "cost")):
                raise PastCutoff
        for text in self.value.findall(line):
            if not self.counted:
                raise RunError(
                    f"the value {text:.60} came before any line that matches the cost pattern "
                    f"'{count.pattern}'; print the count first, or on the same line"
                )
            if self.recorder.improves(value := _number(text, "value")):
                self.recorder.keep(value)

    def _scan_timed(self, lines: str) -> None:
        recorder, now = self.recorder, None
        for text in self.value.findall(lines):
            if recorder.improves(value := _number(text, "value")):
                now = now or max(round(self.elapsed(), 6), recorder.cost)
                if recorder.reach(now):
                    recorder.keep(value)
                else:
                    self.late = [min([*self.late, value], key=lambda each: recorder.sign * each)]

    def keep_last_words(self) -> None:
        """Count the answer to SIGTERM as found at the cutoff."""
        for value in self.late:
            self.recorder.cost = self.recorder.cutoff
            self.recorder.keep(value)


def _number(text: str, kind: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise RunError(f"the {kind} pattern found {text!r:.60}, which is no number; correct it") from None
