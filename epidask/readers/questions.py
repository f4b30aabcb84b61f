"""What a file leaves open, asked once, with a command for each answer."""

import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from epidask.errors import InputError
from epidask.readers.options import ReadOptions, flags_of

_MOST_ANSWERS = 6
# Each answer is tried on the file. After this long, the rest are left out.
_TRYING_SECONDS = 30


@dataclass(frozen=True)
class Choice:
    meaning: str
    """It follows "If"."""
    options: Mapping[str, Any]
    shown: Mapping[str, str] = field(default_factory=dict)
    """Placeholders for values that only the user knows; `options` has stand-ins."""

    def applied(self, options: ReadOptions) -> ReadOptions:
        """Repeatable options add up."""
        changes: dict[str, Any] = {
            name: (*getattr(options, name), *value) if isinstance(value, tuple) else value
            for name, value in self.options.items()
        }
        return replace(options, **changes)

    def then(self, other: "Choice") -> "Choice":
        options = dict(self.options)
        for name, value in other.options.items():
            options[name] = (*options.get(name, ()), *value) if isinstance(value, tuple) else value
        return Choice(
            f"{self.meaning}, and {other.meaning}", options, {**self.shown, **other.shown}
        )


class RowError(InputError):
    """A fault at one place of what is otherwise a table of counts."""


class Question(InputError):
    """The input can be read in several ways, and an option would say which."""

    def __init__(
        self, problem: str, choices: Sequence[Choice] = (), in_a_row: bool = False
    ) -> None:
        super().__init__(problem)
        self.problem = problem
        self.choices = choices
        self.in_a_row = in_a_row
        self.command: Sequence[str] = ()
        """The words of the command that was run."""
        self.beside_a_run = False
        """Whether that command also runs models, and so spells some flags otherwise."""

    def __str__(self) -> str:
        lines = [self.problem]
        for choice in self.choices if self.command else ():
            words = flags_of({**choice.options, **choice.shown}, self.beside_a_run)
            lines += [f"If {choice.meaning}:", f"  {shlex.join([*self.command, *words])}"]
        return "\n".join(lines)


def asked_once(
    first: Question, options: ReadOptions, read: Callable[[ReadOptions], object]
) -> Question:
    """`first` and the questions behind it, with only those answers that then read the file."""
    deadline = time.monotonic() + _TRYING_SECONDS
    problems = [first.problem]
    answers: list[Choice] = []

    def explore(choice: Choice, depth: int, most: int) -> None:
        if len(answers) >= most or (answers and time.monotonic() > deadline):
            return
        try:
            read(choice.applied(options))
            answers.append(choice)
        except InputError as error:
            further = error.choices if isinstance(error, Question) and depth < 5 else ()
            if not answers:
                problems.append(error.problem if isinstance(error, Question) else str(error))
            for each in further:
                explore(choice.then(each), depth + 1, most)

    for at, choice in enumerate(first.choices):
        # Room is left for an answer from each of the other choices.
        left = len(first.choices) - at - 1
        explore(choice, 0, min(max(_MOST_ANSWERS - left, len(answers) + 1), _MOST_ANSWERS))
    return Question("\nAlso: ".join(list(dict.fromkeys(problems))[:4]), answers)
