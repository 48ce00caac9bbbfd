"""One job for each input file, and the worker processes and Dask clusters that run many."""
