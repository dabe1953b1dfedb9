"""The contraction of a whole correlation matrix like those of a real study."""

import numpy as np

from lapht.bench.fields import random_array
from lapht.bench.tensors import timed_flops
from lapht.bench.timing import Timing
from lapht.device import Device
from lapht.laph.contraction import Contraction
from lapht.operators.levels import free_levels, parse_particles, parse_sector
from lapht.operators.model import Options
from lapht.operators.resolve import resolve
from lapht.wick.diagrams import FORWARD, SAME_TIME
from lapht.wick.dilution import DilutionScheme
from lapht.wick.network import SLICE, SOURCE
from lapht.wick.plan import RAW, MatrixPlan, Sampling, index_extent

_TIMES, _MODES, _OPERATORS = 32, 112, 50
# Roughly those of the paper's ensemble with 390 MeV pions.
_MASSES = ["pion=0.069", "kaon=0.097", "eta=0.103", "rho=0.16", "eta T1um=0.162", "kstar=0.175", "phi T1um=0.2"]


def rho_channel() -> MatrixPlan:
    """Twenty single hadrons, and the lowest thirty pairs."""
    labels = [f"pion P=(0,0,0) T1up_1 {shape}_*" for shape in ("SD", "DDL")]
    levels = sorted(free_levels(parse_sector("isotriplet T1up_1", 0), parse_particles(_MASSES), 24, 3.44, 0.4, [2]))
    labels += [label for level in levels for label in level.operators]
    operators = [operator for label in labels for operator in resolve(label, Options())][:_OPERATORS]
    schemes = {FORWARD: DilutionScheme.parse("TF,SF,LI8"), SAME_TIME: DilutionScheme.parse("TI16,SF,LI8")}
    return MatrixPlan({RAW: [operators]}, Sampling(schemes, None, 1, _TIMES, _MODES))


def contraction(device: Device) -> Timing:
    plan, dtype = rho_channel(), np.dtype(np.complex64)
    engine, entries = Contraction(device, dtype, plan.network, plan.tensors), np.zeros(plan.entries, complex)
    tensors = {
        family: random_array(device, (len(own), *(index_extent(line, _MODES) for line in family.lines)))
        for family, own in plan.tensors.items()
    }

    def sweep() -> None:
        source = engine.run(SOURCE, {}, tensors)
        for _ in range(_TIMES):
            engine.add(entries, engine.run(SLICE, source, tensors), tensors, {"light": 1, "strange": 1})

    work = f"{len(plan.operators)} operators of I = 1 T1u+, LI8, {_TIMES} times, one assignment of noises"
    return timed_flops(device, work, sweep, 1)
