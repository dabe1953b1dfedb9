"""Hadron spectroscopy in lattice QCD by the stochastic LapH method.

The public interface is the `lapht` command, its run cards and its files. The modules of this package are internal.
"""

from lapht.version import __version__

__all__ = ["__version__"]
