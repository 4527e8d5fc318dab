"""Runs each measurement in a process of its own, and keeps the results in a file.

A file of results is a JSON object a line. A run skips what its file already has, so it resumes.
"""

import argparse
import json
import math
import multiprocessing
import resource
import sys
import time
from contextlib import contextmanager
from multiprocessing.connection import wait
from pathlib import Path

from threadpoolctl import threadpool_limits


def arguments(description, name):
    """A parser with the options that all long benchmarks share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--output", type=Path, default=Path("results") / f"{name}.jsonl")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time, at most one a core")
    parser.add_argument("--seconds", type=float, default=10.0, help="the time limit of one run")
    parser.add_argument("--match", default="", help="only instances whose name has this text")
    return parser


def load(path):
    """The results so far, by (instance, tool)."""
    lines = path.read_text().splitlines() if path.exists() else []
    return {(row["instance"], row["tool"]): row for row in map(json.loads, lines)}


@contextmanager
def timed():
    """Gives a dictionary that holds the block's "seconds" and "cpu_seconds" once it has ended."""
    times, wall, cpu = {}, time.perf_counter(), time.process_time()
    yield times
    times.update(seconds=time.perf_counter() - wall, cpu_seconds=time.process_time() - cpu)


def peak_megabytes():
    """The most memory that this process has had resident, its libraries included."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def _child(connection, measure):
    with threadpool_limits(1):
        try:
            connection.send(measure())
        except Exception as error:
            message = f"{type(error).__name__}: {error}"
            connection.send({"status": "error", "message": message[:200]})


def run_all(tasks, path, jobs, patience):
    """`tasks` maps (instance, tool) to a function that returns a dictionary.

    A process that dies, or is still running after `patience` seconds, counts as "crashed".
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    done = load(path)
    pending = [key for key in tasks if key not in done][::-1]
    processes, running = multiprocessing.get_context("fork"), {}
    while pending or running:
        while pending and len(running) < jobs:
            key, (receiver, sender) = pending.pop(), processes.Pipe(duplex=False)
            process = processes.Process(target=_child, args=(sender, tasks[key]))
            process.start()
            sender.close()
            running[receiver] = (key, process, time.monotonic() + patience)
        ready = wait(list(running), timeout=1.0)
        for receiver, (key, process, limit) in list(running.items()):
            if receiver in ready or time.monotonic() > limit:
                row = {"instance": key[0], "tool": key[1], **_receive(receiver, receiver in ready)}
                process.kill()
                process.join()
                del running[receiver]
                with path.open("a") as file:
                    print(json.dumps(row), file=file)
                print(f"{len(pending):5d} left  {key[0]} {key[1]}: {row['status']}", flush=True)
    return {key: row for key, row in load(path).items() if key in tasks}


def _receive(receiver, is_ready):
    try:
        return receiver.recv() if is_ready else {"status": "crashed"}
    except EOFError:
        return {"status": "crashed"}


def shifted_geometric_mean(values, shift=0.1):
    return math.exp(sum(math.log(value + shift) for value in values) / len(values)) - shift


def table(header, rows):
    """As Markdown."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines) + "\n"
