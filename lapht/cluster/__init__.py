"""Where one configuration's work runs: Dask workers and batch queues. It is handed functions."""
