"""What a file leaves open, asked once, with a command for each answer."""

import shlex
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from epidask.errors import EpidaskError, InputError
from epidask.measure import Measure
from epidask.readers.options import ReadOptions, flags_of
from epidask.wording import bracketed

_MOST_ANSWERS = 6

_DEEPEST = 4
# Each answer is tried on the file. After this long, no more are tried or offered.
_TRYING_SECONDS = 20


@dataclass(frozen=True)
class Choice:
    meaning: str
    """What the choice takes to be true, worded to follow "If"."""
    options: Mapping[str, Any]
    shown: Mapping[str, str] = field(default_factory=dict)
    """Placeholders for values that only the user knows; `options` has stand-ins."""
    gives: str = ""
    """What came of trying it."""

    def applied(self, options: ReadOptions) -> ReadOptions:
        """Return the options with this choice made. Repeatable options add up."""
        changes: dict[str, Any] = {
            name: (*getattr(options, name), *value) if isinstance(value, tuple) else value
            for name, value in self.options.items()
        }
        return replace(options, **changes)

    def then(self, other: "Choice") -> "Choice":
        options = dict(self.options)
        for name, value in other.options.items():
            options[name] = (*options.get(name, ()), *value) if isinstance(value, tuple) else value
        meaning = f"{self.meaning}, and {other.meaning}"
        return Choice(meaning, options, {**self.shown, **other.shown})


class RowError(InputError):
    """A fault at one place of what is otherwise a table of counts."""


class Question(InputError):
    """The input can be read in several ways, and an option would say which."""

    def __init__(
        self, problem: str, choices: Sequence[Choice] = (), in_a_row: bool = False
    ) -> None:
        super().__init__(problem)
        self.choices = choices
        self.in_a_row = in_a_row
        self.command: Sequence[str] = ()
        """The words of the command that was run."""
        self.beside_a_run = False
        """Whether that command also runs models, and so spells some flags otherwise."""

    @property
    def problem(self) -> str:
        return str(self.args[0])

    def __str__(self) -> str:
        lines = [self.problem]
        for choice in self.choices if self.command else ():
            words = flags_of({**choice.options, **choice.shown}, self.beside_a_run)
            lines += [
                f"If {choice.meaning}{bracketed(choice.gives)}:",
                f"  {shlex.join([*self.command, *words])}",
            ]
        return "\n".join(lines)


def cannot_add(source: str, measure: Measure, what: str) -> Question:
    return Question(
        f"{source}: {what} would be summed, but {measure.plural} do not add up. Keep one with "
        "--where or --duplicates last; if these are counts, give --measure count.",
        [Choice("the later row corrects the earlier", {"duplicates": "last"})],
    )


class Trial(NamedTuple):
    """What reading the input with some options gave."""

    extent: str
    dates: str
    total: str
    doubts: Sequence[str]
    is_accounted_for: bool
    """Whether it leaves no column of counts or places unexplained, nor most counts as repeats."""


def asked_once(
    first: Question, options: ReadOptions, read: Callable[[ReadOptions], Trial], seconds: float = 0
) -> Question:
    """Return `first` and the questions behind it, with only those answers that read the file well.

    An answer is left out if it brings a doubt that another is free of. One reading takes about
    so many `seconds`.
    """
    deadline = time.monotonic() + _TRYING_SECONDS - seconds
    problems = [first.problem]
    answers: list[tuple[Choice, Trial]] = []
    tried: set[frozenset[tuple[str, Any]]] = set()

    def explore(choice: Choice, depth: int, most: int) -> None:
        answered = choice.applied(options)
        spelt = frozenset(
            (name, frozenset(value) if isinstance(value, tuple) else value)
            for name, value in answered.given().items()
        )
        if len(answers) >= most or spelt in tried or time.monotonic() > deadline:
            return
        tried.add(spelt)
        try:
            if (trial := read(answered)).is_accounted_for:
                answers.append((choice, trial))
        except EpidaskError as error:
            # A later answer's fault is that answer's, and not the file's.
            if not answers and depth + 1 == len(problems):
                problems.append(error.problem if isinstance(error, Question) else str(error))
            if isinstance(error, Question) and depth < _DEEPEST:
                for each in error.choices:
                    explore(choice.then(each), depth + 1, most)

    for at, choice in enumerate(first.choices):
        # Room is left for an answer from each of the other choices.
        left = len(first.choices) - at - 1
        explore(choice, 0, min(max(_MOST_ANSWERS - left, len(answers) + 1), _MOST_ANSWERS))

    fewest = min((len(trial.doubts) for _, trial in answers), default=0)
    offered = []
    for choice, trial in answers:
        if len(trial.doubts) == fewest:
            # With a stand-in for the year or the first day, the dates are not the user's.
            parts = [trial.extent, "" if choice.shown else trial.dates, trial.total]
            offered.append(replace(choice, gives=", ".join(filter(None, parts))))
    problem = "\nAlso: ".join(list(dict.fromkeys(problems))[:2])
    return Question(problem, offered, first.in_a_row)


def with_blanks(question: Question, columns: str, options: ReadOptions) -> Question:
    """Return a question that has no sound answer, with the `columns` and a command to fill in."""
    blanks = {
        name: "COLUMN" for name in ("time", "location", "value") if not getattr(options, name)
    }
    return Question(
        f"{question.problem}\nThe columns, with some of their values:\n{columns}\n"
        "If no flag suits, reshape the table to one header row, such as "
        "date,location,disease,cases, and one row for each count.",
        [Choice("you fill in the blanks, and leave out those that it lacks", {}, blanks)]
        * bool(blanks),
    )
