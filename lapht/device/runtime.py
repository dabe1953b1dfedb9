"""Building programs for a device, and moving data."""

import os
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapht.device.array import Array, dense_axes
from lapht.device.drivers import DeviceInfo, cl, find_devices
from lapht.device.memory import ask_for_huge_pages
from lapht.errors import ComputationError, InputError
from lapht.resources import KERNELS

_HUGE_BYTES = 2**22


@contextmanager
def driver_errors() -> Iterator[None]:
    """Any call may be the one at which a driver reports that it has run out of something."""
    try:
        yield
    except cl.Error as error:
        raise ComputationError(f"the OpenCL driver reports: {error}. `lapht check` shows the memory needed") from None


def _source(name: str, seen: set[str]) -> str:
    """A kernel file with its includes spliced in: drivers disagree on include paths that hold spaces."""
    if name in seen:
        return ""
    seen.add(name)
    text = (KERNELS / name).read_text(encoding="utf-8")
    return re.sub(r'^#include "(.+)"$', lambda match: _source(match[1], seen), text, flags=re.MULTILINE)


class Program:
    """The kernels of one file, built for one precision.

    Python ints are passed as `uint`, floats as `real`, and tuples as `int4`. An Array passes its whole buffer:
    kernels that take views have an offset argument.
    """

    def __init__(self, device: "Device", program: Any, real: np.dtype) -> None:
        self._device = device
        self._program = program
        self._real = real.type
        self._kernels: dict[str, Any] = {}

    def run(self, kernel: str, count: int, *arguments: object) -> None:
        """Run a kernel whose FOR_EACH loop covers `count` items."""
        self.run_groups(kernel, self._device.groups_for(count), self._device.group_size, *arguments)

    def run_groups(self, kernel: str, groups: int, group_size: int, *arguments: object) -> None:
        if kernel not in self._kernels:
            self._kernels[kernel] = cl.Kernel(self._program, kernel)
            # With the types declared, a launch is ten times quicker.
            self._kernels[kernel].set_scalar_arg_dtypes(list(map(self._scalar_type, arguments)))
        self._kernels[kernel](self._device.queue, (groups * group_size,), (group_size,), *map(_value, arguments))

    def _scalar_type(self, argument: object) -> object:
        if isinstance(argument, Array):
            return None
        if isinstance(argument, tuple):
            return cl.cltypes.int4
        return np.uint32 if isinstance(argument, int) else self._real if isinstance(argument, float) else type(argument)


def _value(argument: object) -> object:
    if isinstance(argument, Array):
        return argument.buffer
    return cl.cltypes.make_int4(*argument) if isinstance(argument, tuple) else argument


class Device:
    """One OpenCL device with an in-order queue.

    Kernels have two mappings. With `vectorised` (CPUs) a few work-items each loop over many sites and hold all
    sources in a vector. Without it (GPUs) neighbouring work-items hold neighbouring sources. LAPHT_MAPPING=gpu
    forces the second, so that it can be tested on a CPU.
    """

    def __init__(self, info: DeviceInfo) -> None:
        self.info, self._device = info, find_devices()[info]
        try:
            self._context = cl.Context([self._device])
            self.queue = cl.CommandQueue(self._context)
        except cl.Error as error:
            raise InputError(f"cannot open {self.info.name}: {error}. `lapht devices` lists the others") from None
        self._pool = cl.tools.MemoryPool(cl.tools.ImmediateAllocator(self.queue))
        self._advised: set[int] = set()
        self._most_idle: int | None = None
        self._programs: dict[tuple[object, ...], Program] = {}
        self.tables: dict[object, Any] = {}
        self.flops = 0
        """Floating-point operations of the tensor contractions so far, for benchmarks."""
        self.compute_units: int = self._device.max_compute_units
        width = self._device.native_vector_width_float
        self.vectorised = self.info.kind == "CPU" and width >= 4 and os.environ.get("LAPHT_MAPPING") != "gpu"
        self._vector_bytes = 4 * min(width, 16)
        self.group_size = 1 if self.vectorised else min(64, 1 << (self._device.max_work_group_size.bit_length() - 1))

    @property
    def widest(self) -> np.dtype:
        """The most precise real type that the device has."""
        return np.dtype(np.float64 if self.info.doubles else np.float32)

    def lanes(self, real: DTypeLike) -> int:
        """How many real numbers lie side by side to fill a vector register, or a coalesced access."""
        return self._vector_bytes // np.dtype(real).itemsize if self.vectorised else min(16, self.group_size)

    def groups_for(self, count: int, per_unit: int | None = None) -> int:
        most = self.compute_units * (per_unit or (16 if self.vectorised else 32))
        return max(1, min(most, -(-count // self.group_size)))

    def program(self, name: str, dtype: DTypeLike, **defines: int) -> Program:
        """`kernels/NAME.cl`, with `real` the precision of `dtype`."""
        real = np.zeros((), dtype).real.dtype
        key = (name, real, *sorted(defines.items()))
        if key not in self._programs:
            defines |= {"DOUBLE": real.itemsize == 8, "VECTORISED": self.vectorised, "GROUP_SIZE": self.group_size}
            options = ["-cl-std=CL1.2", "-w", *(f"-D{macro}={int(value)}" for macro, value in defines.items())]
            if self.info.target:  # PoCL's cache tells programs apart by their options, and not by this
                options.append(f"-DTARGET={self.info.target}")
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", cl.CompilerWarning)
                    built = cl.Program(self._context, _source(f"{name}.cl", set())).build(options)
            except cl.Error as error:
                raise ComputationError(f"{self.info.name} could not compile {name}.cl: {error}") from None
            self._programs[key] = Program(self, built, real)
        return self._programs[key]

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        kind = np.dtype(dtype)
        size = max(1, prod(shape)) * kind.itemsize
        # Kernels address elements with 32 bits.
        if size > self.info.largest_allocation or prod(shape) >= 2**32:
            raise InputError(
                f"an array of {size / 2**30:.2f} GiB is needed, but {self.info.name} allows "
                f"{self.info.largest_allocation / 2**30:.2f} GiB at most. Use a smaller lattice, fewer eigenvectors, "
                "coarser dilution or another device."
            )
        pooled = self._pool.managed_bytes
        try:
            # The pool rounds sizes up, which is wasteful for large arrays and may pass the device's limit.
            large = size > min(2**28, self.info.largest_allocation // 2)
            buffer = cl.Buffer(self._context, cl.mem_flags.READ_WRITE, size) if large else self._pool.allocate(size)
        except (cl.Error, MemoryError):
            raise ComputationError(f"{self.info.name} is out of memory; `lapht check` shows what is needed") from None
        if self._most_idle is not None and (large or self._pool.managed_bytes > pooled):
            if self._pool.managed_bytes - self._pool.active_bytes > self._most_idle:
                self.release_memory()
            elif large:  # one that was dropped is freed only when its kernels are done
                self.finish()
        if size >= _HUGE_BYTES and self.info.kind == "CPU" and (large or buffer.int_ptr not in self._advised):
            self._advise(buffer, size)
        return Array(buffer, kind, dense_axes(tuple(shape)))

    def _advise(self, buffer: Any, size: int) -> None:
        """A CPU's buffers are the process's own memory, and mapping one shows where it is."""
        view, _ = cl.enqueue_map_buffer(self.queue, buffer, cl.map_flags.WRITE_INVALIDATE_REGION, 0, (size,), np.uint8)
        ask_for_huge_pages(view.ctypes.data, size)
        view.base.release(self.queue)
        self._advised.add(buffer.int_ptr)

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> Array:
        array = self.empty(shape, dtype)
        self.clear(array)
        return array

    def clear(self, array: Array) -> None:
        words = array.size * array.dtype.itemsize // 4
        self.program("device/memory", np.float32).run("clear", words, array, np.uint64(words))

    def copy(self, target: Array, source: Array) -> None:
        """Copy between dense arrays."""
        size = source.dtype.itemsize
        offsets = {"src_offset": source.offset * size, "dst_offset": target.offset * size}
        cl.enqueue_copy(self.queue, target.buffer, source.buffer, byte_count=source.size * size, **offsets)

    def upload(self, values: NDArray, dtype: DTypeLike | None = None) -> Array:
        host = np.ascontiguousarray(values, dtype)
        array = self.empty(host.shape, host.dtype)
        self.write(array, host)
        return array

    def write(self, array: Array, values: NDArray) -> None:
        """Into a dense array."""
        if array.size:
            host = np.ascontiguousarray(values, array.dtype).reshape(array.shape)
            cl.enqueue_copy(self.queue, array.buffer, host, dst_offset=array.offset * array.dtype.itemsize)

    def download(self, array: Array) -> NDArray:
        if not array.is_dense:
            raise ValueError("only dense arrays can be downloaded")
        host = np.empty(array.shape, array.dtype)
        if host.size:
            cl.enqueue_copy(self.queue, host, array.buffer, src_offset=array.offset * array.dtype.itemsize)
        return host

    @contextmanager
    def mapped(self, read: Array, written: Array) -> Iterator[tuple[NDArray, NDArray]]:
        """Two whole dense arrays in the host's memory, once the kernels before are done. A CPU copies nothing."""
        into, out = (
            cl.enqueue_map_buffer(self.queue, own.buffer, flags, 0, own.shape, own.dtype, is_blocking=own is read)[0]
            for own, flags in [(written, cl.map_flags.WRITE_INVALIDATE_REGION), (read, cl.map_flags.READ)]
        )
        try:
            yield out, into
        finally:
            for view in (out, into):
                view.base.release(self.queue)

    def convert(self, array: Array, dtype: DTypeLike) -> Array:
        """A dense array in the other precision or, if it has that already, itself."""
        if array.dtype == dtype:
            return array
        out, reals = self.empty(array.shape, dtype), 1 + (array.dtype.kind == "c")
        extent = (np.uint64(reals * array.offset), np.uint64(reals * array.size))
        self.program("device/memory", np.float64).run(
            "narrow" if out.dtype < array.dtype else "widen", array.size, out, array, *extent
        )
        return out

    def finish(self) -> None:
        self.queue.finish()

    @contextmanager
    def keeping_idle(self, most_bytes: int) -> Iterator[None]:
        """A dropped buffer waits for another array of its size. Within this, only so many bytes of them do."""
        outer, self._most_idle = self._most_idle, most_bytes
        try:
            yield
        finally:
            self._most_idle = outer

    def release_memory(self) -> None:
        """Return unused buffers to the system, so that one stage's peak does not add to the next one's."""
        self.finish()
        self._pool.free_held()
        self._advised.clear()
