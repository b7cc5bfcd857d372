"""`python -m lqr_learning` is `lqr-learning`."""

import sys

from lqr_learning.cli.main import main

sys.exit(main())
