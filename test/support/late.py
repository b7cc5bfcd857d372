"""Two agents on one moving goal, each of which leans on the other over a late link."""

from lqr_learning import Gain, parse_fleet

RATE = 20
PAIR = [[3.0, -2.0], [-2.0, 3.0]]


def pair_fleet(link_delay=0.2, goal=True, **sections):
    moving = {'setpoint_topic': '/goal', 'setpoint_field': 'position[x]'} if goal else {}
    return {
        'version': 1,
        'agents': {name: {'states': [{'name': 'x', **moving}], 'inputs': ['v']} for name in 'ab'},
        'edges': 'all',
        'control': {'rate': RATE, 'link_delay': link_delay},
        **sections,
    }


def pair_gain(**options):
    return Gain.from_matrix(parse_fleet(pair_fleet(**options)), PAIR)
