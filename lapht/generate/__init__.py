"""Making gauge ensembles."""
