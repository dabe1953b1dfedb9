"""The lattice's point group, little groups and their irreps, and isospin. No device and no files."""
