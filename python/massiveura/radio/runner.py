"""A stream receiver at work beside its source: what the command and the blocks both run."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

import numpy as np

from massiveura.diagnosis import Diagnosis, Hint
from massiveura.radio.events import Event
from massiveura.radio.receiver import StreamReceiver

# Without samples for this long, a stream has paused. Chosen above the jitter of a USB radio's
# transfers; a pause that is none costs only a search.
PAUSE_SECONDS = 0.2
QUIET_SECONDS = 1.0  # chosen: a stream that stays away so long is diagnosed as if it had ended
_FRAMES_AHEAD = 16  # of a source that can wait; chosen to keep several threads decoding
_VALUES_AHEAD = 1 << 23  # chosen: bounds the memory of long frames on a large array

_log = logging.getLogger(__name__)


class Step(NamedTuple):
    """What a piece of work gave. `is_pause` says that no more will come for now."""

    events: Sequence[Event] = ()
    hint: Hint | None = None
    is_pause: bool = False


class StreamRunner:
    """Steps `receiver` in one thread while another feeds it, and asks `diagnosis` for hints.

    The source calls `wait_for_room` if it can wait, `feed`, and at last `end`. The work is done
    by whoever iterates over `steps`, or by the thread of `start`. Always `close` it.

    Args:
        length: The samples of a file. Its results must not depend on the clock, so it never
            pauses, and it is diagnosed at its end and at most once before.
    """

    def __init__(
        self, receiver: StreamReceiver, diagnosis: Diagnosis, length: int | None = None
    ) -> None:
        self._receiver, self._diagnosis, self._length = receiver, diagnosis, length
        config = receiver.config
        self.samples_ahead = min(
            _FRAMES_AHEAD * config.frame_samples, _VALUES_AHEAD / config.antennas
        )
        self._change = threading.Condition()
        self._worker: threading.Thread | None = None
        self._idle_at = self._paused_at = 0  # the stream's position when it last had no work
        self._has_ended = self._is_winding_down = self._is_over = self._has_looked = False

    def wait_for_room(self, timeout: float | None = None) -> bool:
        """Wait until fewer than `samples_ahead` are left to work on. False if none are wanted."""

        def has_room() -> bool:
            done = max(self._idle_at, self._receiver.status.sample)
            return self._is_over or self._receiver.position - done < self.samples_ahead

        with self._change:
            return self._change.wait_for(has_room, timeout) and not self._is_over

    def feed(self, samples: np.ndarray) -> None:
        """Take (time, antennas) samples, which need to stay valid only during the call."""
        self._receiver.announce(len(samples))
        self._diagnosis.observe(samples)
        self._receiver.feed(samples)
        self._notify()

    def end(self) -> None:
        """Say that no more samples will come. `steps` ends when it has worked through them all."""
        self._receiver.end()
        self._has_ended = True
        self._notify()

    def steps(self) -> Generator[Step, None, None]:
        """Work, or wait for samples, until the stream has ended or the runner is closed."""
        try:
            while not self._is_over:
                has_ended = self._has_ended
                yield from self._work()
                if has_ended:
                    return
                if self._is_pause():
                    yield from self._pause()
        finally:
            self._halt()

    def start(self, deliver: Callable[[Step], None], fail: Callable[[Exception], None]) -> None:
        """Call `deliver` with each of `steps` in a new thread, and `fail` if anything raises."""

        def work() -> None:
            try:
                for step in self.steps():
                    deliver(step)
            except Exception as error:
                self._halt()
                fail(error)

        self._worker = threading.Thread(target=work, name="stream runner", daemon=True)
        self._worker.start()

    def wind_down(self, timeout: float) -> bool:
        """Pause now, and wait for all that was fed to be delivered. False if time ran out."""
        self._is_winding_down = True
        self._notify()
        with self._change:
            return self._change.wait_for(
                lambda: self._is_over or self._paused_at == self._receiver.position, timeout
            )

    def join(self) -> None:
        """After `end`: wait for the thread of `start` to deliver the last step."""
        if self._worker is not None:
            self._worker.join()

    def close(self) -> None:
        """End the work after its current step. The receiver can go on in another runner."""
        self._halt()
        self.join()
        self._diagnosis.close()

    def _work(self) -> Generator[Step, None, None]:
        receiver, has_worked = self._receiver, True
        while has_worked and not self._is_over:
            position = receiver.position
            has_worked = receiver.step()
            if not has_worked:
                self._idle_at = position
            self._notify()
            events = receiver.take_events()
            self._diagnosis.note(events)
            yield Step(events)
            if hint := self._hint(is_idle=not has_worked):
                yield Step(hint=hint)

    def _hint(self, is_idle: bool) -> Hint | None:
        """The receiver gets its own try at the samples first."""
        status = self._receiver.status
        has_tried = status.sample > self.samples_ahead
        if self._length is None:
            return self._diagnosis.poll() if is_idle or has_tried else None
        is_in_trouble = has_tried and status.has_trouble and not self._diagnosis.is_decoding
        if self._has_looked or not is_in_trouble or 2 * status.sample > self._length:
            return None
        _log.debug("a signal is not decoding by sample %d: diagnosing it now", status.sample)
        self._has_looked = True
        return self._diagnosis.prove()

    def _is_pause(self) -> bool:
        """Wait for samples, and return whether they stayed away."""
        with self._change:
            self._change.wait_for(
                lambda: self._is_winding_down or self._has_news(self._idle_at),
                PAUSE_SECONDS if self._length is None else None,
            )
        return not self._has_news(self._idle_at)

    def _pause(self) -> Generator[Step, None, None]:
        position = self._idle_at  # samples that come meanwhile need a pause of their own
        _log.debug("the stream has paused at sample %d: working through what came", position)
        self._receiver.pause()
        yield from self._work()
        yield Step(is_pause=True)
        self._paused_at, quiet_at = position, time.monotonic() + QUIET_SECONDS
        self._notify()
        while True:
            with self._change:
                if self._change.wait_for(lambda: self._has_news(position), PAUSE_SECONDS):
                    return
            if hint := self._diagnosis.poll(paused=time.monotonic() > quiet_at):
                yield Step(hint=hint, is_pause=True)

    def _has_news(self, position: int) -> bool:
        return self._receiver.position != position or self._has_ended or self._is_over

    def _halt(self) -> None:
        self._is_over = True
        self._notify()

    def _notify(self) -> None:
        with self._change:
            self._change.notify_all()
