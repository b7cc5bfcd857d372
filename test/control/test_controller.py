"""The controller as a plain object that is told the time."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.live import as_fleet, as_gain, chain, gain_of_a1, saved

from lqr_learning.control.controller import Controller
from lqr_learning.control.pacing import WallPace
from lqr_learning.control.parcel import unpack
from lqr_learning.control.probe import Probe
from lqr_learning.control.wiring import load_wiring
from lqr_learning.errors import InputError


def controller(fleet=None, gain=None, **options):
    return Controller(as_fleet(fleet or chain()), 'a1', gain and as_gain(gain), **options)


def command(controller, now, own, other=(0, 0), stamp=0):
    for source, values in zip(controller.sensors.sources, (own, other), strict=True):
        controller.sensors.update(source, values, stamp, now)
    return controller.command(now)


def give(controller, gain):
    parcel = unpack(json.dumps(gain))
    controller.follower.give(parcel.gain, parcel.ref)


def test_a_controller_with_no_job_sends_nothing():
    assert command(controller(), 0, (1, 2)) is None


def test_the_rate_limit_ramps_the_law_but_not_the_safe_command():
    slow = controller(chain(inputs=[{'name': 'u1', 'rate_limit': 10}]), gain_of_a1())
    sent = [command(slow, 0.02 * k, (-100, 0))[0] for k in range(5)]
    assert np.diff(sent) == pytest.approx([0.2] * 4)
    assert command(slow, 0.1, (math.nan, 0)) == [0]
    assert command(slow, 60, (-100, 0))[0] <= 0.4


def test_a_derived_state_is_the_filtered_difference_even_across_the_wrap():
    states = [{'name': 'x1', 'angle': True}, {'name': 'x2', 'derivative_of': 'x1', 'filter': 0.06}]
    turning = controller(chain(states), gain_of_a1(own=(0, -1)))
    angles = [math.remainder(3 + 5 * 0.02 * k, math.tau) for k in range(6)]
    # The stamps are even, and count for more than the uneven times of arrival.
    sent = [
        command(turning, 0.02 * k + 0.005 * (k % 2), [angle], stamp=10**9 + 20_000_000 * k)[0]
        for k, angle in enumerate(angles)
    ]
    assert sent == pytest.approx([5 * (1 - 0.75**k) for k in range(6)])


@given(st.lists(st.tuples(st.floats(), st.floats(), st.floats(), st.booleans()), max_size=20))
def test_no_state_gives_a_command_that_is_not_finite_or_over_its_limits(steps):
    states = [{'name': 'x1', 'angle': True}, {'name': 'x2', 'derivative_of': 'x1'}]
    inputs = [{'name': 'u1', 'limits': [1, math.inf], 'rate_limit': 1e300}]
    tested = controller(chain(states, inputs), gain_of_a1(other=(1e300, -1e300)))
    for k, (angle, x1, x2, probe) in enumerate(steps):
        tested.follower.asked_probe = probe
        assert 1 <= command(tested, 0.02 * k, [angle], (x1, x2))[0] < math.inf


def test_the_fallback_serves_only_for_the_neighbours_it_was_checked_for():
    fallback = {'blocks': {'a1': [[1, 1]]}, 'silent': []}
    tested = controller(gain=gain_of_a1(fallback=fallback))
    assert command(tested, 0, (1, 1), (math.nan, 0)) == [0]


def test_a_neighbour_with_a_zero_block_is_not_missed():
    assert command(controller(gain=gain_of_a1(other=(0, 0))), 0, (1, 1), (math.nan, 0)) == [-5]


def test_the_probe_adds_to_the_gain_fades_at_a_bound_and_ends_with_the_learner():
    fleet = chain([{'name': 'x1', 'bounds': [-1, 1]}, 'x2'], [{'name': 'u1', 'probe': 0.5}])
    spans = []
    for x1 in 0.1, 0.99:
        tested = controller(fleet, gain_of_a1())
        tested.follower.asked_probe = 1
        spans.append(max(abs(command(tested, 0.02 * k, (x1, 0))[0] + 2 * x1) for k in range(70)))
        tested.follower.asked_probe = 0
        assert command(tested, 2, (x1, 0)) == [-2 * x1]
    assert 0.3 < spans[0] <= 0.5 + 1e-12
    assert spans[1] < 0.02


def test_probes_are_independent_and_the_same_in_one_piece_as_step_by_step():
    probe = Probe(as_fleet(chain()).inputs)
    values = probe.first(20_000)
    assert np.abs(np.corrcoef(values.T) - np.eye(3)).max() < 0.1
    assert np.abs(values.mean(axis=0)).max() < 0.01
    assert [probe.at(k) for k in (0, 300, 9999)] == values[[0, 300, 9999]].tolist()


def test_skipped_samples_are_counted_and_stamps_that_jump_back_are_named():
    tested = controller(gain=gain_of_a1())
    own = tested.sensors.sources[0]
    for k in [*range(1, 100), *range(103, 110)]:
        command(tested, k / 30, (1, 0), stamp=k * 33_000_000)
    assert (own.lost, own.complaint(None, 3.7, 0.5)) == (3, None)
    assert command(tested, 3.7, (1, 0), stamp=1) == [-2]
    assert own.complaint(None, 3.7, 0.5) == 'the stamps on /a1/state jumped back'


def test_a_cut_down_gain_keeps_the_neighbours_setpoints_unless_it_gives_them():
    tested = controller(gain={**gain_of_a1(), 'neighbours': {'a2': {'setpoint': [1, 0]}}})
    give(tested, gain_of_a1(other=(3, 0)))
    assert command(tested, 0, (0, 0)) == [3]


anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(st.characters(), max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just('setpoint'), inner),
    max_leaves=4,
)
PLACES = (
    'id control control.rate order neighbours.a2 neighbours.a2.setpoint agents agents.a1 agents.a2 '
    'agents.a1.trim agents.a1.states agents.a1.blocks agents.a1.blocks.a2 agents.a1.fallback'
)


@given(st.sampled_from(PLACES.split()), anything)
def test_a_damaged_gain_message_is_rejected_or_harmless(place, value):
    data = node = gain_of_a1(blocks={'a1': [[1, 1]]})
    *way, last = place.split('.')
    for key in way:
        node = node.setdefault(key, {})
    node[last] = value
    tested = controller(gain=gain_of_a1())
    try:
        give(tested, data)
        tested.follower.running.id.encode()
    except InputError:
        assert command(tested, 0, (1, 0)) == [-2]
    assert math.isfinite(command(tested, 0, (1, 0))[0])
    give(tested, gain_of_a1(own=(4, 0), other=(0, 1e-300)))
    assert math.isfinite(command(tested, 0, (1, 0))[0])


def test_a_neighbour_on_the_same_clock_is_waited_for_but_not_for_long():
    tested, sent = controller(gain=gain_of_a1(own=(1, 0), other=(10, 0))), []
    pace = WallPace(tested, lambda u, _: sent.extend(u), 0)
    own, other = tested.sensors.sources
    for k in 1, 2:
        pace.receive(own, (k, 0), k, 0.02 * k)
        pace.receive(other, (k, 0), k, 0.02 * k + 0.001)
    pace.receive(own, (3, 0), 3, 0.06)
    assert sent == [-11, -22]
    assert pace.deadline <= 0.07 + 1e-9
    pace.tick(pace.deadline)
    pace.receive(own, (4, 0), 4, 0.08)
    assert sent == [-11, -22, -23, -24]


def test_agents_that_share_an_array_topic_are_refused(tmp_path):
    data = chain()
    for k, agent in enumerate(data['agents'].values()):
        agent['inputs'] = [{'name': 'u1', 'topic': '/commands', 'field': f'data[{k}]'}]
    with pytest.raises(InputError, match='a1, a2, a3 all command /commands'):
        load_wiring(saved(tmp_path / 'fleet.yaml', data), None, ['a1'])
