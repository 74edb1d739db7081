"""What camtwin tells the user beside a result: sentences that code can sort by their kind."""

from collections.abc import Iterable
from typing import Literal, Self

Kind = Literal["assumed", "named", "dropped", "damaged", "doubtful", "changed", "other"]


class Note(str):
    """A sentence for the user. It is a string, and says what it is about.

    Attributes
    ----------
    kind
        "assumed": a value was guessed, estimated or left at a default. "named": it was taken from
        a file's name. "dropped": something in the input was not used. "damaged": a part of the
        file makes no sense. "doubtful": the result may be wrong. "changed": something else was
        done than was asked. "other": a plain string that a user's own code added.
    subject
        The frame's field or the setting that it concerns, such as "black_level".
    """

    kind: Kind
    subject: str

    def __new__(cls, text: str, kind: Kind = "other", subject: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind, note.subject = kind, subject
        return note


def as_notes(texts: Iterable[str]) -> tuple[Note, ...]:
    """Return each sentence once, as a `Note`."""
    return tuple(text if isinstance(text, Note) else Note(text) for text in dict.fromkeys(texts))


def is_assumed(notes: Iterable[str], subject: str) -> bool:
    """Tell whether a note says that this was guessed."""
    return any((note.kind, note.subject) == ("assumed", subject) for note in as_notes(notes))


def without_guess(notes: Iterable[str], subject: str) -> tuple[Note, ...]:
    """Drop the notes on a guess, which would be untrue once a known value has replaced it."""
    return tuple(note for note in as_notes(notes) if not is_assumed([note], subject))
