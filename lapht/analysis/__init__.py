"""From correlators to energies. No device.

Resampled quantities have the sample as their first axis: sample 0 is the whole ensemble, the others its resamplings.
"""
