import json
from dataclasses import replace

import pytest
from support.data import DATA, needs_data
from support.memories import cart_fleet, cart_gain

from lqr_learning.learning.outcome import Outcome
from lqr_learning.report.findings import findings
from lqr_learning.report.laws import agent_laws
from lqr_learning.report.summary import summary
from lqr_learning.units import duration, frequency, number, percent


def told(evidence):
    return {finding.topic: finding.text for finding in findings(evidence)}


def test_law_with_memory_is_described_with_its_evidence(incubators):
    fleet, _, outcome = incubators
    text = ' '.join(summary(fleet, outcome).split())
    assert 'Reads left.air, right.air Integral right.air Trim power = ' in text
    assert f'and {outcome.model.hidden} hidden ones, fitted by' in text
    assert {'Validation', 'Band', 'Error bound', 'Margins'} <= told(outcome.evidence).keys()


def test_integral_action_is_not_claimed_for_a_law_without_an_integrator(incubators):
    fleet, _, outcome = incubators
    left = outcome.gain.agents['left']
    leaky = replace(left, memory=replace(left.memory, E=0.9 * left.memory.E))
    gain = replace(outcome.gain, agents={**outcome.gain.agents, 'left': leaky})
    assert [law.facts['Integral'] for law in agent_laws(fleet, gain, 2)] == ['none', 'right.air']


def test_agent_without_a_fallback_is_said_to_use_the_safe_command():
    fleet = cart_fleet()
    covered, bare = agent_laws(fleet, cart_gain(fleet, fallback='a'), 2)
    assert covered.facts['Fallback'].endswith('on its own signals')
    assert bare.facts['Fallback'] == 'the safe command'


def test_margins_say_what_they_were_taken_over_and_where_the_search_ended():
    margins = {'gain': [1 / 16, 2.54], 'phase': 41.3, 'delay': 4200.0}
    assert told({'margins': margins, 'resampling': {'rivals': 2}})['Margins'] == (
        'The least over the model and its rivals: gain from under ×1/16 to ×2.5, phase 41°, '
        'delay 1.17 h.'
    )
    older = {'margins': {'gain': [0.5, 16.0], 'delay': None}, 'resampling': {'rivals': 2}}
    assert told(older)['Margins'] == 'On the model: gain from ×0.5 to over ×16, delay unlimited.'


@pytest.mark.parametrize('warnings', [[], ['It is milder. Sweep up to 3 Hz.']])
def test_backing_off_gives_its_price_and_the_remedy_once(warnings):
    milder = {'cost_ratio': 2.1, 'reason': 'it fails', 'remedy': 'Sweep up to 3 Hz.'}
    text = summary(cart_fleet(), Outcome(None, None, {'backed_off': milder, 'warnings': warnings}))
    text = ' '.join(text.split())
    assert 'costs 110% more' in text
    assert text.count('Sweep up to 3 Hz.') == 1


def test_cost_says_what_a_law_with_memory_would_save():
    cost = {'learned': 8.0, 'centralized': 2.0, 'ratio': 4.0, 'over_memory': 2.0}
    assert 'A law with memory would cost 50% less.' in told({'cost': cost})['Cost']


def test_fleet_in_patches_is_told_by_its_spread_and_its_worst_agents():
    delays = {'least': 0.02, 'median': 0.3, 'most': None, 'worst': ['a7', 'a8']}
    local = {'patches': 32, 'largest': 36, 'spread': {'delay_margin': delays}}
    text = told({'local': local, 'prediction': {'error': {'a.x': 0.1, 'b.x': 0.3, 'c.x': 0.2}}})
    assert '32 patches of up to 36 agents' in text['Patches']
    assert text['Spread'] == 'Delay margin 20 ms to unlimited (median 300 ms, worst near a7, a8).'
    assert text['Validation'].endswith('30% of the size for b.x at worst.')


@needs_data
def test_evidence_in_released_gain_files_is_still_told():
    paths = list((DATA / 'released').glob('*/*.json'))
    assert paths
    for path in paths:
        topics = told(json.loads(path.read_text())['evidence']).keys()
        assert {'Data', 'Model', 'Validation', 'Loop', 'Margins', 'Cost', 'Failures'} <= topics


@pytest.mark.parametrize(
    ('written', 'expected'),
    [
        (number(-0.0), '0'),
        (number(29_624.0, 4), '29620'),
        (duration(0.000012, 0.0024), '0 ± 2.4 ms'),
        (duration(0.00421, 0.000375), '4.21 ± 0.38 ms'),
        (frequency(1 / 60.1), 'one cycle in 60 s'),
        (percent(3e-12), 'under 0.0001%'),
        (percent(float('inf')), 'over 100,000%'),
    ],
)
def test_numbers_are_written_for_people(written, expected):
    assert written == expected
