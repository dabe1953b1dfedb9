"""Making the PoCL that pip installs compile for a processor that it knows.

Its LLVM 14 names the processor from a table of 2021. It calls AMD's Zen 5 "generic", for which nothing compiles, and
Intel's Raptor Lake and later an Atom, on which LLVM aborts. It gives Zen 4 half of its vector width. PoCL finds the
vector width and its built-in library from the processor's features, and those are right. So where the name is at
odds with the width, it is replaced by the oldest processor of that width.
"""

import ctypes
from contextlib import suppress
from pathlib import Path
from typing import Any

# That release has no setting for the target, so the name is replaced in its record of the device. The offset holds
# for this one build, which the hash in the library's name identifies.
_LIBRARY, _VERSION, _TARGET_OFFSET = "libpocl-21062cec.so", "PoCL 3.0-rc2 ", 0x280

_AVX512 = "knl knm skylake-avx512 cascadelake cooperlake cannonlake icelake-client icelake-server tigerlake rocketlake"
_AVX2 = "haswell broadwell skylake alderlake bdver4 znver1 znver2 znver3"
_AVX = "sandybridge ivybridge btver2 bdver1 bdver2 bdver3"
_FLOATS = dict.fromkeys(f"{_AVX512} sapphirerapids".split(), 16) | dict.fromkeys(f"{_AVX2} {_AVX}".split(), 8)


def target_for(name: str, floats: int, has_avx2: bool) -> str:
    """`name` is what LLVM takes the processor for, and `floats` what one of its vectors really holds."""
    if name != "generic" and _FLOATS.get(name, 4) == floats:
        return name
    return {16: "skylake-avx512", 8: "haswell" if has_avx2 else "sandybridge"}.get(floats, "x86-64")


def retarget(device: Any) -> str:
    """Call it before anything is compiled. Returns the target, or nothing for another driver's device."""
    if _VERSION not in device.platform.version or not _is_loaded():
        return ""
    name, field = (
        device.version.rpartition("-linux-gnu-")[2],
        ctypes.c_char_p.from_address(device.int_ptr + _TARGET_OFFSET),
    )
    target = target_for(name, device.native_vector_width_float, "avx2" in _read("/proc/cpuinfo").split())
    if target != name and field.value == name.encode():
        duplicate = ctypes.CDLL(None).strdup  # PoCL owns the text
        duplicate.restype = ctypes.c_void_p
        field.value = duplicate(target.encode())
    return (field.value or b"").decode()


def _is_loaded() -> bool:
    """And is the only PoCL of its version, so that a device cannot be another build's."""
    import pyopencl as cl

    alike = [platform for platform in cl.get_platforms() if _VERSION in platform.version]
    return len(alike) == 1 and (Path(cl.__file__).parent / ".libs" / _LIBRARY).is_file()


def _read(path: str) -> str:
    with suppress(OSError), open(path, errors="replace") as file:
        return file.read(2**14)
    return ""
