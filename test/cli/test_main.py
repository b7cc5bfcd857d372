"""What every command shares."""

import sys

from lqr_learning.cli.main import main


def test_a_missing_library_gets_its_install_command_and_no_traceback(tmp_path, monkeypatch, capsys):
    (tmp_path / 'log.csv').write_text('time,x\n0,1\n0.1,2\n')
    monkeypatch.delitem(sys.modules, 'lqr_learning.report.inventory_page', raising=False)
    monkeypatch.setitem(sys.modules, 'jinja2', None)
    assert main(['inspect', str(tmp_path / 'log.csv'), '--report', str(tmp_path / 'a.html')]) == 2
    assert 'pip install jinja2' in capsys.readouterr().err
