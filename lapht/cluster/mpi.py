"""MPI ranks that share one configuration. The first runs the command, and hands the others functions to call.

Every wait is polled, so that a rank leaves its core to the kernels, takes signals, and learns of another's failure.
"""

import os
import socket
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, TypeVar

from numpy.typing import NDArray

from lapht.errors import ComputationError, InputError
from lapht.ranks import Ranks

T = TypeVar("T")

FAILURES = (InputError, ComputationError, OSError, MemoryError)
"""After one of these the ranks can go on. Anything else ends them all."""
_OBJECT, _FORWARD, _BACKWARD, _FAILED = _KINDS = range(4)
_ROUNDS = 8000  # MPI promises 32,767 tags
_EAGER_SECONDS, _LONGEST_NAP, _GRACE_SECONDS = 2e-3, 0.02, 3.0
_LAUNCHERS = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
_VISIBLE_GPUS = ("CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "GPU_DEVICE_ORDINAL", "ZE_AFFINITY_MASK")


class _AbandonedError(BaseException):
    """Another rank has failed."""


def launched_ranks() -> int:
    """As the launcher tells it."""
    return next((int(own) for name in _LAUNCHERS if (own := os.environ.get(name, "")).isdigit()), 1)


def is_follower() -> bool:
    """Also where MPI has failed to start."""
    if world.cache_info().currsize:
        return not world().leads
    return any(os.environ.get(name, "0") != "0" for name in ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "SLURM_PROCID"))


@cache
def world() -> "MpiRanks":
    try:
        import mpi4py

        mpi4py.rc.thread_level = "funneled"
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        raise InputError(
            f"--mpi needs mpi4py and an MPI library ({str(error).splitlines()[0]}). Install lapht with its extra: "
            "pip install '/path/to/lapht[mpi]'"
        ) from None
    if MPI.COMM_WORLD.size == 1 < launched_ranks():
        raise InputError(
            f"{launched_ranks()} ranks were started, but each is alone: the launcher is not that of mpi4py's library, "
            f"{MPI.Get_library_version().split()[0]}. Use that library's mpiexec, or see docs/ranks.md"
        )
    return MpiRanks(MPI)


def _keep_to(cores: list[int]) -> None:
    """The launcher has not bound the ranks. Unbound, one wakes for a message on a core that another is using."""
    with suppress(AttributeError, OSError):
        os.sched_setaffinity(0, cores)


class MpiRanks(Ranks):
    def __init__(self, mpi: Any) -> None:
        super().__init__(mpi.COMM_WORLD.size, mpi.COMM_WORLD.rank)
        self._mpi, self._work, self._control = mpi, mpi.COMM_WORLD.Dup(), mpi.COMM_WORLD.Dup()
        self._round, self._has_told, self._sends = 0, False, list[Any]()
        cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
        own = (socket.gethostname(), [os.environ.get(name) for name in _VISIBLE_GPUS], cores)
        here = {rank: other for rank, other in enumerate(self._control.allgather(own)) if other[0] == own[0]}
        self.on_this_machine = len(here)
        self.seeing_these_gpus = [rank for rank, other in here.items() if other[1] == own[1]]
        threads = max(1, len(cores) // sum(bool(other[2] & cores) for other in here.values()))
        is_as_shared = os.environ.setdefault("POCL_MAX_PTHREAD_COUNT", str(threads)) == str(threads)
        if is_as_shared and 1 < len(here) <= len(cores) and all(other[2] == cores for other in here.values()):
            _keep_to(sorted(cores)[sorted(here).index(self.index) * threads :][:threads])

    def _tag(self, kind: int) -> int:
        """What a failed round has left behind must not reach the next."""
        return self._round % _ROUNDS * len(_KINDS) + kind

    @staticmethod
    def _poll(look: Callable[[], T], meanwhile: Callable[[], None] = lambda: None) -> T:
        start = time.monotonic()
        while not (found := look()):
            meanwhile()
            if (waited := time.monotonic() - start) < _EAGER_SECONDS and hasattr(os, "sched_yield"):
                os.sched_yield()
            else:
                time.sleep(min(waited / 50, _LONGEST_NAP))
        return found

    def listen(self) -> None:
        if self._work.Iprobe(tag=self._tag(_FAILED)):
            raise _AbandonedError

    def _discard(self) -> None:
        """A large message is not over for its sender until someone has taken it."""
        status = self._mpi.Status()
        for kind in _KINDS:
            if message := self._work.Improbe(tag=self._tag(kind), status=status):
                message.Recv(bytearray(status.Get_count(self._mpi.BYTE)))

    def _flush(self, meanwhile: Callable[[], None]) -> None:
        self._poll(lambda: self._mpi.Request.Testall(self._sends), meanwhile)
        self._sends.clear()

    def _receive(self, channel: Any, source: int, meanwhile: Callable[[], None]) -> Any:
        return self._poll(lambda: channel.improbe(source, self._tag(_OBJECT)), meanwhile).recv()

    def _gather(self, channel: Any, value: T, meanwhile: Callable[[], None]) -> list[T]:
        """Bruck's method: what each rank holds doubles with every step."""
        held = [value]
        while (step := len(held)) < self.count:
            self._sends.append(
                channel.isend(held[: self.count - step], (self.index - step) % self.count, self._tag(_OBJECT))
            )
            held = held + self._receive(channel, (self.index + step) % self.count, meanwhile)
        self._flush(meanwhile)
        return held[-self.index :] + held[: -self.index]

    def everyones(self, value: T) -> list[T]:
        return self._gather(self._work, value, self.listen)

    def funnel(self, pieces: Iterable[T]) -> Iterator[T] | None:
        if self.leads:
            return self._in_turns([iter(pieces), *map(self._pieces_of, range(1, self.count))])
        for piece in pieces:
            self._hand_over([piece])
        self._hand_over([])
        return None

    def _hand_over(self, piece: list) -> None:
        """It waits for the leader, so that pieces do not pile up there."""
        self._sends.append(self._work.issend(piece, 0, self._tag(_OBJECT)))
        self._flush(self.listen)

    def _pieces_of(self, rank: int) -> Iterator[Any]:
        while piece := self._receive(self._work, rank, self.listen):
            yield piece.pop()

    def _in_turns(self, sources: list[Iterator[T]]) -> Iterator[T]:
        while sources:
            self.listen()
            source = sources.pop(0)
            for piece in source:
                sources.append(source)
                yield piece
                break

    @contextmanager
    def swapping(self, sent: NDArray, received: NDArray) -> Iterator[None]:
        peers, tags = (
            [(self.index + step) % self.count for step in (-1, 1)],
            (self._tag(_FORWARD), self._tag(_BACKWARD)),
        )
        receipts = [self._work.Irecv(received[side].view("u1"), peers[side], tags[side]) for side in (0, 1)]
        self._sends += [self._work.Isend(sent[side].view("u1"), peers[side], tags[1 - side]) for side in (0, 1)]
        try:
            yield
            self._poll(lambda: self._mpi.Request.Testall(receipts), self.listen)
            self._flush(self.listen)
        except (_AbandonedError, *FAILURES):  # MPI must let go of the arrays before they are unmapped
            for receipt in filter(None, receipts):
                receipt.Cancel()
            self._give_up()
            self._poll(lambda: self._mpi.Request.Testall(receipts), self._discard)
            raise

    def _give_up(self) -> None:
        if not self._has_told:
            self._has_told = True
            self._sends += [self._work.Isend(b"", rank, self._tag(_FAILED)) for rank in range(self.count)]
        self._flush(self._discard)

    def _together(self, action: Callable[[], None]) -> list[BaseException | None]:
        """Each rank's failure. One that fails takes the others out of their waits."""
        failure: BaseException | None = None
        try:
            action()
        except (_AbandonedError, *FAILURES) as error:
            failure = None if isinstance(error, _AbandonedError) else error.with_traceback(None)
            self._give_up()
        failures = self._gather(self._control, failure, self._discard)
        self._round, self._has_told = self._round + 1, False
        return failures

    def _tell_others(self, order: object) -> None:
        self._sends += [self._control.isend(order, rank, self._tag(_FORWARD)) for rank in range(1, self.count)]
        self._flush(self._discard)

    def lead(self, own: Callable[[], None], theirs: Callable[[], None]) -> None:
        """Calls `own` while the others call `theirs`, and raises the first failure of any."""
        self._tell_others(theirs)
        failures = self._together(own)
        for rank, failure in enumerate(failures):
            if rank and failure and type(failure) in (InputError, ComputationError):
                failure.args = (f"on rank {rank}: {failure}",)
            if failure:
                raise failure

    def run(self, command: Callable[[], T]) -> T:
        """The leader calls it, and the others do what it hands them. All return or raise what it does."""
        try:
            result, failure = self._command(command) if self.leads else self._follow()
        except BaseException as error:  # a process that left quietly would wait for the others, and they for it
            from mpi4py.run import set_abort_status

            set_abort_status(error)
            is_cut_off = isinstance(error, self._mpi.Exception)
            if is_cut_off or not self.leads:  # the launcher or the leader may be about to end all, and to say so
                time.sleep(_GRACE_SECONDS)
            if is_cut_off:
                raise ComputationError("a rank has died or cannot be reached; run the card again") from None
            raise
        if failure:
            raise failure
        return result

    def _command(self, command: Callable[[], Any]) -> tuple[Any, BaseException | None]:
        outcome: tuple[Any, BaseException | None]
        try:
            outcome = command(), None
        except FAILURES as error:
            outcome = None, error
        self._tell_others(outcome)
        return outcome

    def _follow(self) -> tuple[Any, BaseException | None]:
        while callable(order := self._poll(lambda: self._control.improbe(0, self._tag(_FORWARD))).recv()):
            self._together(order)
        return order
