"""Worker processes on this machine. Threads spend much of a heavy stage waiting for each other in Python.

They talk over their standard streams, so they end with the run however it ends. Unlike those of
`multiprocessing`, they do not run the caller's script again.
"""

import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, cast

from feeder_pipeline.pipeline.workers.base import Workers
from feeder_pipeline.pipeline.workers.shipping import Packer, Parcel, Shipment, compute, unpack

_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Or else glibc hands each large temporary array back to the system, and pays for its pages again.
    "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(256 << 20),
}
PIPE_BYTES = 1 << 20
_LOST = (OSError, EOFError, pickle.UnpicklingError)


@contextmanager
def open_processes(count: int) -> Iterator[Workers]:
    packer, parcels, idle = Packer(), dict[str, bytes](), SimpleQueue[_Worker]()
    workers = [_Worker(parcels) for _ in range(count)]
    for worker in workers:
        idle.put(worker)

    def run(shipment: Shipment) -> Any:
        worker = idle.get()
        try:
            return unpack(worker.compute(shipment))
        finally:
            idle.put(worker)

    def submit(task: Callable[[], Any]) -> Future[Any]:
        shipment = packer.pack(task)
        parcels.update(shipment.new_parcels)
        return couriers.submit(run, shipment)

    couriers = ThreadPoolExecutor(count)
    try:
        yield Workers(count, submit)
    finally:
        couriers.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.dismiss()
        couriers.shutdown()
        for worker in workers:
            worker.close()


class _Worker:
    def __init__(self, parcels: dict[str, bytes]) -> None:
        self._parcels, self._dismissed = parcels, False
        self._start()

    def compute(self, shipment: Shipment) -> bytes:
        """A lost process is replaced, and only a task that ends a second one fails."""
        for _ in range(2):
            with suppress(*_LOST):
                return self._exchange(shipment)
            if self._dismissed:
                raise CancelledError
            code = self.close()
            self._start()
        raise ChildProcessError(
            f"its worker process ended twice (code {code}). Memory may be short: try workers = 1 in study.toml."
        )

    def dismiss(self) -> None:
        self._dismissed = True
        self._process.kill()

    def close(self) -> int:
        with suppress(OSError), self._process:
            self._process.kill()
        return self._process.wait()

    def _start(self) -> None:
        self._sent: set[str] = set()
        start = partial(
            subprocess.Popen,
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ENVIRONMENT | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        try:
            self._process = start(pipesize=PIPE_BYTES)
        except PermissionError:
            # Linux rations large pipes.
            self._process = start()

    def _exchange(self, shipment: Shipment) -> bytes:
        requests, answers = cast(tuple[IO[bytes], IO[bytes]], (self._process.stdin, self._process.stdout))
        new = {name: self._parcels[name] for name in shipment.needs if name not in self._sent}
        pickle.dump((shipment.task, new), requests, protocol=5)
        requests.flush()
        self._sent.update(new)
        return cast(bytes, pickle.load(answers))


def _serve() -> None:
    # Ctrl-C reaches the whole group, and it is the run's to handle.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    requests, answers, parcels = sys.stdin.buffer, sys.stdout.buffer, dict[str, Parcel]()
    sys.stdout = sys.stderr
    with suppress(EOFError):
        while True:
            task, new = pickle.load(requests)
            for name in list(new):
                parcels[name] = partial(list, pickle.loads(new.pop(name)))
            pickle.dump(compute(task, parcels), answers, protocol=5)
            answers.flush()


if __name__ == "__main__":
    _serve()
