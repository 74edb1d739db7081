"""One module a benchmark. Each has `run()`, which yields `Figure` rows."""
