"""`python -m plapeig.study STEP JSON...` calls a function of `steps` with the JSON objects as its arguments."""

import json
import logging
import sys
from pathlib import Path

from plapeig import parallel
from plapeig.errors import InputError
from plapeig.study import steps

parallel.prepare_process()
logging.basicConfig(format="plapeig: %(message)s")
logging.getLogger("plapeig").setLevel(logging.INFO)
arguments = {name: value for text in sys.argv[2:] for name, value in json.loads(text).items()}
arguments["output"] = {name: Path(path) for name, path in arguments["output"].items()}
try:
    getattr(steps, sys.argv[1])(**arguments)
except InputError as error:
    print(f"plapeig: error: {error}", file=sys.stderr)
    sys.exit(2)
