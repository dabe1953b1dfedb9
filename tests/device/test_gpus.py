"""Every program, compiled for a GPU of each maker. `.ci/gpus` installs the compilers."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from lapht.device.runtime import _source
from lapht.resources import KERNELS

TOOLS = Path(__file__).parents[2] / ".venv/gpus"
LIBCLC = TOOLS / "debian/usr/lib/clc"

# A program gets those of these macros that it uses and does not define.
SIZES = {"LANES": 16, "WIDTH": 1, "PACK": 1, "STREAM": 0, "NARROW": 0, "FACES": 0}
OWN_SIZES = {
    "device/contract": {"TILE_M": 4, "BLOCK_M": 32, "BLOCK_N": 16, "BLOCK_K": 16},
    "laph/fourier": {"TILE_A": 1, "VECTORS": 1, "RUN": 1, "LONGEST": 32},
    "lattice/laplacian": {"WIDTH": 8},
    "solvers/aggregates": {"VECTORS": 24},
    "solvers/coarse": {"N": 48, "ROWS": 6},
    "solvers/deflation": {"MODES": 48},
    "solvers/eigensolver": {"WIDTH": 8},
    "solvers/resident_gmres": {"MOST": 64},
}
# Further builds, each with some macros changed. NARROW needs doubles.
VARIANTS = {
    "device/trial": [{"NARROW": 1}],
    "generate/molecular": [{"NARROW": 1}],
    "lattice/dirac": [{"FACES": 1}, {"FACES": 1, "NARROW": 1}],
    "lattice/transfer": [{"NARROW": 1}],
    "solvers/eigensolver": [{"NARROW": 1}],
}
# These alone may use scratch memory. They run once for a field and a mass.
COLD = {"lattice/dirac_setup": {"build_clover"}}

PROGRAMS = sorted(
    path.relative_to(KERNELS).with_suffix("").as_posix()
    for path in KERNELS.rglob("*.cl")
    if re.search(r"^\s*(KERNEL|(__)?kernel)\b", path.read_text(), re.MULTILINE)
)


def run(*command, **environment):
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def clang(file, options, library, *target):
    """`-Werror=undef` finds a switch that the tables above lack."""
    linked = ("-Xclang", "-mlink-builtin-bitcode", "-Xclang", LIBCLC / library)
    out = ("-S", "-o", file.with_suffix(".s"))
    return run("clang-19", "-x", "cl", "-O3", "-Werror=undef", *options, *target, *linked, *out, file)


def amd(file, options):
    """Each of the three gives the bytes of scratch memory, with spills, for each kernel."""
    target = ("--target=amdgcn-mesa-mesa3d", "-mcpu=gfx90a", "-nogpulib", "-Rpass-analysis=kernel-resource-usage")
    report = clang(file, options, "gfx90a-amdgcn-mesa-mesa3d.bc", *target)
    return {name: int(size) for name, size in re.findall(r"Name: (\w+).*?ScratchSize \S+ (\d+)", report, re.DOTALL)}


def nvidia(file, options):
    clang(file, options, "nvptx64--nvidiacl.bc", "--target=nvptx64-nvidia-nvcl", "-march=sm_80")
    ptxas = TOOLS / "nvidia/cuda_nvcc/bin/ptxas"
    report = run(ptxas, "-v", "-arch=sm_80", "-o", file.with_suffix(".cubin"), file.with_suffix(".s"))
    return {name: int(size) for name, size in re.findall(r"properties for (\w+)\s+(\d+) bytes stack", report)}


def intel(file, options):
    (ocloc,), (library,) = (list(TOOLS.glob(f"debian/**/{name}")) for name in ("bin/ocloc", "libocloc.so"))
    files = ("-file", file, "-out_dir", file.parent, "-output", "built", "-output_no_suffix", "--format", "zebin")
    run(ocloc, "compile", *files, "-options", " ".join(options), "-device", "dg2-g10", LD_LIBRARY_PATH=library.parent)
    (built,) = (path for path in file.parent.glob("built*") if path.suffix in ("", ".bin"))
    notes = re.search(rb"\nkernels:.*?\n(?=\S)", built.read_bytes(), re.DOTALL)[0].decode()
    return {
        own.split()[0]: sum(map(int, re.findall(r"usage: +(?:private|spill_fill|single)_space\s+size: +(\d+)", own)))
        for own in notes.split("\n  - name:")[1:]
    }


TARGETS = {
    "amd-single": (amd, 0),
    "amd-double": (amd, 1),
    "nvidia-single": (nvidia, 0),
    "nvidia-double": (nvidia, 1),
    "intel-single": (intel, 0),  # Arc has no doubles
}


def scratch(target, text, defines, folder):
    compiler, double = TARGETS[target]
    (file := folder / "program.cl").write_text(text)
    defines = defines | {"DOUBLE": double, "VECTORISED": 0, "GROUP_SIZE": 64}
    return compiler(file, ["-cl-std=CL1.2", *(f"-D{macro}={value}" for macro, value in defines.items())])


def variants(program, text, double):
    code = re.sub("//.*", "", text)
    used = set(re.findall(r"\w+", code)) - set(re.findall(r"#define (\w+)", code))
    sizes = {macro: value for macro, value in SIZES.items() if macro in used} | OWN_SIZES.get(program, {})
    changes = [own for own in VARIANTS.get(program, []) if double or not own.get("NARROW")]
    return [sizes | own for own in [{}, *changes]]


@pytest.mark.gpus
@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("program", PROGRAMS)
def test_hot_kernels_stay_in_registers(program, target, tmp_path):
    text = _source(f"{program}.cl", set())
    for defines in variants(program, text, TARGETS[target][1]):
        found = scratch(target, text, defines, tmp_path)
        assert found
        spilled = {kernel: size for kernel, size in found.items() if size and kernel not in COLD.get(program, ())}
        assert not spilled, f"bytes of scratch memory with {defines}: {spilled}"


@pytest.mark.gpus
@pytest.mark.parametrize("target", TARGETS)
def test_each_compiler_reports_arrays_and_spills(target, tmp_path):
    text = """#include "device/common.cl"
    KERNEL plain(global real *x) { x[get_global_id(0)] *= 2; }
    KERNEL array(global real *x, global const uint *order) {
        real held[999];
        ROLLED for (int i = 0; i < 999; ++i) held[order[i]] = x[i + get_global_id(0)];
        x[get_global_id(0)] = held[order[get_global_id(0)]];
    }
    KERNEL spill(volatile global real *x) {
        real held[600];
        UNROLL for (int i = 0; i < 600; ++i) held[i] = x[get_global_id(0)];
        UNROLL for (int i = 0; i < 600; ++i) x[get_global_id(0)] = held[i];
    }""".replace('#include "device/common.cl"', _source("device/common.cl", set()))
    found = scratch(target, text, {}, tmp_path)
    assert {kernel: size > 0 for kernel, size in found.items()} == {"plain": False, "array": True, "spill": True}


def test_every_file_is_a_program_or_part_of_one():
    seen = set()
    for program in PROGRAMS:
        _source(f"{program}.cl", seen)
    assert seen == {path.relative_to(KERNELS).as_posix() for path in KERNELS.rglob("*.cl")}
    assert {*OWN_SIZES, *VARIANTS, *COLD} <= set(PROGRAMS)
