"""Ctrl-C ends a command within about a second, whatever it is doing.

Python's own handler is not enough: Dagster replaces it, libraries turn its exception into others, and it
waits for long calls and for threads. Every write is atomic, so the process may end at any point.
"""

import os
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Thread

GRACE_SECONDS = 0.7
_COMMAND_ENDED = 0
_CLEAR_LINE_AND_SHOW_CURSOR = b"\r\x1b[2K\x1b[?25h"
_last_acts: list[Callable[[], None]] = []


@contextmanager
def ending_on_interrupt() -> Iterator[None]:
    """For the main thread. The exit code is 128 plus the signal's number, so 130 for Ctrl-C."""
    receiver, sender = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    watcher = Thread(target=_watch, args=[receiver], daemon=True)
    watcher.start()
    with receiver, sender:
        try:
            yield
        finally:
            leave_interrupts_to_command()
            sender.send(bytes([_COMMAND_ENDED]))
            watcher.join()


def leave_interrupts_to_command() -> None:
    signal.set_wakeup_fd(-1)


@contextmanager
def before_forced_exit(act: Callable[[], None]) -> Iterator[None]:
    """Call `act`, from another thread, if an interrupt ends the process inside this block."""
    _last_acts.append(act)
    try:
        yield
    finally:
        _last_acts.remove(act)


def _watch(receiver: socket.socket) -> None:
    while (number := receiver.recv(1)[0]) not in (signal.SIGINT, signal.SIGTERM):
        if number == _COMMAND_ENDED:
            return
    try:
        terminal = _mute()
        # The command gets a moment to tidy up by itself.
        receiver.settimeout(GRACE_SECONDS)
        with suppress(TimeoutError):
            receiver.recv(1)
        for act in _last_acts.copy():
            tidying = Thread(target=act, daemon=True)
            tidying.start()
            tidying.join(GRACE_SECONDS)
        os.write(terminal, _CLEAR_LINE_AND_SHOW_CURSOR * os.isatty(terminal) + b"Stopped.\n")
    finally:
        os._exit(128 + number)


def _mute() -> int:
    """Whatever fails from here on fails because of the interrupt. Returns the real standard error."""
    terminal, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    for stream in (1, 2):
        os.dup2(nowhere, stream)
    return terminal
