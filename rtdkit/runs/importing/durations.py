"""Lengths of time as clocks, shells and libraries print them."""

import re

_NUMBER = r"[0-9]{1,20}(?:[.,][0-9]+)?"
_SECONDS_IN = {"d": 86400, "h": 3600, "m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_SPELLINGS = {"d": "d|days?", "h": "h|hrs?|hours?", "m": "m|mins?", "s": "s|secs?", "us": "[uµμ]s"}

_FORMS = [
    # 0:01:02 and 1:02.5; after days, "0 days 00:00:03.5", "1 day, 0:00:03" and Slurm's 1-00:00:03
    re.compile(
        r"(?:(?:(?P<d>[0-9]{1,9})(?: days?,? |-))?(?P<h>[0-9]{1,9}):(?=[0-5][0-9]:))?"
        r"(?P<m>[0-9]{1,9}):(?P<s>[0-5][0-9](?:[.,][0-9]+)?)"
    ),
    # 1m2.3s and "1h 5min"; ISO 8601 writes PT1M2.3S
    re.compile(
        r"(?:pt)?(?=[0-9])"
        + "".join(rf"(?:(?P<{unit}>{_NUMBER}) ?(?:{_SPELLINGS.get(unit, unit)}) ?)?" for unit in _SECONDS_IN)
    ),
]


def seconds_in(text: str) -> float | None:
    """The seconds in a duration; None if the text is none."""
    for form in _FORMS:
        if match := form.fullmatch(" ".join(text.lower().split())):
            parts = {unit: number for unit, number in match.groupdict().items() if number}
            return sum(float(number.replace(",", ".")) * _SECONDS_IN[unit] for unit, number in parts.items())
    return None
