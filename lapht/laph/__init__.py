"""The stochastic LapH method: modes, noise and dilution, quark lines, hadron tensors and their contraction."""
