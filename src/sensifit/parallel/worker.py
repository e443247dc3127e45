"""A worker process: receives a function, then answers one task at a time."""

import os
import pickle
import sys
import threading
import traceback
from multiprocessing.connection import Connection

import cloudpickle

from sensifit.parallel.job import WorkerError, unpack


def _exit_with_parent() -> None:
    """The parent holds standard input open and never writes to it, however it comes to end."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _packed_error(error: Exception) -> bytes:
    report = "In a worker process:\n" + "".join(traceback.format_exception(error))
    error.add_note(report)
    try:
        packed: bytes = cloudpickle.dumps((False, error))
        pickle.loads(packed)
    except Exception:
        return pickle.dumps((False, WorkerError(report)))
    return packed


def serve(descriptor: int) -> None:
    """Replies (True, None) when ready, then (True, answer) to each task, or (False, exception)."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    connection = Connection(descriptor)
    try:
        packed = connection.recv_bytes()
        try:
            job = unpack(packed)
        except Exception as error:
            connection.send_bytes(_packed_error(error))
            return
        connection.send((True, None))
        while True:
            task = connection.recv()
            try:
                reply = cloudpickle.dumps((True, job(task)))
            except Exception as error:
                reply = _packed_error(error)
            connection.send_bytes(reply)
    except (EOFError, OSError):  # the parent has gone
        return
