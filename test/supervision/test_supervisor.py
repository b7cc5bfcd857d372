"""Whole runs of the learner's, controllers' and simulators' objects, in one process."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.hosts import Hosts
from support.live import Notes, as_plant, scalar_fleet
from support.plants import Plant, paper_plant
from support.reference import TrueLoop, lqr
from support.stability import Truth, linear_law
from support.world import World

from benchmarks.catch import CALM, boost_from_rest, one_run
from lqr_learning.control.cache import Shelf
from lqr_learning.control.history import History
from lqr_learning.control.parcel import ref_of
from lqr_learning.errors import Cause
from lqr_learning.fleet.shipped import shipped_fleets
from lqr_learning.gain import Gain, load_gain
from lqr_learning.simulation.agent import AgentPlant
from lqr_learning.simulation.plant import load_plant
from lqr_learning.simulation.record import record
from lqr_learning.simulation.rehearsal import Rehearsal
from lqr_learning.supervision.options import Options
from lqr_learning.supervision.phases import Phase
from lqr_learning.supervision.supervisor import Supervisor

QUICK = {'min_duration': 4, 'watch': 4}


def rehearse(plant, folder, **options):
    notes = Notes()
    return Rehearsal(plant, History(folder), notes, **options), notes


def heard(rehearsal, topic):
    messages = []
    rehearsal.listen(topic, messages.append)
    return messages


def gets_a_static_gain(name):
    plant = load_plant(name)
    return plant.layout.size == plant.fleet.n and not plant.fleet.wants_memory


@pytest.mark.parametrize('name', list(filter(gets_a_static_gain, sorted(shipped_fleets()))))
def test_each_shipped_fleet_is_deployed_and_settles_on_a_stable_gain(name, tmp_path):
    plant = load_plant(name)
    supervisor = rehearse(plant, tmp_path)[0].run()
    assert supervisor.phase is Phase.DEPLOYED
    loop = TrueLoop(plant.A, plant.B, plant.rate, plant.control_delay + plant.delay)
    assert loop.radius(supervisor.in_force().K) < 1
    measured = [k for k in range(plant.fleet.n) if k not in plant.fleet.derivatives]
    errors = supervisor.trial.watch.last_errors[measured]
    assert np.abs(errors).max() < 0.05 * plant.initial.max()


def test_the_platoon_keeps_its_headway_at_the_leaders_new_speed(tmp_path):
    plant = load_plant('platoon')
    rehearsal, last = rehearse(plant, tmp_path)[0], []
    rehearsal.listen('/fourth/state', lambda message: last.append(message.position))
    supervisor = rehearsal.run()
    assert supervisor.phase is Phase.DEPLOYED
    law = linear_law(supervisor.in_force(), plant.fleet.declared)
    assert Truth(plant.A, plant.B, np.eye(plant.fleet.n), plant.delay).holds(law)
    assert list(last[-1][:2]) == pytest.approx([4 + 1.3 * 17, 17], abs=0.5)


def test_the_formation_follows_its_moving_setpoint(tmp_path):
    rehearsal, _ = rehearse(load_plant('formation'), tmp_path)
    left = heard(rehearsal, '/left/state')
    rehearsal.run()
    assert left[-1].position[:2] == pytest.approx([-0.5 + 1.5, 0.9 + 1.5], abs=0.02)


@pytest.mark.parametrize('seed', range(2))
@pytest.mark.slow
def test_the_papers_plant_is_caught_without_a_reset(seed):
    assert one_run(seed).settled


def test_agents_may_differ_in_size_or_have_no_input_and_the_rate_may_be_left_out(tmp_path):
    rng = np.random.default_rng(3)
    true = Plant(rng.normal(size=(6, 6)) / 2, rng.normal(size=(6, 3)), [(1, 2), (3, 0), (2, 1)], [])
    plant = as_plant(true.declare(edges='all', simulation={'A': true.A, 'B': true.B}))
    gain = rehearse(plant, tmp_path)[0].run().in_force()
    assert gain.rate == pytest.approx(plant.rate)
    assert gain.centralized == pytest.approx(lqr(true.A, true.B)[0], abs=0.01)


def test_a_fleet_that_does_worse_than_predicted_is_rolled_back_to_its_first_gain(tmp_path):
    plant = as_plant(scalar_fleet(0.5, live=QUICK, simulation={'resets': False, 'noise': 1e-3}))
    first = Gain.from_matrix(plant.fleet, 8 * np.eye(3))
    rehearsal, notes = rehearse(plant, tmp_path, gain=first)
    while rehearsal.supervisor.phase is not Phase.WATCHING:
        rehearsal.step()
    assert rehearsal.supervisor.switch.choice.previous.id == first.id
    # The plant changes, so that the new gain no longer holds it.
    changed = replace(plant, A=plant.A + 4 * np.eye(3))
    for name, simulator in rehearsal.simulators.items():
        body = AgentPlant(changed, name)
        body.x, simulator.body = simulator.body.x, body
    supervisor = rehearsal.run()
    assert supervisor.phase is Phase.ROLLED_BACK
    assert supervisor.in_force().id == first.id == load_gain(tmp_path / 'gain.json').id
    assert any('worse than predicted' in note for note in notes)
    assert 'rolled back' in (tmp_path / 'history/log.tsv').read_text()


@pytest.mark.slow
def test_steady_disturbances_cause_no_rollback(tmp_path):
    for seed in range(2):
        noises = {'noise': 0.01, 'process_noise': 0.3, 'resets': False, 'seed': seed}
        data = scalar_fleet(live={'watch': 30, 'catch': False, 'tolerance': 0.1}, simulation=noises)
        assert rehearse(as_plant(data), tmp_path)[0].run().phase is Phase.DEPLOYED


def test_noisier_data_is_collected_for_longer(tmp_path):
    seconds = []
    for noise in 0.001, 0.1:
        plant = as_plant(scalar_fleet(live=QUICK, simulation={'noise': noise}))
        seconds.append(rehearse(plant, tmp_path)[0].run().campaign.seconds)
    assert seconds[0] == 4
    assert 6 <= seconds[1] < 120


def test_a_given_probe_is_never_exceeded_however_the_fleet_runs_away(tmp_path):
    true = paper_plant()
    data = true.declare(
        live={'max_duration': 3.5}, simulation={'A': true.A, 'B': true.B, 'resets': False}
    )
    data['agents']['a1']['inputs'] = [{'name': 'u1', 'probe': 0.5}]
    data['agents']['a2']['inputs'] = [{'name': 'u1', 'limits': [-2, 2]}]
    rehearsal, _ = rehearse(as_plant(data, noise=0.01), tmp_path)
    given, limited = heard(rehearsal, '/a1/command'), heard(rehearsal, '/a2/command')
    assert rehearsal.run().phase is Phase.REFUSED
    assert max(abs(message.effort[0]) for message in given) <= 0.5
    assert 0.5 < max(abs(message.effort[0]) for message in limited) <= 2


@pytest.mark.parametrize(('true', 'noise'), CALM)
@pytest.mark.slow
def test_the_probe_is_not_raised_on_a_fleet_that_merely_starts_from_rest(true, noise):
    assert boost_from_rest(true, noise, seed=0) == 1


def test_a_fleet_that_is_not_probed_is_refused_and_no_gain_is_saved(tmp_path):
    data = scalar_fleet(live={'min_duration': 2, 'max_duration': 4})
    data['agents']['a2']['inputs'][0]['probe'] = 0
    supervisor = rehearse(as_plant(data), tmp_path)[0].run()
    assert supervisor.phase is Phase.REFUSED
    assert supervisor.result.outcome.refusal.cause in (Cause.NO_PROBE, Cause.NOT_EXCITED)
    assert not list(tmp_path.rglob('*.json'))


def overhear(supervisor, now, x, u):
    header = SimpleNamespace(stamp=SimpleNamespace(sec=int(now) + 1, nanosec=round(now % 1 * 1e9)))
    for agent, state, command in zip(('a1', 'a2', 'a3'), x, u, strict=True):
        for kind, name, value in ('state', 'x', state), ('command', 'u', command):
            message = SimpleNamespace(header=header, name=[name], position=[value], effort=[value])
            supervisor.receive(f'/{agent}/{kind}', message, 0, now, now)


def play(supervisor, t, x, u):
    """Let a supervisor overhear samples, and learn once they have paused."""
    for sample in zip(t, x, u, strict=True):
        overhear(supervisor, *sample)
    supervisor.tick(t[-1] + 2, t[-1] + 2)
    supervisor.on_result(supervisor.attempt, supervisor.attempt.run())


def test_later_unprobed_data_does_not_replace_a_good_gain_and_memory_stays_bounded(tmp_path):
    plant = as_plant(scalar_fleet(live={'max_samples': 700}), noise=0.001, episodes=6)
    supervisor = Supervisor(plant.fleet, Options(), History(tmp_path), Notes(), Shelf())
    samples = record(plant)
    play(supervisor, samples.t, samples.x, samples.u)
    good = load_gain(tmp_path / 'gain.json')
    assert supervisor.phase is Phase.READY

    rest = 0.001 * np.random.default_rng(0).normal(size=(3000, 3))
    play(supervisor, 100 + np.arange(3000) / 50, rest, -rest @ good.K.T)
    assert supervisor.candidate.id == load_gain(tmp_path / 'gain.json').id == good.id
    assert max(len(stream.t) for stream in supervisor.campaign.data.recording().states) <= 700


def test_a_given_gain_that_is_as_good_as_the_new_one_stays(tmp_path):
    plant = as_plant(scalar_fleet(live=QUICK))
    first = rehearse(plant, tmp_path)[0].run().in_force()
    supervisor = rehearse(plant, tmp_path, gain=first, method='paper')[0].run()
    assert supervisor.phase is Phase.DEPLOYED
    assert supervisor.in_force().id == first.id


def test_the_history_keeps_whatever_gain_json_held(tmp_path):
    fleet, history = as_plant(scalar_fleet()).fleet, History(tmp_path)
    (tmp_path / 'gain.json').write_text('edited by hand')
    gains = [Gain.from_matrix(fleet, size * np.eye(3)) for size in (1, 2)]
    for gain in gains:
        history.keep(gain, 'learned')
        history.promote(gain)
    kept = sorted(path.read_text() for path in (tmp_path / 'history').glob('*.json'))
    assert len(kept) == 3
    assert kept[0] == 'edited by hand'
    assert history.find(ref_of(gains[0])).K[0, 0] == 1
    assert history.find(replace(ref_of(gains[1]), id='../gain')) is None


def test_a_runaway_that_spoils_the_data_is_forgotten_once_the_fleet_is_held(tmp_path):
    plant = as_plant(scalar_fleet(live={'auto_deploy': True}), noise=0.001, episodes=1, duration=60)
    samples = record(plant)
    world, first_gain = World(plant.fleet, Hosts(tmp_path)), None
    world.start_all()
    supervisor = world.learner
    # For some seconds after the first gain the sensors are far from linear.
    spoilt = (samples.t[:, None] > 4) & (samples.t[:, None] < 11)
    measured = np.where(spoilt, np.sin(20 * samples.x) / 3, samples.x)
    supervisor.start()
    for now, x, u in zip(samples.t, measured, samples.u, strict=True):
        overhear(supervisor, world.wall, x, u)
        world.run(1 / 50, sense=False)
        first_gain = first_gain or (supervisor.switch.choice.early and now)
        if supervisor.result:
            break
    assert 0 < first_gain < 4
    assert any('afresh' in note for note in world.hosts.voice)
    assert supervisor.result.outcome.gain.centralized == pytest.approx(
        lqr(plant.A, plant.B)[0], abs=0.01
    )


def test_the_raised_probe_ends_once_the_runaway_is_caught(tmp_path):
    true = paper_plant()
    data = true.declare(simulation={'A': true.A, 'B': true.B, 'resets': False})
    rehearsal, _ = rehearse(as_plant(data, noise=0.001), tmp_path)
    states, commands = heard(rehearsal, '/a1/state'), heard(rehearsal, '/a1/command')
    others = [heard(rehearsal, f'/{name}/state') for name in ('a2', 'a3')]
    supervisor, raised, probes = rehearsal.supervisor, 1, []
    while supervisor.phase in (Phase.IDLE, Phase.COLLECTING) and len(probes) < 100:
        first = len(commands)
        rehearsal.step()
        raised = max(raised, supervisor.probe)
        for k in range(first, len(commands)) if supervisor.in_force() else ():
            x = np.concatenate([each[k].position for each in (states, *others)])
            probes.append(commands[k].effort[0] + supervisor.in_force().K[0] @ x)
    assert raised > 100
    assert 0.1 < np.abs(probes).max() < 1.01
