"""One user's bits, first in, first out."""

from collections import defaultdict, deque

_DUST_BITS = 1e-6  # what rounding leaves of a batch that was sent whole


class Queue:
    """Bits that arrive before the frame `first_counted` belong to the warm-up."""

    def __init__(self, first_counted: int = 0) -> None:
        self.bits = 0.0
        self.delays: defaultdict[int, float] = defaultdict(float)
        """Bits delivered by their delay in frames, rounded to three digits to keep it small."""
        self.warmup_delays: defaultdict[int, float] = defaultdict(float)
        self.first_counted, self._warmup_bits = first_counted, 0.0
        self._batches: deque[tuple[int, float]] = deque()

    @property
    def counted_bits(self) -> float:
        """Those queued that are not of the warm-up."""
        if not self._batches or self._batches[0][0] >= self.first_counted:
            return self.bits
        return self.bits - self._warmup_bits if self._batches[-1][0] >= self.first_counted else 0.0

    def oldest(self, default: int) -> int:
        """The frame in which the oldest bit arrived."""
        return self._batches[0][0] if self._batches else default

    def admit(self, frame: int, bits: float, capacity: float) -> float:
        """Add what fits; return the bits that did not."""
        admitted = bits if bits <= capacity - self.bits else max(capacity - self.bits, 0.0)
        if admitted:
            self._batches.append((frame, admitted))
            self.bits += admitted
            if frame < self.first_counted:
                self._warmup_bits += admitted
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
            delays = self.delays if arrival >= self.first_counted else self.warmup_delays
            delays[delay if delay < 1000 else round(delay, 3 - len(str(delay)))] += batch
        self._remove(served)
        return served, waited

    def expire(self, frame: int, before: float) -> tuple[float, float, float]:
        """Drop what arrived before that frame.

        Returns the bits, those of them that count, and the delay in frames that these would have
        had in all if `frame` had delivered them.
        """
        dropped = counted = waited = 0.0
        while self._batches and self._batches[0][0] < before:
            arrival, batch = self._batches.popleft()
            dropped += batch
            if arrival >= self.first_counted:
                counted, waited = counted + batch, waited + batch * (frame + 1 - arrival)
        self._remove(dropped)
        return dropped, counted, waited

    def _remove(self, bits: float) -> None:
        if self._warmup_bits:  # they leave first
            self._warmup_bits = max(self._warmup_bits - bits, 0.0)
        self.bits = max(self.bits - bits, _DUST_BITS) if self._batches else 0.0
