"""A law with memory on real controller nodes, beside `Law` and the compiled C header."""

import math

import numpy as np
from numpy.testing import assert_allclose
from sensor_msgs.msg import JointState
from support.exports import CartFirmware, needs_c
from support.memories import Carts, cart_fleet, cart_gain

from lqr_learning import Law, parse_fleet, save_gain

# The test waits for each answer, so neither a period nor the timeout may pass on a busy machine.
RATE = 1


@needs_c
def test_nodes_law_and_c_send_the_same_through_saturation_and_gaps(bench):
    fleet = cart_fleet({'topic': '/carts'}, {'rate_limit': 5}, RATE, live={'timeout': 100}).declared
    for name, agent in fleet['agents'].items():
        agent['states'][0]['field'] = f'position[{name}]'
    gain = cart_gain(parse_fleet(fleet))
    save_gain(gain, bench.folder / 'law.json')
    law, firmware = Law(bench.folder / 'law.json'), CartFirmware(gain, bench.folder)
    states = bench.node.create_publisher(JointState, '/carts', 10)
    heard = [bench.listen(f'/{name}/command') for name in 'ab']
    bench.start('controller', gain=bench.folder / 'law.json', agent='a,b')
    bench.until(lambda: states.get_subscription_count() == 2)
    bench.until(lambda: all(bench.value(f'{name}_controller', 'mode') for name in 'ab'))

    carts, sent, modes = Carts(load=[1, -1], start=[9, 0], rate=RATE), [], set()
    for k in range(60):
        y = carts.y + np.where([30 <= k < 33, 15 <= k < 20], math.nan, 0)
        message = JointState(name=['a', 'b'], position=y.tolist())
        message.header.stamp.sec = 1 + k
        states.publish(message)
        sent.append(carts.push(law.step(y)))
        modes.add(law.modes['a'])
        assert_allclose(firmware.step(y), sent[-1], atol=1e-9)
        bench.until(lambda: all(len(commands) >= len(sent) for commands in heard))
    assert_allclose(
        [[m.effort[0] for m in commands] for commands in heard], np.transpose(sent), atol=1e-9
    )
    assert (np.min(sent), modes) == (-4, {'control', 'fallback', 'safe'})
