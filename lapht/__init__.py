"""Hadron spectroscopy in lattice QCD by the stochastic LapH method.

The public interface is the `lapht` command, its run cards and its files. The modules of this package are internal.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
