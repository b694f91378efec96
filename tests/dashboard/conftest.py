import pytest


@pytest.fixture(scope="session")
def qapp_args():
    """As an argument, since the environment would pass it on to the commands under test."""
    return ["sscd", "-platform", "offscreen"]


@pytest.fixture
def open_window(request):
    """Opens a real window of 1280 by 720 on a feed, and gives the means to look at it."""
    pytest.importorskip("pyqtgraph", reason="the extra `gui` is missing", exc_type=ImportError)
    from support.screen import Screen

    return lambda feed: Screen(request.getfixturevalue("qtbot"), feed)
