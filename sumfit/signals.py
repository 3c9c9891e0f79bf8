"""How a command that runs until it is told to stop hears Ctrl-C and SIGTERM."""

import signal
import threading

_STOPS = (signal.SIGINT, signal.SIGTERM)


def interrupt_on_signal() -> None:
    for number in _STOPS:
        signal.signal(number, signal.default_int_handler)


def stop_on_signal() -> threading.Event:
    """A second signal ends the process at once, which ledgers and checkpoints survive."""
    stopping = threading.Event()

    def note(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # Setting it here could wait for a lock that the interrupted code holds.
        threading.Thread(target=stopping.set).start()

    for number in _STOPS:
        signal.signal(number, note)
    return stopping


def wait_for(stopping: threading.Event) -> None:
    # Once polars is loaded, a signal no longer interrupts a blocking wait.
    while not stopping.wait(0.1):
        pass
