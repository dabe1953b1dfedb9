"""What can be told of another code's modes on one slice."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lapht.device import Array, Device
from lapht.device.tensor import einsum
from lapht.extents import Lattice
from lapht.lattice.gauge import GaugeField
from lapht.lattice.laplacian import Laplacian


def distance_from_orthonormal(device: Device, modes: Array) -> tuple[float, float]:
    """Of modes [site, colour, n]: how far their overlaps are from the unit matrix, and their mean squared norm."""
    overlaps = device.download(einsum(device, "xcm*,xcn->mn", modes, modes))
    with np.errstate(invalid="ignore", over="ignore"):
        return float(abs(overlaps - np.eye(len(overlaps))).max()), float(overlaps.diagonal().real.mean())


def momentum_steps(device: Device, lattice: Lattice, modes: Array) -> NDArray:
    """[k, m, n]: V† exp(2πi x_k/L) V, which adds one unit of momentum along the axis k."""
    view = modes.reshape(*lattice[2::-1], *modes.shape[1:])
    planes = [device.download(einsum(device, f"zyxcm*,zyxcn->{axis}mn", view, view)) for axis in "xyz"]
    return np.array([np.tensordot(np.exp(2j * np.pi * np.arange(len(own)) / len(own)), own, 1) for own in planes])


def time_step(device: Device, links: NDArray, modes: Array, next_modes: Array) -> NDArray:
    """V†(t + 1) U4†(t) V(t), from the time links [site, row, column]."""
    moved = einsum(device, "xab*,xan->xbn", device.upload(links, modes.dtype), modes)
    return device.download(einsum(device, "xcm*,xcn->mn", next_modes, moved))


@dataclass(frozen=True)
class ModeSpectrum:
    values: NDArray  # of -Δ among the modes, ascending. For eigenvectors they are the Rayleigh quotients
    residual: float  # the largest part of -Δv that lies outside the modes


def spectrum_of(smeared: GaugeField, modes: NDArray) -> ModeSpectrum:
    """Of orthonormal modes [site, colour, n], with a field of their slice alone."""
    device, laplacian, count = smeared.device, Laplacian(smeared, range(1)), modes.shape[-1]
    padded = np.pad(modes.reshape(-1, count), [(0, 0), (0, -count % laplacian.width)])
    panels = padded.reshape(1, laplacian.rows, -1, laplacian.width).swapaxes(1, 2)
    vectors, images = device.upload(panels, laplacian.dtype), device.zeros(panels.shape, laplacian.dtype)
    laplacian.step(images, vectors, device.upload(np.array([[[1, 0, 0]]]), smeared.real), 0)
    matrix = device.download(einsum(device, "pxv*,qxw->pvqw", vectors[0], images[0]))
    einsum(device, "pxv,pvqw->qxw", vectors[0], device.upload(-matrix), out=images[0], add=True)
    outside = device.download(einsum(device, "pxv*,pxw->pvw", images[0], images[0])).diagonal(0, 1, 2).real
    values = np.linalg.eigvalsh(matrix.reshape(padded.shape[1], -1)[:count, :count].astype(complex))
    return ModeSpectrum(values, float(np.sqrt(outside.max())))
