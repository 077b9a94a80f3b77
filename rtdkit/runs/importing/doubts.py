"""One refusal for all that is unclear in a file, with a call that is known to read it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from rtdkit.errors import InputError

Result = TypeVar("Result")

_MOST_DOUBTS = 20  # each costs another reading of the file


class Doubt(InputError):
    """A question about a file. `answer` holds the keywords of `read_runs` that most likely settle it."""

    def __init__(self, *parts: object, answer: dict[str, Any] | None = None) -> None:
        super().__init__(*parts)
        self.answer = answer or {}


@dataclass(frozen=True)
class Retry:
    """The last part of a refusal: the same call or command again, with the keywords in `changes`."""

    call: str  # in Python
    changes: dict[str, Any]

    def __str__(self) -> str:
        return self.call


def settle(
    attempt: Callable[[dict[str, Any]], Result],
    place: str,
    advice: Callable[[Result, dict[str, Any]], tuple[object, ...]],
) -> Result:
    """The result of `attempt({})`, if that raises no doubt.

    Otherwise each doubt's likely answer is tried in turn, which brings the next doubt to light, and one
    error lists them all. It ends with the `advice` on the answers, so these have been seen to work.
    """
    answers: dict[str, Any] = {}
    problems: list[InputError] = []
    while len(problems) < _MOST_DOUBTS:
        try:
            result = attempt(answers)
        except InputError as error:
            if isinstance(error, Doubt) and "cutoff" in answers.keys() & error.answer.keys():
                break  # no one cutoff fits, so none is suggested
            if not problems or str(error) != str(problems[-1]):
                problems.append(error)
            if not isinstance(error, Doubt) or answers | error.answer == answers:
                break
            answers |= error.answer
        else:
            if not problems:
                return result
            raise InputError(*_listed(problems, place), *advice(result, answers))
    if len(problems) == 1 and not isinstance(problems[0], Doubt):
        raise problems[0]
    raise InputError(*_listed(problems, place))


def _listed(problems: list[InputError], place: str) -> list[object]:
    if len(problems) == 1:
        return list(problems[0].parts)
    parts: list[object] = [f"{place}: {len(problems)} things are unclear"]
    for number, problem in enumerate(problems, 1):
        first, *rest = problem.parts
        parts += [f". ({number}) ", str(first).removeprefix(place).lstrip(",: "), *rest]
    return parts
