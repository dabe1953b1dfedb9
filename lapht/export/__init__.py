"""Results out of a folder, in the layouts of docs/results.md."""
