"""What steps and messages cost, and so how much work to ask for at a time."""

from __future__ import annotations

import math
import time

ROUND_SECONDS = 0.25
"""The longest work that is planned where a checkpoint or Ctrl-C has to wait for it."""
_LONGEST_JOB_SECONDS = 4.0
"""Where they need not wait, a stop loses the jobs that are out."""
_PYTHON_SECONDS = 2e-4
"""About what the driver spends on a round, or on one more job in it."""
_JOB_SECONDS = 1e-3
"""A sweep's job, with its messages. Where every core has a worker, one of them pays for that."""


class Pace:
    def __init__(self, round_seconds: float = ROUND_SECONDS) -> None:
        self.round_seconds = round_seconds
        self.steps = self.kernel_steps = 0
        """For a jump process, the first counts ticks and the second jumps."""
        self.busy_seconds = 0.0
        self.step_seconds = 0.0
        """Of one replica on one worker, or 0 before the first."""
        self.message_seconds = 0.0
        """The time that a worker loses for each job."""
        self._messages = 0
        self._began = time.perf_counter()

    def note_steps(
        self, steps: int, seconds: float, jumps: int | None = None, *, typical: bool
    ) -> None:
        """Too few walkers to fill the lanes are not `typical`."""
        self.steps += steps
        self.kernel_steps += steps if jumps is None else jumps
        self.busy_seconds += seconds
        if steps and typical:
            cost = seconds / steps
            # A short call overstates the cost, so it moves the estimate little.
            is_lower = cost < self.step_seconds or not self.step_seconds
            weight = 1.0 if is_lower else min(0.5, 20 * seconds)
            self.step_seconds += weight * (cost - self.step_seconds)

    def note_message(self, seconds: float, out: int) -> None:
        """The average is over about as many jobs as are `out`."""
        self._messages += 1
        weight = 1 / min(self._messages, 4 + out)
        if seconds < self.message_seconds and self._messages > out:
            weight /= 6  # or jobs would shrink as soon as they had relieved a busy scheduler
        self.message_seconds += weight * (max(0.0, seconds) - self.message_seconds)

    def steps_in(self, seconds: float) -> int:
        """How many steps take so long on one worker."""
        return int(seconds / self.step_seconds) if self.step_seconds else 0

    def is_worth_sending(self, steps: int, workers: int, *, is_awaited: bool = True) -> bool:
        """A single worker gains no time, so it gets only work beside which a message is slight."""
        gain = steps * self.step_seconds * max(0.01, 1 - 1 / workers)
        delay = self.message_seconds if is_awaited else 0.0
        if not self._messages or gain >= delay + 2 * _PYTHON_SECONDS:
            return True
        self.message_seconds *= 0.99  # so that one slow message is not believed for ever
        return False

    def jobs_for(self, steps: int) -> int:
        """The number that balances the messages' cost against the wait for the last job."""
        if not self.step_seconds:
            return max(1, steps)
        cost = self.message_seconds + _PYTHON_SECONDS
        return 1 + int(math.sqrt(steps * self.step_seconds / cost / 2))

    def round_steps(self, wanted: float, workers: int) -> int:
        """About `wanted` steps, but neither all overhead nor too long to wait for."""
        least = self.steps_in(workers * (_PYTHON_SECONDS + 2 * self.message_seconds))
        return int(min(max(wanted, least), self.steps_in(workers * self.round_seconds)))

    def sweep_steps(self, use: float, jobs: int, job_seconds: float) -> int:
        """How much to add to the work of replicas that should be of `use` for so many more steps.

        Each sweep costs its messages, and the last few are wasted. The square root balances the
        two. Sweeps grow with the run, so that the number of messages hardly does.
        """
        # Not `steps_in`, which would round the overhead of a dear step down to nothing.
        overhead = jobs * (_JOB_SECONDS + self.message_seconds) / (self.step_seconds or math.inf)
        wanted = max(4 * overhead, math.sqrt(3 * overhead * use), use / 32)
        return int(min(wanted, self.steps_in(jobs * job_seconds)))

    def longest_job(self, can_be_left: bool) -> float:
        """In seconds. A job `can_be_left` if the run may stop without waiting for it."""
        if not can_be_left:
            return self.round_seconds
        affordable = min(_LONGEST_JOB_SECONDS, (time.perf_counter() - self._began) / 16)
        return max(self.round_seconds, affordable, 50 * self.message_seconds)
