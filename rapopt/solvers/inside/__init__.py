"""What runs inside the worker process. To start quickly it imports no more of rapopt than `solvers.interface`."""
