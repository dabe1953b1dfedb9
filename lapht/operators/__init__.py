"""From labels to the coefficients of hadron operators. No device and no files."""
