"""The stages from correlators to energies and the report. They need only the results folder."""
