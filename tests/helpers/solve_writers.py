"""Other codes' modes and quark lines, written from the layouts in docs/solved.md and with none of lapht's code.

Modes are [t, n, z, y, x, colour]. A propagator is V†M⁻¹V in the Dirac-Pauli basis, as [t, spin, n, t0, spin, n].
"""

import struct

import numpy as np

from support import DATA

DEGRAND_ROSSI = np.array([[0, 1, 0, 1], [-1, 0, -1, 0], [0, -1, 0, 1], [1, 0, -1, 0]]) / np.sqrt(2)
BONN = np.kron([[1, -1], [1, 1]], np.eye(2)) / np.sqrt(2)


def reference():
    """The modes and the light perambulator of the dense calculation, as EasyDistillation lays them out."""
    return tuple(np.load(DATA / "solved" / f"cfg_100.{name}.npy") for name in ("eigenvector", "light"))


def propagator(perambulator):
    by_sink = np.array([np.roll(own, t0, 0) for t0, own in enumerate(perambulator)])
    return np.einsum("ac,stcdmn,bd->tamsbn", DEGRAND_ROSSI, by_sink, DEGRAND_ROSSI)


def write_easydistillation(folder, modes, perambulator, number=100):
    folder.mkdir(exist_ok=True)
    np.save(folder / f"cfg_{number}.eigenvector.npy", np.ascontiguousarray(modes))
    np.save(folder / f"cfg_{number}.light.npy", np.ascontiguousarray(perambulator))
    return {"format": "easydistillation", "eigenvectors": "cfg_*.eigenvector.npy", "light": "cfg_*.light.npy"}


def owners(word, size):
    kind, count = word[0], int(word[1:])
    return np.arange(size) * count // size if kind in "BN" else np.arange(size) % count


def z4(seed, *shape):
    return np.exp(0.25j * np.pi * (2 * np.random.default_rng(seed).integers(4, size=shape) + 1))


def write_bonn(folder, modes, lines, noises, dilution, number=1000):
    """Noises are [t, n, spin], and the dilution is of time, mode and spin, as in ("B2", "I2", "F4")."""
    times, count = modes.shape[:2]
    (folder / "ev").mkdir(parents=True, exist_ok=True)
    for t, own in enumerate(modes):
        own.transpose(0, 3, 2, 1, 4).astype("<c16").tofile(folder / "ev" / f"eigenvectors.{number:04}.{t:03}")
    phases = np.exp(-1j * np.pi * np.subtract.outer(range(times), range(times)) / times)
    theirs = np.einsum("ts,ca,tcmsdn,db->tmasnb", phases, BONN, lines, BONN, optimize=True)
    masks = [np.eye(int(word[1:]))[owners(word, size)] for word, size in zip(dilution, (times, count, 4), strict=True)]
    time, mode, spin = ((word[0], int(word[1:])) for word in dilution)
    name = "Tso{}{:04}.Vso{}{:04}.Dso{}{}".format(*time, *mode, *spin)
    name += f".TsiF{times:04}.SsiF{modes[0, 0, ..., 0].size:04}.DsiF4.CsiF3.smeared0.{number:05}"
    for index, noise in enumerate(noises):
        (own := folder / "light" / f"cnfg{number:04}" / f"rnd_vec_{index:02}").mkdir(parents=True, exist_ok=True)
        noise.astype("<c16").tofile(own / f"randomvector.rndvecnb{index:02}.u.nbev{count:04}.{number:04}")
        solved = np.einsum("tmasnb,snb,sp,nq,br->tmapqr", theirs, noise, *masks, optimize=True)
        solved.astype("<c16").tofile(own / f"perambulator.rndvecnb{index:02}.u.{name}")
    return {"format": "bonn", "eigenvectors": "ev/*", "light": "light/*/*/*"}


def write_keyed(path, identifier, tags, records, order="<", checksums=False):
    """quda_laph's container. The records are written in the order given, and the index in that of their keys."""
    header = "<Header>" + "".join(f"<{tag}>{value}</{tag}>" for tag, value in tags.items()) + "</Header>"
    body, offsets, trailer = (
        b"NY"[checksums:][:1] + struct.pack(f"{order}i", len(header)) + header.encode(),
        {},
        b"\0" * 4 * checksums,
    )
    for key, value in records.items():
        offsets[key] = 8 + len(body)
        body += struct.pack(f"{order}Q", len(value)) + value + trailer
    keys = sorted(offsets)
    index = struct.pack(f"{order}QQ{len(keys)}I{len(keys)}Q", len(keys), 4, *keys, *map(offsets.get, keys))
    start = (b"L" if order == "<" else b"B") + identifier.ljust(32).encode() + struct.pack(f"{order}Q", 8 + len(body))
    path.write_bytes(start + body + index + trailer + b"E")


def write_quda_laph(folder, modes, lines, source_times, order="<", by_time=False, parts=1):
    """With `parts`, the source modes are shared out among so many files."""
    folder.mkdir(exist_ok=True)
    (times, count), extents = modes.shape[:2], modes.shape[4:1:-1]
    tags = {"ConfigNumber": 7, "NumberLaphEigvecs": count}

    def field(values, *extents):
        return (
            struct.pack(f"{order}{len(extents) + 2}I", len(extents), *extents, 48)
            + values.astype(f"{order}c16").tobytes()
        )

    for t in range(times * by_time):
        records = {n: field(modes[t, n], *extents) for n in range(count)}
        write_keyed(folder / f"ev_time.{t}", "Laph--SmearedQuarkTimeFile", tags | {"TimeSlice": t}, records, order)
    for n in range(count * (not by_time)):
        records = {n: field(modes[:, n], *extents, times)}
        write_keyed(folder / f"ev_level.{n}", "Laph--SmearedQuarkLevelFile", tags | {"Level": n}, records, order)
    for suffix, (position, spin, part) in enumerate(np.ndindex(len(source_times), 4, parts)):
        t0, sign = source_times[position], (1, 1, -1, -1)[spin]
        records = {
            n << 17 | t << 2 | a: struct.pack(f"{order}i", count)
            + (sign * lines[t, a, :, t0, spin, n]).astype(f"{order}c16").tobytes()
            for n in range(part, count, parts)[::-1]
            for t, a in np.ndindex(times, 4)
        }
        own = tags | {"TimeBC": "antiperiodic", "SourceTime": t0, "SourceSpin": spin + 1, "NumSpinComponents": 4}
        write_keyed(folder / f"peram.{suffix}", "Laph--QuarkPeramb", own, records, order, checksums=by_time)
    return {"format": "quda_laph", "eigenvectors": "ev_*", "light": "peram.*"}
