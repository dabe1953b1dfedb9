"""The results folder: HDF5 files named by their inputs, written whole or not at all."""
