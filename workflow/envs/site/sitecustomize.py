"""./run moves the caller's PYTHONPATH here, to the end of the search path."""

import os
import sys

for folder in os.environ.get("PLAPEIG_PYTHONPATH", "").split(os.pathsep):
    if folder and os.path.abspath(folder) not in sys.path:
        sys.path.append(os.path.abspath(folder))
