"""One module for each kind of evaluation, each with its `TASK`."""
