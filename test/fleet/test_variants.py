"""Fleet files however they were saved, and the limits on them."""

import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from lqr_learning.errors import InputError
from lqr_learning.fleet import document
from lqr_learning.fleet.load import MAX_AGENTS, MAX_SIGNALS, load_fleet

CLEAN = """\
version: 1
agents:
  a:
    states: [y, {name: höhe, setpoint: 2.0}]
    inputs: [{name: u, limits: [-1.0, 1.0]}]
  b:
    states: [y, {name: höhe, setpoint: 2.0}]
    inputs: [{name: u, limits: [-1.0, 1.0]}]
edges: [[a, b]]
cost: {Q: 1.0, R: 0.000000001}
control:
  rate: 100.0
"""
DATA = yaml.safe_load(CLEAN)
VARIANTS = {
    **{
        name: CLEAN.encode(name)
        for name in ('utf-8-sig', 'utf-16', 'utf-16-le', 'utf-32', 'cp1252')
    },
    'CRLF': CLEAN.replace('\n', '\r\n'),
    'CR': CLEAN.replace('\n', '\r'),
    'exponent': CLEAN.replace('0.000000001', '1e-9').replace('100.0', '1E+2'),
    'integers': CLEAN.replace('.0,', ',')
    .replace('.0]', ']')
    .replace('.0}', '}')
    .replace('.0\n', '\n'),
    'leading zero': CLEAN.replace('100.0', '0100'),
    'pasted spaces': CLEAN.replace(' ', '\xa0'),
    'comments and markers': '%YAML 1.2\n---\n' + CLEAN.replace('\n', '  # why\n\n') + '...\n',
    'empty section': CLEAN + 'learning:\n',
    'JSON': json.dumps(DATA),
    'anchors': CLEAN[: CLEAN.index('  b:')].replace('a:', 'a: &one')
    + '  b: {<<: *one}\n'
    + CLEAN[CLEAN.index('edges') :],
}


@pytest.fixture(scope='module')
def load(tmp_path_factory):
    path = tmp_path_factory.mktemp('fleets') / 'fleet.yaml'

    def load(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_fleet(path)

    return load


def assert_clean(fleet):
    assert [state.label for state in fleet.states] == ['a.y', 'a.höhe', 'b.y', 'b.höhe']
    assert fleet.setpoint.tolist() == [0, 2, 0, 2]
    assert [signal.limits for signal in fleet.inputs] == [(-1, 1)] * 2
    assert fleet.R.tolist() == [[1e-9, 0], [0, 1e-9]]
    assert fleet.control.rate == 100
    assert fleet.gain_mask().all()


@pytest.mark.parametrize('name', VARIANTS)
def test_a_fleet_file_reads_like_the_clean_one(load, name):
    assert_clean(load(VARIANTS[name]))


@given(
    flow=st.sampled_from([True, False, None]),
    indent=st.integers(2, 8),
    width=st.integers(20, 200),
    unicode=st.booleans(),
    end=st.sampled_from(['\n', '\r\n']),
    encoding=st.sampled_from(['utf-8', 'utf-8-sig', 'utf-16', 'utf-16-be', 'cp1252']),
)
@settings(max_examples=60)
def test_any_style_of_yaml_reads_alike(load, flow, indent, width, unicode, end, encoding):
    style = {'indent': indent, 'width': width, 'allow_unicode': unicode, 'line_break': end}
    assert_clean(load(yaml.safe_dump(DATA, default_flow_style=flow, **style).encode(encoding)))


@given(
    st.lists(
        st.tuples(
            st.integers(0, len(CLEAN)),
            st.integers(0, 12),
            st.text(':-,[]{}&*!#"\n\t 0.e?|', max_size=3),
        ),
        max_size=3,
    )
)
@settings(max_examples=300)
def test_a_mangled_fleet_file_loads_or_gets_a_message(load, edits):
    content = CLEAN
    for at, removed, added in edits:
        content = content[:at] + added + content[at + removed :]
    try:
        outcome = str(load(content).path)
    except InputError as error:
        outcome = str(error)
    assert 'fleet.yaml' in outcome


@pytest.mark.parametrize(
    ('old', 'new', 'words'),
    [
        ('rate', 'rat', ":12: .*Did you mean 'rate'"),
        ('rate', 'Rate', ":12: .*Did you mean 'rate'"),
        ('100.0', '100,5', ':12: .*with a decimal point'),
        ('100.0', '"100"', ':12: .*without quotes'),
        ('100.0', '.nan', ':12: .*not a finite number'),
        ('  rate', '\trate', ':12: .*not tabs'),
        ('  b:', '  a:', ':6: .*given twice; the first is on line 3'),
        ('name: u,', 'name: u, field: data[0],', r':5: .*Put data\[0\] in quotes'),
        ('version', '```yaml\nversion', ':1: .*backticks'),
        ('100.0', '!!python/object/apply:math.sqrt [4]', ':12: .*not allowed'),
    ],
)
def test_a_mistake_gets_its_line_and_the_way_out(load, old, new, words):
    with pytest.raises(InputError, match=words):
        load(CLEAN.replace(old, new))


@pytest.mark.parametrize(
    'content',
    [
        'a: ' + '[' * 40 + ']' * 40,
        'a0: &a0 [1]\n' + ''.join(f'a{k + 1}: &a{k + 1} [*a{k}]\n' for k in range(99)),
        'a0: &a0 [1]\n' + ''.join(f'a{k + 1}: &a{k + 1} [{f"*a{k}, " * 9}]\n' for k in range(12)),
        'version: 1\nagents:\n'
        + ''.join(f'  a{k}: {{states: [x]}}\n' for k in range(MAX_AGENTS + 1)),
        f'version: 1\nagents: {{a: {{states: {[f"x{k}" for k in range(MAX_SIGNALS + 1)]}}}}}',
    ],
    ids=['nesting', 'nesting by aliases', 'alias expansion', 'agents', 'states'],
)
def test_a_file_past_a_limit_is_refused(load, content):
    with pytest.raises(InputError, match='the limit of'):
        load(content)


def test_an_oversized_file_is_refused(load, monkeypatch):
    monkeypatch.setattr(document, 'MAX_BYTES', 100)
    with pytest.raises(InputError, match='the limit of'):
        load(CLEAN)
