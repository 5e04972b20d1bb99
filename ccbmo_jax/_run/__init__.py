"""Running any solver: the request, the loop, devices, checkpoints and the report."""
