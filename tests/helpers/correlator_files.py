"""Correlators as other programs and people save them, and reading them as a card does."""

import json
import tomllib
from pathlib import Path

import h5py
import numpy as np

from lapht.card.measurement import Channel
from lapht.measure.imported import read_channel

from synthetic import noisy

COMPOUND = np.dtype([("re", "<f8"), ("im", "<f8")])

# tests/data/sigmond_bins.* were written by sigmond's own `BinsPutHandler`, from these labels and `sigmond_value`.
SIGMOND_MATRICES = {
    "rho": [
        "BL{pion P=(0,-1,2) A1p_1 LSD_12 D1}",
        "BL{isotriplet_pion_pion A1p_1 CG_1 [P=(0,-1,0) A2m SS_1] [P=(0,0,2) A2m TSD_0]}",
        "GI{isotriplet S=0 P=(0,-1,2) A1p_1 my_operator 7}",
    ],
    "scalar": ["BL{glueball P=(0,0,0) A1gp_1 TrEig}", "BL{eta P=(0,0,0) A1gp_1 SD_2}"],
    "baryon": ["BL{xi P=(0,0,0) Hg_3 TDT_29}"],
    "averaged": ["GI{isodoublet S=-1 PSQ=2 B1 ROT 0}"],
    "tetraquark": ["BL{tqsudu2m P=(0,0,0) A1g_1 QDX_3 D3}"],
}


def sigmond_value(t, sink, source):
    """On six bins."""
    return np.exp(-0.3 * t) * (1 + (sink == source) + 0.01 * np.arange(6) ** 2 + 0.1j * (source - sink))


def pion(count=12, times=10, seed=0):
    return noisy(np.exp(-0.3 * np.arange(times)), np.random.default_rng(seed), count)


def read(file, **keys):
    return read_channel(Path(), Channel(file=str(file), **keys))


def single(file, **keys):
    """[configuration, t]"""
    return read(file, **keys).values[:, :, 0, 0]


def numbers_of(channel):
    return [str(own) for own in channel.record.members or ()]


def write_hadrons(path, correlators):
    """By gamma matrix."""
    with h5py.File(path, "w") as file:
        for n, (gamma, values) in enumerate(correlators.items()):
            group = file.create_group(f"meson/meson_{n}")
            group["corr"] = np.asarray(values, complex).view(COMPOUND)
            group.attrs.update({key: np.array([gamma.encode()]) for key in ("gamma_snk", "gamma_src")})


def pasted(lapht, *words):
    """By channel, the raw correlators of the card that `lapht inspect` prints, saved in another folder."""
    text, card = lapht("inspect", *words).out, lapht.folder / "elsewhere" / "card.toml"
    assert json.loads(lapht("inspect", *words, "--json").out)["card"] == text
    card.parent.mkdir(exist_ok=True)
    card.write_text(text)
    lapht("check", card)
    channels = tomllib.loads(text)["channels"]
    return {name: read_channel(card.parent, Channel(**keys)).values for name, keys in channels.items()}
