"""The last stage of the pipeline, for runs that are computed at once: where the results go.

A `Destination` lives on the client. It says which jobs to run next, and takes in each result. An
estimate's destination merges moments in memory, and that of a store counts the chunks that its jobs
have written. `execution.feed` connects any destination to any Dask scheduler.
"""

from typing import Any, Protocol

Job = Any  # a small description of some work, such as the indices of a block; it must pickle


class Destination(Protocol):
    """Hands out jobs and takes in their results, so later jobs may depend on earlier results."""

    def take(self, room: int, threads: int, /) -> list[Job]:
        """Return up to ``room`` more jobs, for a scheduler with so many ``threads``.

        The run ends when this returns no job while none is under way.
        """

    def report(self, job: Job, result: Any, /) -> bool | None:
        """Take in a job that has ended. Return True if those under way are no longer needed."""
