"""Telling from the pictures when a lens has arrived, where its readout may only repeat the command.

After a command the picture stays as it was, then changes, then stays again. Seeing it stay costs a
frame, so what each move took is remembered, and spares that frame on moves that are no longer.
"""

import math

from isp.control.focus.spectrum import Spectrum, difference

LONGEST_DELAY_FRAMES = 4
# A picture that never rests, as in a pan, must not hold the search up.
_LONGEST_MOVE_FRAMES = 12
# In units of what chance gives.
_SAME, _CLEAR_CHANGE = 2.0, 5.0
_SETTLED_SHARE = 0.12
_REMEMBERED_MOVES = 8


class Arrival:
    """Follows one move at a time. Frames count from 1, the first after the command."""

    def __init__(self) -> None:
        self._delay: int | None = None
        self._moves: list[tuple[float, int]] = []
        self._exposure_share = 0.0
        self.begin(math.inf, None)

    def begin(self, distance: float, before: Spectrum | None) -> None:
        """Start on a move, given the last picture with the lens at rest."""
        self._distance, self._before = distance, before
        self._seen: list[tuple[int, Spectrum]] = []

    def expose_for(self, share: float) -> None:
        """Take the exposure time over the frame time. With another, a move spoils other frames."""
        if abs(share - self._exposure_share) > 0.3:
            self._exposure_share, self._moves = share, []

    def is_complete(self, frames: int, now: Spectrum) -> bool:
        """Take the next frame's spectrum, and tell whether the lens stood at its target for it."""
        seen, before = self._seen, self._before
        seen.append((frames, now))
        if frames >= self._most_frames():
            return True
        if len(seen) < 2:
            return False
        spectra = [spectrum for _, spectrum in seen]
        comparable = before is not None and (before.independent == now.independent).all()
        if before is not None and comparable:
            spectra.append(before)
        changes = [difference(spectra[-1], one, spectra) * comparable for _, one in seen]
        still = max(_SAME, _SETTLED_SHARE * changes[-1])
        if difference(seen[-2][1], now, spectra) > still:
            return False
        if min(changes[-2:]) > _CLEAR_CHANGE:
            # Too short a delay would let old frames pass for new ones, so chance must not set it.
            begun = max(still, 0.5 * min(changes[-2:]))
            first = next((at for at, change in enumerate(changes) if change > begun), -1)
            delay = seen[first][0] - 1
            self._delay = delay if self._delay is None else min(self._delay, delay)
            self._moves = [*self._moves[1 - _REMEMBERED_MOVES :], (self._distance, seen[-2][0])]
            return True
        return frames > (LONGEST_DELAY_FRAMES if self._delay is None else self._delay + 1)

    def may_be_complete(self) -> bool:
        """Tell whether the picture has clearly changed, in no less time than earlier moves took."""
        if self._before is None or not self._seen:
            return False
        (frames, now), delay = self._seen[-1], self._delay or 0
        for distance, taken in self._moves:
            # That move was still under way a frame before it ended.
            if frames - delay <= (taken - 1 - delay) * self._distance / distance:
                return False
        return difference(self._before, now, [self._before, now]) > _CLEAR_CHANGE

    def _most_frames(self) -> int:
        """Return how long this move can take, going by earlier ones."""
        bounds, delay = [_LONGEST_MOVE_FRAMES], self._delay or 0
        for distance, frames in self._moves:
            times = self._distance / distance
            if times <= 1.1:
                bounds.append(frames)
            elif math.isfinite(times):
                bounds.append(delay + math.ceil(1.3 * times * (frames - delay)))
        return min(bounds)
