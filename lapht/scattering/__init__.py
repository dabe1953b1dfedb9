"""From two-hadron energies to scattering amplitudes, after arXiv:1707.05817. Arrays only: no device and no files."""
