"""A pytest plugin that finds the checkout where an empty folder hides it.

Release 0.1 left Numba's cache in site-packages/rapopt, where it outlives `pip uninstall`. Python takes that folder for
the package, before an editable install. The checkout can't always go first on the path: it would hide a plain install,
and `rapopt.formulations` with it.
"""

import importlib.util
import os
import sys
from pathlib import Path

if (found := importlib.util.find_spec("rapopt")) and found.origin is None:
    sys.path.insert(0, root := str(Path(__file__).parent.parent))
    os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [root, os.environ.get("PYTHONPATH")]))
