import shutil

import pytest

import lqr_learning
from lqr_learning.fleet import load_fleet
from lqr_learning.learning.pipeline import learn_gain
from lqr_learning.report.page import write_report

BROWSER_FLAGS = [
    '--disable-gpu',
    '--disable-quic',
    '--no-first-run',
    '--disable-background-networking',
    '--disable-component-update',
    '--disable-sync',
]


@pytest.fixture(scope='session')
def incubators():
    """A fleet with hidden states, its recording, and the outcome with its law with memory."""
    fleet, recording = load_fleet('incubators'), lqr_learning.simulate('incubators')
    return fleet, recording, learn_gain(fleet, recording)


@pytest.fixture(scope='module')
def browser():
    api = pytest.importorskip('playwright.sync_api')
    found = filter(None, map(shutil.which, ['chromium', 'chromium-browser', 'google-chrome']))
    path = next(found, None)
    if path is None:
        pytest.skip('there is no Chromium on PATH')
    with api.sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=BROWSER_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture
def show(browser, tmp_path):
    """Open a report, and check that it asks for nothing, logs nothing and fits the window.

    Its content security policy is off, so that the page has to be harmless without it.
    """
    context = browser.new_context(bypass_csp=True, offline=True)

    def show(*content, **more):
        path = tmp_path / 'report.html'
        write_report(path, *content, **more)
        page, requests, messages = context.new_page(), [], []
        page.on('request', lambda request: requests.append(request.url))
        page.on('console', lambda message: messages.append(message.text))
        page.goto(path.as_uri())
        assert [url for url in requests if not url.startswith('data:')] == [path.as_uri()]
        assert messages == []
        for width in 380, 1200:
            page.set_viewport_size({'width': width, 'height': 800})
            assert page.evaluate('document.documentElement.scrollWidth') <= width
        return page

    yield show
    context.close()
