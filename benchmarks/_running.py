"""Run one benchmark in a new process, so that neither its memory nor its failure touches the others."""

import inspect
import multiprocessing
import os
from collections.abc import Iterator
from importlib import import_module
from multiprocessing.connection import Connection

from benchmarks._measure import Result
from benchmarks._setup import Refused, Setup


def results_of(name: str, setup: Setup) -> Iterator[Result]:
    """The benchmark's results as they come. Raises `Refused` if it does not reach its end."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_run, args=(name, setup, sender))
    process.start()
    sender.close()
    try:
        while isinstance(message := receiver.recv(), Result):
            yield message
    except EOFError:
        message = "its process failed"
    finally:
        process.join(30)
        process.kill()
    if message:
        raise Refused(message)


def _run(name: str, setup: Setup, sender: Connection) -> None:
    import dask
    from numcodecs import blosc

    os.set_inheritable(sender.fileno(), False)
    module = import_module(f"benchmarks.{name}")
    if not getattr(module, "ALL_CORES", False):
        dask.config.set(scheduler="synchronous")
        blosc.use_threads = False
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    try:
        for result in (
            module.run(setup) if "setup" in inspect.signature(module.run).parameters else module.run()
        ):
            sender.send(result)
    except Refused as reason:
        sender.send(str(reason))
    else:
        sender.send(None)
