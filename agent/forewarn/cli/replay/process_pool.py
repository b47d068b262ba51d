"""Runs independent jobs in processes of their own, and prints their output whole and in order."""

import multiprocessing
import os
import signal
import sys
import tempfile
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from multiprocessing.connection import wait
from pathlib import Path
from typing import NamedTuple, TextIO

import click

from forewarn.cli.shared.output import ERROR_PREFIX, exit_on_bad_input, print_note

_STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class Job(NamedTuple):
    """A function that prints its results, and the name to put before its notes and errors."""

    name: str
    run: Callable[[], None]


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def run_in_processes(jobs: Sequence[Job], limit: int) -> None:
    """Runs the jobs, up to `limit` at a time. If any fails, it exits once the others have ended.

    The processes are forked, so they share what has been read so far. No thread may be running.
    """
    previous_handler = signal.signal(signal.SIGTERM, _exit_on_signal)
    try:
        with tempfile.TemporaryDirectory(prefix="forewarn-") as folder:
            processes = [_JobProcess(job, Path(folder, str(n))) for n, job in enumerate(jobs)]
            codes = _run_and_print(processes, limit)
    finally:
        signal.signal(signal.SIGTERM, previous_handler)
    if failures := set(codes) - {0}:
        sys.exit(2 if failures == {2} else 1)


class _JobProcess(multiprocessing.context.ForkProcess):
    """A job's process. Its output waits in two files until the jobs before it are printed."""

    def __init__(self, job: Job, output: Path) -> None:
        super().__init__(name=job.name)
        self._job = job
        self.code: int | None = None
        """The exit code, once `finish` has been called."""
        self._stdout, self._stderr = output.with_suffix(".out"), output.with_suffix(".err")

    def run(self) -> None:
        # Ctrl-C reaches every process. Only the parent acts on it, so each job is stopped once.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
        with (
            _open(self._stdout) as stdout,
            _open(self._stderr) as stderr,
            redirect_stdout(stdout),
            redirect_stderr(stderr),
            exit_on_bad_input(),
        ):
            self._job.run()

    def finish(self) -> None:
        """Notes the exit code, and frees the pipes, which would run out after 500 jobs."""
        self.join()
        self.code = self.exitcode
        self.close()

    def print_output(self) -> None:
        with _open(self._stderr) as notes, _open(self._stdout) as results:
            for note in notes:
                print_note(self._with_name(note.rstrip("\n")))
            while text := results.read(2**16):
                click.echo(text, nl=False)
        if self.code and self.code < 0:
            reason = signal.strsignal(-self.code)
            print_note(f"{ERROR_PREFIX}{self.name}: its process ended early ({reason})")

    def _with_name(self, note: str) -> str:
        prefix = ERROR_PREFIX if note.startswith(ERROR_PREFIX) else ""
        text = note.removeprefix(prefix)
        is_named = text.startswith(tuple(self.name + mark for mark in ":,/"))
        return note if is_named else f"{prefix}{self.name}: {text}"


def _open(path: Path) -> TextIO:
    """Opens a file of output at its start. It is created if the job never got as far as that."""
    path.touch()
    return path.open("r+", encoding="utf-8", errors="backslashreplace", newline="\n")


def _run_and_print(processes: Sequence[_JobProcess], limit: int) -> list[int | None]:
    """Returns the exit codes. However it ends, it leaves no process running."""
    waiting, unprinted = deque(processes), deque(processes)
    running: dict[object, _JobProcess] = {}
    codes = []
    try:
        while unprinted:
            while waiting and len(running) < limit:
                # A signal must not come between the start of a process and the note of it.
                signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
                try:
                    (process := waiting.popleft()).start()
                    running[process.sentinel] = process
                finally:
                    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOP_SIGNALS)
            for sentinel in wait([process.sentinel for process in running.values()]):
                running.pop(sentinel).finish()
            while unprinted and unprinted[0].code is not None:
                unprinted[0].print_output()
                codes.append(unprinted.popleft().code)
    finally:
        for process in running.values():
            process.terminate()
        for process in running.values():
            process.join()
    return codes


def _exit_on_signal(number: int, _frame: object) -> None:
    """Exits by an exception, so that unfinished files are removed on the way out."""
    signal.signal(number, signal.SIG_IGN)  # a second signal would cut that short
    sys.exit(128 + number)
