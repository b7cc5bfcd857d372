"""The docs' examples work, their links lead somewhere, and the generated pages are current."""

import re
import runpy
from pathlib import Path

import control
import pytest
import yaml
from numpy.testing import assert_allclose

import lqr_learning

ROOT = Path(__file__).parents[1]
DOCS = ROOT / 'docs'


def blocks(page, language):
    text = (DOCS / page).read_text(encoding='utf-8')
    return re.findall(rf'```{language}\n(.*?)```', text, re.DOTALL)


def test_generated_pages_are_current():
    for name, text in runpy.run_path(str(DOCS / 'make_reference.py'))['files']().items():
        assert (DOCS / name).read_text(encoding='utf-8') == text, 'Run docs/make_reference.py'


@pytest.mark.parametrize('page', [ROOT / 'README.md', *DOCS.glob('*.md')], ids=lambda p: p.name)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r'\]\((?!https?:)([^)]+)\)', page.read_text(encoding='utf-8')):
        name, _, anchor = target.partition('#')
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r'^#+ (.*)', path.read_text(encoding='utf-8'), re.MULTILINE)
            assert anchor in [re.sub(r'[^\w -]', '', h.lower()).replace(' ', '-') for h in headings]


def test_example_fleet_and_gain_files_load(tmp_path):
    (tmp_path / 'fleet.yaml').write_text(blocks('fleet-file.md', 'yaml')[0])
    (tmp_path / 'gain.json').write_text(blocks('gain-file.md', 'json')[0])
    assert lqr_learning.load_fleet(tmp_path / 'fleet.yaml').derivatives == {3: 2}
    K = lqr_learning.load_gain(tmp_path / 'gain.json').K
    assert_allclose(K, [[3.86, 0.94, 3.68, 2.32], [0, 0, 5.6, 4.4]])


def test_the_fleets_of_the_tasks_load():
    shape, platoon = map(lqr_learning.parse_fleet, map(yaml.safe_load, blocks('tasks.md', 'yaml')))
    assert_allclose(shape.Q.sum(axis=1), 0)
    assert_allclose(platoon.setpoint, [20, 40, 20, 40, 20])


def test_python_examples_do_what_they_say(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks('python-api.md', 'python'):
        exec(code, names)
    expected = control.lqr(names['A'], names['B'], [[1, 0], [0, 1]], 1)[0]
    assert_allclose(names['result'].centralized, expected, atol=1e-6)
    assert sorted(path.name for path in tmp_path.iterdir()) == ['gain.json', 'report.html']
