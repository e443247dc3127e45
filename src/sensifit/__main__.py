"""`python -m sensifit` is the same as the command `sensifit`."""

import sys

from sensifit.cli import main

sys.exit(main())
