"""Output names that never collide."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from itertools import chain, count
from pathlib import Path

from isp.files import PathLike


def distinct_stems(sources: Sequence[PathLike]) -> list[str]:
    """Give each input a stem of its own, distinct also where file names ignore letter case.

    An unshared stem stays as it is. `a.dng` and `a.nef` become `a_dng` and `a_nef`; `x/a.dng` and
    `y/a.dng` become `x_a` and `y_a`; what still collides is numbered. Append the suffix with `+`,
    since a stem may hold a dot.
    """
    paths = [Path(source).absolute() for source in sources]
    spellings = [
        (path.stem, f"{path.stem}_{path.suffix[1:]}", f"{path.parent.name}_{path.stem}")
        for path in paths
    ]
    uses = Counter(_folded(name) for names in spellings for name in names)
    plain_uses = Counter(_folded(path.stem) for path in paths)
    taken = {stem for stem, times in plain_uses.items() if times == 1}
    stems = []
    numbers = {stem: count(1) for stem in plain_uses}
    for plain, *longer in spellings:
        if plain_uses[_folded(plain)] == 1:
            stems.append(plain)
            continue
        candidates = chain(
            (name for name in longer if uses[_folded(name)] == 1),
            (f"{plain}_{number}" for number in numbers[_folded(plain)]),
        )
        stems.append(next(name for name in candidates if _folded(name) not in taken))
        taken.add(_folded(stems[-1]))
    return stems


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
