"""What every file of counts offers, whatever its format: frames, and what it says about them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from isp.notes import Note


@dataclass(frozen=True)
class Stack:
    """The frames of a file, which are read one at a time.

    Attributes
    ----------
    read
        Gives a frame's samples as they are stored, by its index.
    fields
        What the file itself says of a `DumpLayout`'s fields. It outranks the name.
    metadata
        What it says of a `RawFrame`'s other fields.
    word_bits
        The size of the words in which samples may be aligned left.
    """

    count: int
    read: Callable[[int], np.ndarray]
    fields: dict[str, Any] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    metadata: dict[str, Any] = field(default_factory=dict)
    word_bits: int | None = None
