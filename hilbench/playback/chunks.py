"""A long recording in overlapping chunks. They are the same for any number of jobs, and so are
the results."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor

from hilbench.dsp.frames import Frames, join_frames
from hilbench.dsp.payload import Payload
from hilbench.records.recording import Recording
from hilbench.schemes.protocol import Scheme

CHUNK_SAMPLES = 2**23
_ALIGNMENT = 2**12  # keeps every detector's grid of periods where it would be in one stream


def _decode(
    recording: Recording, scheme: Scheme, payload: Payload | None, own: range, overlap: int
) -> Frames:
    """Return the frames that start within ``own``. The lead-in lets the receiver fall into step."""
    receiver, first = scheme.receiver(payload), max(own.start - overlap, 0)
    parts, invalid_samples = [], 0
    for span in (range(first, own.start), own, range(own.stop, own.stop + overlap)):
        fed = [receiver.feed(block) for block in recording.blocks(span=span)]
        invalid_samples += sum(part.invalid_samples for part in fed if span is own)
        parts += fed
    frames = join_frames([*parts, receiver.finish()])
    frames.table["start"] += first
    frames.invalid_samples = invalid_samples
    starts = frames.table["start"]
    return frames.select(((starts >= own.start) | (own.start == 0)) & (starts < own.stop))


def decode_chunks(
    recording: Recording, scheme: Scheme, payload: Payload | None, jobs: int
) -> Iterator[tuple[int, Frames]]:
    """Yield, in order, how far the recording has been decoded and the frames that this added."""
    if scheme.framing().aligned:  # its frames are counted from the very first sample
        receiver, done = scheme.receiver(payload), 0
        for block in recording.blocks():
            done += len(block)
            yield done, receiver.feed(block)
        yield done, receiver.finish()
        return
    overlap = (scheme.longest_frame() // _ALIGNMENT + 4) * _ALIGNMENT
    size = max(CHUNK_SAMPLES, 16 * overlap)
    waiting: deque[tuple[int, Future[Frames]]] = deque()
    # The kernels release the GIL, so threads serve, and need no start-up.
    with ThreadPoolExecutor(jobs, "replay") as pool:
        try:
            for start in range(0, max(recording.samples, 1), size):
                own = range(start, min(start + size, recording.samples))
                waiting.append(
                    (own.stop, pool.submit(_decode, recording, scheme, payload, own, overlap))
                )
                if len(waiting) > jobs:
                    yield waiting[0][0], waiting.popleft()[1].result()
            while waiting:
                yield waiting[0][0], waiting.popleft()[1].result()
        finally:
            pool.shutdown(cancel_futures=True)
