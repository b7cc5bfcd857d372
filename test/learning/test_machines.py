"""Nonlinear machines with hidden states, learned from one log and tried on the true machine."""

from copy import copy, deepcopy
from functools import cache

import numpy as np
import pytest
from support.learning import gain_of, outcome_of
from support.machines import MACHINES
from support.machines.pid import Pid
from support.stability import Truth, linear_law

import lqr_learning
from lqr_learning import InputError, Law, Refusal


@cache
def learned(name):
    return gain_of(MACHINES[name].fleet, MACHINES[name].log(0))


@pytest.mark.slow
@pytest.mark.parametrize('name', ['tanks', 'tanks_nmp', 'rooms5', 'motors', 'cart_poles'])
def test_machine_settles_under_a_load_and_beats_the_controller_that_recorded_it(name):
    machine = MACHINES[name]
    trial = machine.trial(Law(learned(name)).step)
    assert trial.settled
    assert trial.cost < machine.trial(Pid(machine, machine.pairings[0]).step).cost


@pytest.mark.parametrize('name', ['tanks_nmp', 'motors', 'cart_poles'])
def test_law_holds_at_any_delay_up_to_the_declared_one_and_within_its_margins(name):
    machine, gain = MACHINES[name], learned(name)
    truth, law = Truth(*machine.linearized()), linear_law(gain, machine.fleet)
    margins = gain.evidence['margins']
    for delay in 0, machine.period / 2, machine.period + 0.8 * margins['delay']:
        assert truth.holds(law._replace(delay=delay))
    assert truth.gain_margin(law) >= 0.8 * margins['gain'][1] > 1


@pytest.mark.parametrize(('name', 'hidden'), [('tanks', 2), ('cart_poles', 6)])
def test_number_of_hidden_states_is_the_machines(name, hidden):
    assert learned(name).evidence['model']['hidden'] == hidden


def test_each_room_reads_only_itself_and_its_neighbours():
    reads = [agent.memory.reads for agent in learned('rooms5').agents.values()]
    assert [[name for name, _ in some] for some in reads] == [
        [f'room{j}' for j in (k - 1, k, k + 1) if 1 <= j <= 5] for k in range(1, 6)
    ]


def test_machine_settles_on_the_fallback_of_an_agent_whose_neighbour_is_silent():
    machine, gain = MACHINES['tanks'], learned('tanks')
    whole, deaf = Law(gain), Law(gain)

    def step(y):
        return [deaf.step([y[0], np.nan])[0], whole.step(y)[1]]

    assert machine.trial(step).settled


def test_check_accepts_the_learned_law_and_refuses_it_for_pumps_wired_backwards(tmp_path):
    machine = MACHINES['tanks']
    fleet, (t, y, u) = lqr_learning.parse_fleet(machine.fleet), machine.log(1)
    lqr_learning.save_gain(learned('tanks'), path := tmp_path / 'gain.json')
    checked = lqr_learning.check(fleet, path, lqr_learning.recording_from_arrays(fleet, t, y, u))
    assert checked.evidence['verdict'] == 'accepted'
    with pytest.raises(Refusal, match='unstable on the fitted plant'):
        lqr_learning.check(fleet, path, lqr_learning.recording_from_arrays(fleet, t, y, 6 - u))


def test_law_with_memory_is_not_checked_at_another_rate():
    machine = MACHINES['tanks']
    fleet = lqr_learning.parse_fleet(machine.fleet | {'control': {'rate': 1}})
    recording = lqr_learning.recording_from_arrays(fleet, *machine.log(0))
    with pytest.raises(InputError, match='at no other rate'):
        lqr_learning.check(fleet, learned('tanks'), recording)


@pytest.mark.parametrize('name', ['tanks', 'rooms5'])
def test_log_under_a_pid_with_no_probe_is_refused(name):
    machine = copy(MACHINES[name])
    machine.probe = 0.0
    assert outcome_of(machine.fleet, machine.record(0, 1500)).refusal.cause == 'no_probe'


def test_inputs_that_move_together_are_refused():
    machine = MACHINES['tanks']
    rng = np.random.default_rng(0)
    u = machine.rest[1] + rng.choice([-0.6, 0.6], 150).repeat(10)[:, None]
    u += 1e-3 * rng.normal(size=u.shape)
    x, y = machine.rest[0][:, None], []
    for command in u:
        y.append(machine.measure(x, rng)[:, 0])
        x = machine.advance(x, command[:, None], np.zeros((1, 1)), machine.period)
    outcome = outcome_of(machine.fleet, (machine.period * np.arange(len(u)), np.array(y), u))
    assert outcome.refusal.cause == 'inputs_together'


def test_integral_on_a_state_that_no_spare_input_hears_is_bad_input():
    fleet = deepcopy(MACHINES['tanks'].fleet) | {'edges': 'none'}
    left, right = fleet['agents'].values()
    left['inputs'], right['inputs'] = ['pump1', 'pump2'], []
    with pytest.raises(InputError, match=r'right\.level cannot have `integral`'):
        gain_of(fleet, MACHINES['tanks'].log(0))
