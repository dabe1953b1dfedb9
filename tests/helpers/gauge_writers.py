"""Gauge files as other programs write them, site by site and apart from lapht's own readers and writers."""

import io
import struct

import numpy as np

from lapht.formats import ildg
from lapht.formats.gauge_file import GaugeHeader

import dense
from support import lattice_of


def as_ildg(links):
    file = io.BytesIO()
    ildg.write(file, GaugeHeader(lattice_of(links), 0, 0, 0), links)
    return file.getvalue()


def as_nersc(links, rows=3, bits=64, order="BIG", checksum=True):
    numbers = np.ascontiguousarray(links[..., :rows, :]).view(float).astype(f"f{bits // 8}")
    keys = {"DATATYPE": "4D_SU3_GAUGE" + "_3x3" * (rows == 3), "FLOATING_POINT": f"IEEE{bits}{order}"}
    keys |= {f"DIMENSION_{mu + 1}": n for mu, n in enumerate(lattice_of(links))}
    if checksum:
        keys["CHECKSUM"] = f"{sum(numbers.view('u4').ravel().tolist()) % 2**32:x}"
    header = "".join(f"{key} = {value}\n" for key, value in keys.items())
    body = numbers.astype(numbers.dtype.newbyteorder(">" if order == "BIG" else "<"))
    return f"BEGIN_HEADER\n{header}END_HEADER\n".encode() + body.tobytes()


def as_milc(links, order="<"):
    words, sums = links.astype("c8").view("u4").ravel(), [0, 0]
    for position, word in enumerate(words.tolist()):
        for which, turn in enumerate((position % 29, position % 31)):
            sums[which] ^= (word << turn | word >> 32 - turn) & 0xFFFFFFFF
    header = struct.pack(f"{order}5i64si2I", 20103, *lattice_of(links), b"today", 0, *sums)
    return header + words.astype(f"{order}u4").tobytes()


def as_ddalphaamg(links):
    return struct.pack("<4id", *links.shape[:4], 3 * dense.plaquette(links)) + links[..., ::-1, :, :].tobytes()


def as_openqcd(links):
    x, y, z, t = lattice_of(links)
    parts = [struct.pack("<4id", t, x, y, z, 3 * dense.plaquette(links))]
    for site in np.ndindex(t, x, y, z):
        for axis, mu in enumerate((3, 0, 1, 2) if sum(site) % 2 else ()):
            behind = np.subtract(site, np.eye(4, dtype=int)[axis])
            parts += [links[own[0], own[3], own[2], own[1], mu].tobytes() for own in (site, behind)]
    return b"".join(parts)


WRITERS = {
    "ildg": as_ildg,
    "milc": as_milc,
    "milc big-endian": lambda links: as_milc(links, ">"),
    "openqcd": as_openqcd,
    "ddalphaamg": as_ddalphaamg,
} | {
    f"nersc {rows} {bits} {order}": lambda links, own=(rows, bits, order): as_nersc(links, *own)
    for rows in (2, 3)
    for bits in (32, 64)
    for order in ("BIG", "LITTLE")
}


def lime(records):
    """From (type, content)."""
    return b"".join(
        struct.pack(">IHHQ128s", 0x456789AB, 1, 0, len(content), kind.encode()) + content + bytes(-len(content) % 8)
        for kind, content in records
    )


def as_plain_ildg(links, rows=None, bits=64, **tags):
    """Of any group, and with only the `tags` that are not None."""
    extents = dict(zip(("lx", "ly", "lz", "lt"), lattice_of(links), strict=True))
    tags = {"field": f"su{links.shape[-1]}gauge", "rows": rows, "precision": bits} | extents | tags
    text = "".join(f"<{name}>{value}</{name}>" for name, value in tags.items() if value is not None)
    data = links[..., :rows, :].astype(f">c{bits // 4}").tobytes()
    return lime([("ildg-format", f"<ildgFormat>{text}</ildgFormat>".encode()), ("ildg-binary-data", data)])


WRITERS |= {
    "ildg two rows": lambda links: as_plain_ildg(links, 2),
    "ildg two rows single": lambda links: as_plain_ildg(links, 2, 32),
    "ildg two rows unstated": lambda links: as_plain_ildg(links[..., :2, :], precision=None),
    "nersc as Grid's IEEE64": lambda links: as_nersc(links, order="LITTLE").replace(b"IEEE64LITTLE", b"IEEE64"),
}
