"""`python leaping.py FILE ARGUMENTS` runs Forewarn with FILE's seconds added to the wall clock."""

import sys
import time
from pathlib import Path

from forewarn.cli import main

if __name__ == "__main__":
    offset, true_time = Path(sys.argv.pop(1)), time.time
    time.time = lambda: true_time() + float(offset.read_text())
    main()
