"""Faults on the wall clock, with a real learner, real controllers and a real-time simulator."""

import json
import math
import signal
import subprocess

import numpy as np
import pytest
from std_msgs.msg import String
from std_srvs.srv import Trigger
from support.live import as_fleet, saved, scalar_fleet
from support.nodes import BEST_EFFORT, LATCHED

from lqr_learning.gain import Gain, load_gain, save_gain

AGENTS = 'a1', 'a2', 'a3'


class Site:
    """Three robots, whose every command is checked when the test ends."""

    def __init__(self, bench):
        self.bench, self.out = bench, bench.folder / 'out'
        live = {'min_duration': 3, 'tolerance': 0.2, 'watch': 1, 'switch_timeout': 1.5}
        data = scalar_fleet(live=live, simulation={'noise': 0.005})
        self.fleet = saved(bench.folder / 'fleet.yaml', data)
        self.ids = {}
        for name, size in ('old', 1), ('new', 20):
            gain = Gain.from_matrix(as_fleet(data), size * np.eye(3) + 0.1 * np.eye(3, k=1))
            save_gain(gain, bench.folder / f'{name}.json')
            self.ids[name] = gain.id
        self.commands = {agent: bench.listen(f'/{agent}/command') for agent in AGENTS}
        self.controllers = {}
        bench.start('simulator', fleet=self.fleet, agent=','.join(AGENTS))

    def start_controllers(self, *agents, gain=None):
        for agent in agents or AGENTS:
            self.bench.diagnostics.pop(f'{agent}_controller', None)
            self.controllers[agent] = self._start('controller', gain, agent=agent)

    def start_learner(self, gain=None, **options):
        self.bench.diagnostics.pop('learner', None)
        self.learner = self._start('learner', gain, out=self.out, **options)

    def _start(self, role, gain, **parameters):
        if gain:
            parameters['gain'] = self.bench.folder / f'{gain}.json'
        return self.bench.start(role, fleet=self.fleet, **parameters)

    def all_have(self, key, value, agents=AGENTS):
        value = self.ids.get(value, value)
        self.bench.until(
            lambda: all(self.bench.value(f'{agent}_controller', key) == value for agent in agents)
        )

    def learner_says(self, text):
        self.bench.until(lambda: text in self.bench.value('learner', 'message'))

    def is_whole(self, phase='idle'):
        self.bench.until(lambda: self.bench.value('learner', 'message') == phase)

    def call(self, service):
        return self.bench.call(f'/learner/{service}').success


def kill(process):
    process.kill()
    process.wait()


@pytest.fixture
def site(bench):
    site = Site(bench)
    yield site
    values = [message.effort[0] for heard in site.commands.values() for message in list(heard)]
    assert values
    assert all(math.isfinite(value) and abs(value) <= 4 for value in values)
    for path in site.out.rglob('*.json'):
        load_gain(path)


@pytest.mark.slow
def test_an_operator_takes_a_fleet_from_nothing_to_a_gain_though_the_learner_is_killed(site):
    bench = site.bench
    site.start_controllers()
    site.start_learner()
    site.is_whole()
    site.all_have('mode', 'idle')
    assert not any(site.commands.values())
    assert not site.call('deploy')

    assert site.call('start')
    site.all_have('mode', 'probing')
    kill(site.learner)
    site.all_have('mode', 'safe')
    bench.until(lambda: all(heard[-1].effort[0] == 0 for heard in site.commands.values()))

    site.start_learner()
    site.is_whole()
    assert site.call('start')
    site.learner_says('ready')
    site.all_have('mode', 'safe')
    site.all_have('gain', '')
    assert site.call('deploy')
    site.learner_says('deployed')
    learned = load_gain(site.out / 'gain.json')
    site.all_have('gain', learned.id)
    site.all_have('mode', 'control')

    assert site.call('stop')
    site.all_have('mode', 'safe')
    kill(site.learner)
    site.start_learner()
    site.learner_says('deployed: the fleet is stopped')
    assert site.call('resume')
    site.all_have('mode', 'control')
    published = bench.listen('/a1/gain', String, LATCHED)
    assert json.loads(bench.until(lambda: published)[-1].data)['id'] == learned.id

    assert site.call('rollback')
    site.all_have('gain', '')
    assert not (site.out / 'gain.json').exists()
    assert load_gain(site.out / 'history' / f'{learned.id}.json').id == learned.id


@pytest.mark.slow
def test_a_missing_acknowledgement_leaves_the_old_gain_and_a_late_joiner_gets_the_new(site):
    site.start_controllers('a1', 'a2', gain='old')
    site.start_learner('new')
    site.learner_says('no controller is heard for a3')
    assert site.call('deploy')
    site.bench.until(lambda: 'a3 did not acknowledge' in site.learner.output())
    site.start_controllers('a3', gain='old')
    site.is_whole()
    site.all_have('gain', 'old')

    assert site.call('deploy')
    site.all_have('gain', 'new')
    kill(site.controllers['a2'])
    for copy in (site.bench.folder / 'ros').rglob('controllers/a2/*.json'):
        copy.unlink()
    site.start_controllers('a2')
    site.all_have('gain', 'new')
    assert site.call('rollback')
    site.all_have('gain', 'old', ['a1', 'a3'])


@pytest.mark.slow
def test_a_learner_killed_while_deploying_leaves_one_gain_everywhere(site):
    bench = site.bench
    site.start_controllers(gain='old')
    site.start_learner('new')
    site.is_whole()
    site.controllers['a3'].send_signal(signal.SIGSTOP)
    offers = bench.listen('/a1/gain_offer', String, LATCHED)
    assert site.call('deploy')
    bench.until(lambda: offers)
    kill(site.learner)
    site.controllers['a3'].send_signal(signal.SIGCONT)
    bench.diagnostics.clear()
    site.start_learner('new')
    site.is_whole()
    site.all_have('gain', 'old')

    # This time it dies between giving the order and the moment of the switch. That leaves it one
    # message, so the controllers must have found it, and perhaps no time to answer the call.
    bench.until(lambda: bench.call('/learner/stop').message.endswith('Confirmed by a1, a2, a3.'))
    assert site.call('resume')
    site.all_have('stopped', 'false')

    def kill_on_order(message):
        if site.ids['new'] in message.data:
            site.learner.kill()

    def has_died_of_deploy():
        deploy.call_async(Trigger.Request())
        return site.learner.poll() is not None

    orders = bench.listen('/lqr_learning/order', String, BEST_EFFORT)
    bench.node.create_subscription(String, '/lqr_learning/order', kill_on_order, BEST_EFFORT)
    bench.until(lambda: len(orders) > 2)
    deploy = bench.node.create_client(Trigger, '/learner/deploy')
    bench.until(has_died_of_deploy)
    assert site.learner.returncode == -signal.SIGKILL
    site.all_have('gain', 'new')

    # With no learner left, a restarted controller hears from the others which gain is in force.
    kill(site.controllers['a1'])
    site.start_controllers('a1', gain='old')
    site.all_have('gain', 'new')
    site.all_have('mode', 'control')


@pytest.mark.slow
def test_a_full_disk_damages_no_file_and_does_not_hold_up_the_gain(site):
    bench = site.bench
    site.out.mkdir()
    script = (
        'mount -t tmpfs -o size=16k none "$0" && cp "$0/../old.json" "$0/gain.json" && '
        '{ cat /dev/zero > "$0/filler"; exec "$@"; }'
    )
    prefix = ['unshare', '--user', '--map-root-user', '--mount', 'sh', '-c', script, site.out]
    site.start_controllers(gain='old')
    site.all_have('mode', 'control')
    try:
        subprocess.run([*prefix, 'true'], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip('a small file system cannot be mounted here')
    site.start_learner(prefix=prefix)
    site.is_whole()
    assert site.call('start')
    site.learner_says('No space left on device')
    site.learner_says('ready')
    assert site.call('deploy')
    site.all_have('gain', bench.until(lambda: bench.value('learner', 'gain')))
    disk = site.out.joinpath(f'/proc/{site.learner.pid}/root{site.out}')
    assert (disk / 'gain.json').read_bytes() == (bench.folder / 'old.json').read_bytes()
    bench.until(
        lambda: {path.name for path in disk.rglob('*') if path.is_file()} == {'gain.json', 'filler'}
    )
