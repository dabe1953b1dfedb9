"""Ensembles of correlators whose levels are known."""

import numpy as np

TIMES = np.arange(32)


def chain(rng, shape, memory=0.0, axis=0):
    """Unit Gaussians whose correlation along the axis is memory ** distance."""
    values = np.moveaxis(rng.normal(size=shape), axis, 0)
    for i in range(1, len(values)):
        values[i] = memory * values[i - 1] + np.sqrt(1 - memory**2) * values[i]
    return np.moveaxis(values, 0, axis)


def noisy(curve, rng, count=200, size=0.02, memory=0.0):
    """[configuration, t], with neighbouring times correlated."""
    white = chain(rng, (count, len(curve) + 2), memory)
    return curve * (1 + size * (white[:, 2:] + white[:, 1:-1] + 0.3 * white[:, :-2]))


def matrix(rng, energies, overlaps, count=100, size=0.02, memory=0.0, times=16):
    """[configuration, t, sink, source]. The noise is not Hermitian, mixes the levels, and outlasts their signal."""
    energies, t = np.array(energies), np.arange(times)[:, None]
    white = chain(rng, (count, times, len(energies), len(energies)), memory)
    for i in range(1, times):
        white[:, i] = 0.7 * white[:, i - 1] + np.sqrt(0.51) * white[:, i]
    sizes = np.exp(-0.4 * energies * t)
    levels = np.exp(-energies * t)[..., None] * np.eye(len(energies)) + size * white * sizes[..., None] * sizes[:, None]
    return overlaps @ levels @ np.conj(overlaps).T


def gaussian_field(rng, energies, overlaps, vevs, count, extent=24, memory=0.0):
    """Correlators and vacuum values of operators that are sums of free fields in time, as a glueball's are measured."""
    frequencies = 2 * np.pi * np.arange(extent)[:, None] / extent
    power = np.sinh(energies) / (np.cosh(energies) - np.cos(frequencies))
    white = np.fft.fft(chain(rng, (count, extent, len(energies)), memory), axis=1)
    fields = vevs + np.fft.ifft(white * np.sqrt(power), axis=1).real @ np.transpose(overlaps)
    products = [np.einsum("csi,csj->cij", np.roll(fields, -t, 1), fields) / extent for t in range(extent)]
    return np.stack(products, 1), fields.mean(1)


def file_card(channels, fits, **sections):
    """Saves each channel's `values`, and its `vevs`, in the current folder."""
    entries = {}
    for i, (name, own) in enumerate(channels.items()):
        entries[name] = entry = dict(own) if isinstance(own, dict) else {"values": own}
        for key, source in (("file", "values"), ("vevs", "vevs")):
            if source in entry:
                np.save(f"{source}_{i}.npy", entry.pop(source))
                entry[key] = f"{source}_{i}.npy"
    return {"channels": entries, "fits": fits, **sections}


def fitted(lapht, values, fits, status=0, analysis=None, command="fit", **channel):
    """One channel `c`, with fits named f0, f1 and so on."""
    fits = [{"name": f"f{i}", "channel": "c"} | fit for i, fit in enumerate(fits)]
    return lapht.run(file_card({"c": {"values": values} | channel}, fits, analysis=analysis), command, status=status)


def moving_hadrons(rng, mass=0.2, xi=3.5, extent=24, count=60):
    """Channels and fits for a pion at four momenta, whose energies move together from one configuration to the next."""
    drift, channels, fits = 0.01 * rng.normal(size=(count, 1)), {}, []
    for n, momentum in enumerate([[0, 0, 0], [0, 0, 1], [0, 1, 1], [1, 1, 1]]):
        energy = np.sqrt(mass**2 + n * (2 * np.pi / extent / xi) ** 2)
        values = noisy(np.exp(-energy * TIMES), rng, count, 0.003) * (1 - drift * TIMES)
        channels[f"pion_{n}"] = {"values": values, "momentum": momentum}
        fits.append({"name": f"pion({n})", "channel": f"pion_{n}", "range": [2, 9], "scan": [2, 3]})
    return channels, fits


def rho_study(rng, irreps=10, levels=4):
    """A card with a pion, and so many levels in each of so many irreps."""
    pions, fits = moving_hadrons(rng, count=40)
    frames = {(0, 0, 0): ["T1up"], (0, 0, 1): ["A1p", "Ep"], (0, 1, 1): ["A1p", "B1p", "B2p"]}
    frames |= {(1, 1, 1): ["A1p", "Ep"], (0, 0, 2): ["A1p", "Ep"]}
    channels = {}
    for (x, y, z), irrep in [(momentum, irrep) for momentum, own in frames.items() for irrep in own][:irreps]:
        square = x * x + y * y + z * z
        at_rest = 0.415 + 0.03 * np.arange(levels) + 0.01 * rng.random(levels)
        energies = np.sqrt(at_rest**2 + square * (2 * np.pi / 24 / 3.5) ** 2)
        values = matrix(rng, energies, np.eye(levels) + 0.2 * rng.normal(size=(levels, levels)), 40, 0.004)
        name = f"{'π' if irrep == 'Ep' else 'ρ'} {irrep}({square})"
        channels[name] = {"values": values, "symmetry": f"isotriplet P=({x},{y},{z}) {irrep}"}
    shared = {"gevp": {"t0": 2, "td": 5}, "range": [3, 9], "scan": [3, 4]}
    fits.append({"channel": list(channels), "level": list(range(levels))} | shared)
    return file_card(pions | channels, fits, analysis={"extent": 24, "xi": 3.5, "hadrons": {"pion": "pion(0)"}})
