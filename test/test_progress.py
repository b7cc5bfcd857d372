"""Progress of slow steps."""

import io
import threading

import pytest

from lqr_learning import progress


class Screen(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal
        self.half_shown = threading.Event()

    def write(self, text):
        if '50%' in text:
            self.half_shown.set()
        return super().write(text)


@pytest.fixture
def screen(monkeypatch):
    def screen(terminal, wait):
        monkeypatch.setattr(progress, 'QUIET_SECONDS', wait)
        monkeypatch.setattr(progress, 'LINE_SECONDS', wait)
        monkeypatch.setattr('sys.stderr', shown := Screen(terminal))
        return shown

    return screen


@pytest.mark.parametrize('terminal', [True, False])
def test_a_slow_step_shows_a_bar_on_a_terminal_and_lines_in_a_log(screen, terminal):
    shown = screen(terminal, 0.001)
    with progress.progress_in_logs(), progress.reading('run', 8) as advance:
        advance(4)
        assert shown.half_shown.wait(30)
    assert 'Reading run' in shown.getvalue()
    assert ('\r' in shown.getvalue()) == terminal


def test_a_quick_step_shows_nothing(screen):
    shown = screen(True, 60)
    with progress.progress('Searching', 8) as advance:
        advance(4)
    assert not shown.getvalue()


def test_a_library_call_writes_nothing_into_a_log(screen):
    shown = screen(False, 0.001)
    with progress.progress('Searching', 8) as advance:
        advance(4)
        assert not shown.half_shown.wait(0.05)
