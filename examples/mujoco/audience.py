"""Waits for the gain to be deployed, pushes the booms, and gives them time to recover.

It notes on the wall clock when each thing happened. The exit status is 3 if no gain stays deployed.
"""

import json
import sys
from pathlib import Path

from examples.common.onlooker import Onlooker

PATIENCE = 180  # s
RECOVERY = 6  # s


def main(out):
    audience = Onlooker()
    if deployed := audience.wait_for_deployment(PATIENCE):
        print('Pushing the booms.', flush=True)
        audience.trigger('/booms/push', 'pushed')
        audience.wait(RECOVERY)
    Path(out, 'events.json').write_text(json.dumps(audience.events, indent=1))
    return 0 if deployed else 3


if __name__ == '__main__':
    sys.exit(main(sys.argv[1]))
