"""The rapopt command."""

import sys

import rapopt

if rapopt.__spec__ and rapopt.__spec__.origin is None:  # Python took a folder with no code for the package
    print(
        f"error: the folder {next(iter(rapopt.__path__))} hides this install; delete it. "
        "It is Numba's cache, which release 0.1 left behind.",
        file=sys.stderr,
    )
    sys.exit(2)
