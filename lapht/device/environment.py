"""What the OpenCL drivers need from their process, set up before they are loaded."""

import atexit
import importlib.util
import os
import platform
import shlex
import shutil
import sys
import tempfile
from functools import cache
from pathlib import Path

from lapht import progress
from lapht.errors import InputError

# PoCL asks for libgcc and libc, whose link-time files come with a compiler. Kernels need only memcpy and the like,
# which the loader finds in the running process.
_LINKER = """#!/bin/sh
for word; do shift; case "$word" in -l*) ;; *) set -- "$@" "$word";; esac; done
exec {zig} ld.lld "$@"
"""
_CONDA = "`conda install -c conda-forge pocl`"
_LONGEST_FOLDER = 700  # PoCL's paths end at 1,024 bytes
_LEAST_FREE_BYTES = 2**25


def driver_advice() -> str:
    """How to get one on this system."""
    if sys.platform == "win32":
        return "Install the GPU's driver from its vendor, or for the CPU `pip install intel-opencl-rt`"
    if sys.platform == "darwin":
        return f"macOS has a driver for its GPU, but none in a virtual machine. For the CPU, {_CONDA}"
    packaged = {"apt": "pocl-opencl-icd", "dnf": "pocl", "zypper": "pocl"}
    ways = ["`pip install 'pyopencl[pocl]'`"] * (platform.machine() == "x86_64")
    ways += [f"`{tool} install {package}`" for tool, package in packaged.items() if shutil.which(tool)]
    hiding = [name for name in ("OCL_ICD_VENDORS", "POCL_DEVICES") if name in os.environ]
    warning = f". {' and '.join(hiding)} may be hiding a driver; try without" * bool(hiding)
    return f"For a GPU install its vendor's driver, and for the CPU run {' or '.join([*ways, _CONDA])}{warning}"


@cache
def prepare() -> None:
    if sys.platform == "linux":
        _ensure_cache_folders()
        _ensure_linker()


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _fault_of(folder: Path) -> str | None:
    """Why compiled kernels cannot be kept in the folder and loaded from it."""
    if len(os.fsencode(folder)) > _LONGEST_FOLDER:
        return "its name is too long"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))  # a full quota shows only now
        disk = os.statvfs(folder)
    except OSError as error:
        return str(error.strerror).lower()
    if disk.f_flag & os.ST_NOEXEC:
        return "its disk is mounted noexec"
    return "its disk is full" if disk.f_blocks and disk.f_bavail * disk.f_frsize < _LEAST_FREE_BYTES else None


@cache
def scratch_folder() -> Path:
    """One from which programs can run. It lasts as long as this process."""
    places = [Path(own) for own in (os.environ.get("TMPDIR"), "/tmp", "/var/tmp", "/dev/shm", ".") if own]
    place = next((own for own in places if own.is_dir() and not _fault_of(own.absolute())), None)
    if place is None:
        raise InputError("there is no folder in which to compile kernels. Set TMPDIR to one that can be written to")
    folder = tempfile.mkdtemp(prefix="lapht-", dir=place.absolute())
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _ensure_cache_folders() -> None:
    """PoCL offers no device if it cannot write its cache, as on compute nodes with a read-only home."""
    if named := os.environ.pop("POCL_CACHE_DIR", None):
        if fault := _fault_of(Path(named)):
            progress.warn(f"POCL_CACHE_DIR is not used, since {named} cannot hold compiled kernels: {fault}")
        else:
            os.environ["POCL_CACHE_DIR"] = named
    # pyopencl keeps a cache of its own in the second.
    if fault := next(filter(None, (_fault_of(cache_folder() / own) for own in ("pocl/kcache", "pytools"))), None):
        if "POCL_CACHE_DIR" not in os.environ:
            progress.warn(
                f"{cache_folder()} cannot hold compiled kernels: {fault}. Each run compiles them anew, unless "
                "XDG_CACHE_HOME names another folder"
            )
        os.environ["XDG_CACHE_HOME"] = str(scratch_folder())


def _ensure_linker() -> None:
    """PoCL aborts the process unless `ld` on the PATH can link its kernels."""
    headers = any(Path("/usr").glob("lib*/libc.so")) or any(Path("/usr/lib").glob("*/libc.so"))
    if shutil.which("ld") and shutil.which("gcc") and headers:
        return
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        return
    (folder := scratch_folder() / "bin").mkdir()
    (folder / "ld").write_text(_LINKER.format(zig=shlex.quote(str(Path(package.origin).with_name("zig")))))
    (folder / "ld").chmod(0o700)
    os.environ["PATH"] = f"{folder}{os.pathsep}{os.environ.get('PATH', '')}"
