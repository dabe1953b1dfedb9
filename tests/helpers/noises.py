"""Averaging diluted estimates over noises."""

import shutil

import numpy as np

from lapht.laph import quarks
from lapht.wick.dilution import z4_noise

import dense
from support import card, write_field


def ensemble(copies):
    """One tiny field many times over; each copy gets other noise."""
    write_field("field_0", dense.random_su3(np.random.default_rng(7), (4, 4, 2, 2, 4), spread=0.2))
    for copy in range(1, copies):
        shutil.copy("field_0", f"field_{copy}")
    return {"files": [f"field_{copy}" for copy in range(copies)]}


def estimates(lapht, channels, dilution, copies, modes=4):
    """For each channel, the diluted estimates [copy, t, sink, source] and the exact matrix."""
    diluted, exact = (
        lapht.measure(
            card(
                channels,
                ensemble=ensemble(count),
                dilution=own | {"source_times": [1]},
                smearing={"eigenvectors": modes},
            )
        )
        for count, own in [(copies, dilution), (1, {})]
    )
    return {name: (diluted[name], exact[name][0]) for name in channels}


def balance_noise(monkeypatch, axes, patterns):
    """Make the mean over the copies the exact expectation value, where each projector holds two entries on an axis.

    The second entry changes sign from copy to copy. `patterns` gives each noise the bits of the copy's number that set
    its sign: if no set of one diagram's noises has bits that cancel, all cross terms drop out.
    """

    def balanced(stream, times, modes):
        _, _, copy, *noise = stream.split()
        axis = axes[noise[1]]
        values = z4_noise(" ".join(noise), times, modes)
        if (int(copy) & patterns[" ".join(noise)]).bit_count() % 2:
            second_half = np.moveaxis(values, axis, 0)[values.shape[axis] // 2 :]
            second_half *= -1
        return values

    monkeypatch.setattr(quarks, "z4_noise", balanced)
