"""`python -m sim`, the same as `guidance-sim`."""

import sys

from sim.cli import main

sys.exit(main())
