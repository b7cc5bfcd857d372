import re
from dataclasses import replace

import numpy as np
import pytest
from support.plants import paper_plant, pendulums, record
from support.wheeled import Robots

from lqr_learning.errors import Cause, Refusal
from lqr_learning.fleet import parse_fleet
from lqr_learning.gain import Gain
from lqr_learning.learning.outcome import Outcome
from lqr_learning.learning.pipeline import check_gain, learn_gain
from lqr_learning.recordings.from_arrays import recording_from_arrays
from lqr_learning.report.drawing import COLOURS, thinned
from lqr_learning.report.page import render_report
from lqr_learning.report.summary import summary

PLANT = paper_plant()
FLEET = parse_fleet(PLANT.declare(control={'rate': 100, 'delay': 0}))


@pytest.fixture(scope='module')
def recording():
    return recording_from_arrays(FLEET, *record(PLANT, noise=0.01))


@pytest.fixture(scope='module')
def accepted(recording):
    return learn_gain(FLEET, recording)


def parts(page):
    return page.locator('header, section').evaluate_all('parts => parts.map(part => part.id)')


def test_accepted_report_leads_with_the_verdict_and_shows_everything(show, recording, accepted):
    K = accepted.gain.K
    settling = record(PLANT, episodes=1, seconds=8, probe=0, feedback=K)
    counted = replace(recording, dropped={'repeated': 1234, 'late': 0}, notes=('Clocks differ.',))
    page = show(FLEET, counted, accepted, after=recording_from_arrays(FLEET, *settling))
    assert page.inner_text('h1') == 'Accepted'
    expected = 'verdict evidence signals prediction model gain response loop iteration deployment'
    assert parts(page) == expected.split()
    assert {'proved on the fit', 'statistical'} <= set(
        page.locator('#evidence .tag').all_inner_texts()
    )
    assert page.inner_text('.counts').split() == ['1,234', 'repeated']
    assert 'the 19 gaps' in page.inner_text('#signals')
    assert 'Clocks differ.' in page.inner_text('#signals')
    first_row = page.locator('.matrix tr').nth(1).locator('td').all_inner_texts()
    assert first_row[4:6] == ['·', '·']
    assert [float(text) for text in first_row[:4]] == pytest.approx(K[0, :4], rel=1e-3)
    assert all(plot.bounding_box()['height'] > 100 for plot in page.locator('svg').all())


def test_refused_report_gives_the_cause_and_no_gain(show):
    t, x, u, episode = record(PLANT, probe=lambda t: np.sin(7 * t + 3 * t**2) * np.ones(3))
    together = recording_from_arrays(FLEET, t, x, u, episode)
    outcome = learn_gain(FLEET, together)
    page = show(FLEET, together, outcome)
    assert page.inner_text('h1').startswith('Refused')
    assert outcome.refusal.message in page.inner_text('header')
    assert 'signals' in parts(page)
    assert 'response' not in parts(page)
    assert page.locator('.matrix').count() == 0


def test_refusal_with_nothing_but_a_cause_has_a_report(show):
    page = show(FLEET, None, Outcome(None, Refusal(Cause.TOO_SHORT, 'nothing arrived.')))
    assert parts(page) == ['verdict', 'gain']
    assert 'nothing arrived.' in page.inner_text('header')


def test_hostile_names_stay_text(show):
    names = ['<img src=x onerror=document.title=1>', r'$\frac$ &lt;', '"><script>f()</script>']
    states = ['</svg><u>{{ 7*7 }}', '机器人' * 60]
    agents = {name: {'states': states, 'inputs': ['_$x^2$']} for name in names}
    fleet = parse_fleet({'version': 1, 'agents': agents, 'edges': 'all'})
    recording = recording_from_arrays(fleet, *record(PLANT, noise=0.001))
    recording = replace(recording, sources=(names[0],), notes=(names[2],), dropped={names[0]: 1})
    outcome = learn_gain(fleet, recording)
    outcome = replace(outcome, evidence={**outcome.evidence, 'warnings': [names[0]]})
    page = show(fleet, recording, outcome, after=recording)
    assert page.locator('script, img, u, [onerror]').count() == 0
    captions = page.locator('#signals figcaption b').all_inner_texts()
    assert captions == [signal.label for signal in (*fleet.states, *fleet.inputs)]
    assert {names[1], '"><script>f()…'} <= set(page.locator('svg text').all_text_contents())
    refused = show(fleet, None, Outcome(None, Refusal(Cause.GRAPH, names[0])))
    assert names[0] in refused.inner_text('header')


def test_checked_gain_that_fails_has_no_expected_response(recording, accepted):
    negated = Gain.from_matrix(FLEET, -accepted.gain.K)
    text = render_report(FLEET, recording, check_gain(FLEET, negated, recording))
    assert '<h1>Refused' in text
    assert 'Expected response' not in text


def test_report_stays_small_for_a_large_fleet_with_many_gaps():
    fleet = parse_fleet(pendulums(500).declare(edges='all'))
    rng = np.random.default_rng(0)
    k = np.arange(3000)
    arrays = k / 100 + k // 6, rng.normal(size=(3000, 1000)), rng.normal(size=(3000, 500)), k // 6
    gain = Gain.from_matrix(fleet, rng.normal(size=(500, 1000)))
    outcome = Outcome(gain, None, history=((1.0, 1.0),) * 2000)
    text = render_report(fleet, recording_from_arrays(fleet, *arrays), outcome)
    assert '12 of 1,500 signals' in text
    assert 'the 12 largest of 500 laws' in text
    assert len(text) < 1_000_000
    assert len(summary(fleet, outcome).splitlines()) < 50


def test_law_with_memory_is_a_table_of_agents_and_not_of_matrices(show, incubators):
    outcome = incubators[2]
    page = show(*incubators)
    assert parts(page) == [
        'verdict',
        'evidence',
        'signals',
        'prediction',
        'model',
        'gain',
        'response',
        'loop',
        'iteration',
    ]
    assert page.locator('.matrix').count() == 0
    size, reads, held, trim, fallback = page.locator('.laws tr:nth-child(2) td').all_inner_texts()
    assert size == f'{len(outcome.gain.agents["left"].memory.A)} states'
    assert (reads, held) == ('left.air, right.air', 'left.air')
    assert float(trim.removeprefix('power = ')) == pytest.approx(outcome.gain.trim[0], rel=1e-3)
    assert 'on its own signals' in fallback
    titles = page.locator('#response h3').all_inner_texts()
    assert ['load' in titles[1], titles[2].endswith('setpoint of left.air')] == [True, True]
    assert 'left.air settles at 100% of the step' in page.inner_text('#response')
    assert 'left.power → left.air' in page.inner_text('#model')
    assert not re.search(r'\de[+-]\d|\bnan\b|\bNone\b', page.inner_text('main'))


def test_refusal_leads_with_the_recordings_notes(show, recording):
    noted = replace(recording, notes=('a1.x1 is stuck.',))
    page = show(FLEET, noted, Outcome.refused(Refusal(Cause.TOO_NOISY, 'it is noisy.')))
    assert 'a1.x1 is stuck.' in page.inner_text('header')
    assert page.inner_text('main').count('a1.x1 is stuck.') == 1


def test_paths_are_drawn_to_scale_for_bases_and_for_states_named_x_and_y(show):
    base = {'pose': ['east', 'north', 'yaw'], 'drive': ['v', 'w']}
    agents = {
        'puck': {'states': ['y', {'name': 'x', 'setpoint': 3}], 'inputs': ['f']},
        'rover': {'states': base['pose'], 'inputs': base['drive'], 'base': base},
        'lift': {'states': ['x'], 'inputs': ['f']},
    }
    fleet, t = parse_fleet({'version': 1, 'agents': agents, 'edges': 'all'}), np.arange(700) / 100
    x = np.column_stack([np.sin(t), 2 * np.cos(t), np.cos(t) / 2, np.sin(t), t / 9, t])
    recording = recording_from_arrays(fleet, t, x, np.random.default_rng(0).normal(size=(700, 4)))
    page = show(fleet, recording, Outcome.refused(Refusal(Cause.TOO_SHORT, 'it is short.')))
    assert page.locator('#paths .legend li').all_inner_texts() == ['puck', 'rover']
    for colour, width_over_height in zip(COLOURS, (2, 0.5), strict=False):
        box = page.locator(f'#paths path[style*="stroke: {colour}"]').first.evaluate(
            'path => [path.getBBox().width, path.getBBox().height]'
        )
        assert box[0] / box[1] == pytest.approx(width_over_height, rel=0.02)


def test_free_heading_of_a_differential_drive_is_in_no_plot_of_the_model(show):
    robot = Robots(np.array([[0.8, 1.2]]), np.array([[0.1, 0.15]]))
    fleet = parse_fleet(robot.fleet([1 + 1j]))
    recording = recording_from_arrays(fleet, *robot.probed(30))
    page = show(fleet, recording, learn_gain(fleet, recording))
    assert 'paths' in parts(page)
    for part in '#prediction', '#response':
        assert 'r1.x' in page.inner_text(part)
        assert 'r1.yaw' not in page.inner_text(part)


def test_thinning_keeps_a_lone_spike_and_cuts_the_line_at_gaps():
    t, y = np.arange(360_000.0), np.zeros(360_000)
    y[[123_457, 200_001]] = 5, -7
    shown_t, shown_y = thinned(t, y, np.array([150_000.5]))
    assert len(shown_t) < 700
    assert (np.nanmax(shown_y), np.nanmin(shown_y)) == (5, -7)
    (cut,) = np.flatnonzero(np.isnan(shown_y))
    assert shown_t[cut - 1] < 150_000.5 < shown_t[cut + 1]
