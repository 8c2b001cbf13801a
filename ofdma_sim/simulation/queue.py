"""One user's bits, first in, first out."""

from collections import defaultdict, deque

_DUST_BITS = 1e-6  # what rounding leaves of a batch that was sent whole
_DELAY_DIGITS = 3


class Queue:
    def __init__(self) -> None:
        self.bits = 0.0
        self.delays: defaultdict[int, float] = defaultdict(float)
        """Bits delivered by their delay in frames, rounded from 1000 up so that it stays small."""
        self._batches: deque[tuple[int, float]] = deque()

    def oldest(self, default: int) -> int:
        """The frame in which the oldest bit arrived."""
        return self._batches[0][0] if self._batches else default

    def admit(self, frame: int, bits: float, capacity: float) -> float:
        """Add what fits; return the bits that did not."""
        admitted = max(0.0, min(bits, capacity - self.bits))
        if admitted:
            self._batches.append((frame, admitted))
            self.bits += admitted
        return bits - admitted

    def serve(self, frame: int, bits: float) -> tuple[float, float]:
        """Deliver within `frame`; return the bits it had, and their total delay in frames."""
        served = waited = 0.0
        while self._batches and served < bits:
            arrival, batch = self._batches.popleft()
            if batch - (bits - served) > _DUST_BITS:
                self._batches.appendleft((arrival, batch - (bits - served)))
                batch, served = bits - served, bits
            else:
                served += batch
            delay = frame + 1 - arrival
            waited += batch * delay
            self.delays[round(delay, _DELAY_DIGITS - len(str(delay)))] += batch
        self._remove(served)
        return served, waited

    def expire(self, before: float) -> float:
        """Drop what arrived before that frame; return how many bits."""
        dropped = 0.0
        while self._batches and self._batches[0][0] < before:
            dropped += self._batches.popleft()[1]
        self._remove(dropped)
        return dropped

    def _remove(self, bits: float) -> None:
        self.bits = max(self.bits - bits, _DUST_BITS) if self._batches else 0.0
