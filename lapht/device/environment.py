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

# PoCL asks for libgcc and libc, whose link-time files come with a compiler. Kernels need only memcpy and the like,
# which the loader finds in the running process.
_LINKER = """#!/bin/sh
for word; do shift; case "$word" in -l*) ;; *) set -- "$@" "$word";; esac; done
exec {zig} ld.lld "$@"
"""


_CONDA = "`conda install -c conda-forge pocl`"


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
        _ensure_cache_folder()
        _ensure_linker()


def _scratch_folder() -> Path:
    folder = tempfile.mkdtemp(prefix="lapht-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))


def _ensure_cache_folder() -> None:
    """PoCL offers no device if it cannot write its cache, as on compute nodes with a read-only home."""
    folder = cache_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(_scratch_folder())


def _ensure_linker() -> None:
    """PoCL aborts the process unless `ld` on the PATH can link its kernels."""
    headers = any(Path("/usr").glob("lib*/libc.so")) or any(Path("/usr/lib").glob("*/libc.so"))
    if shutil.which("ld") and shutil.which("gcc") and headers:
        return
    package = importlib.util.find_spec("ziglang")
    if package is None or package.origin is None:
        return
    linker = _scratch_folder() / "ld"
    linker.write_text(_LINKER.format(zig=shlex.quote(str(Path(package.origin).with_name("zig")))))
    linker.chmod(0o700)
    os.environ["PATH"] = f"{linker.parent}{os.pathsep}{os.environ.get('PATH', '')}"
