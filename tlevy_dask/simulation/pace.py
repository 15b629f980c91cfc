"""How much work makes a task: enough to spare the scheduler, and little enough to spread a run."""

TASK_SECONDS = 20.0  # at most
_SCHEDULER_SECONDS = 0.008  # allowed for each task: a few times what a scheduler and client take
_TASKS_PER_THREAD = 16  # where there is that much work, so that all end together ...
_FEWEST_PER_THREAD = 2  # ... or down to this many, where the scheduler could not keep up
_FEWEST_THREADS = 4  # are planned for, since a cluster may grow


class Pace:
    """The time that a unit of work has taken in the latest tasks."""

    def __init__(self) -> None:
        self.units = self.seconds = 0.0  # with weights that fade, so that compiling is forgotten

    def note(self, units: int, seconds: float) -> None:
        """Take in a task that has ended."""
        self.units, self.seconds = self.units / 2 + units, self.seconds / 2 + seconds

    def size(self, total: int, threads: int) -> int:
        """The units of one task in a run of ``total``; 1 until a task has been timed."""
        rate, share = self.units / max(self.seconds, 1e-9), total / max(threads, _FEWEST_THREADS)
        crowd = threads - _FEWEST_THREADS  # a scheduler always keeps up with so few
        needed = min(rate * crowd * _SCHEDULER_SECONDS, share / _FEWEST_PER_THREAD)
        return max(int(min(max(share / _TASKS_PER_THREAD, needed), rate * TASK_SECONDS)), 1)
