"""Geometry, gauge fields, and the operators built from them: the Laplacian and the Dirac matrix."""
