"""A real window, fed by a real centre and a real node."""

import pytest

from sscd_fusion.dashboard.feed import LiveFeed
from sscd_fusion.outputs.client import Client
from support.commands import free_endpoint, running
from support.sensing import tone_in_noise

pytest.importorskip("pyqtgraph", reason="the extra `gui` is missing", exc_type=ImportError)
from support.screen import cells

TONE = ".....#.."


def test_from_no_centre_to_live_to_gone_and_back(open_window, tmp_path):
    listen, publish = free_endpoint(), free_endpoint()
    config, recording = tmp_path / "lab.yaml", tmp_path / "tone_433.9M_250k.cu8"
    band = "{start: 433.8M, stop: 434M, subbands: 8}"
    config.write_text(f"listen: {listen}\npublish: {publish}\nband: {band}\nslot: 50ms\n")
    recording.write_bytes(tone_in_noise(2, 250e3, 37e3))
    centre = "sscd-fusion", "--config", config, "--headless"
    node = "sscd-node", "--file", recording, "--loop", "--connect", listen, "--name", "<b>roof</b>"

    with Client(publish) as client:
        screen = open_window(LiveFeed(client, publish))
        window = screen.window

        def notice():
            return window.banner.text() if window.banner.isVisible() else ""

        def is_live():
            return window.badge.text() == "LIVE" and not notice() and screen.row(0.006) == TONE

        screen.until(lambda: "no centre is heard" in notice())
        assert window.badge.text() == "NOT LIVE"

        with running(*centre) as first:
            screen.until(lambda: "No node has joined" in notice())
            screen.until(lambda: screen.row(0.006) == "????????")
            with running(*node):
                screen.until(is_live)
                screen.until(lambda: cells(window.nodes.table) == [["<b>roof</b>", "alive", "no"]])
                screen.until(lambda: "433.8-433.925 MHz" in screen.texts(window.free))
                screen.point(screen.plots.statistic, 433.937e6, 0.5)
                screen.until(lambda: window.why.verdict.text() == "BUSY")

                screen.click(window.transport.pause)
                paused, slot = screen.pixels().copy(), window.feed.newest.slot
                screen.until(lambda: window.feed.newest.slot > slot + 10)
                assert window.badge.text() == "PAUSED"
                assert (screen.pixels() == paused).all()
                screen.click(window.transport.pause)
                screen.until(is_live)

                first.kill()
                screen.until(lambda: "The centre is gone" in notice())
                assert window.badge.text() == "NOT LIVE"
                assert screen.row(0.006).strip() == "", "old data has none of the live colours"
                assert "Not known." in screen.texts(window.free)
                assert window.why.verdict.text().startswith("WAS")
                assert cells(window.nodes.table)[0][1].startswith("was")

                with running(*centre):
                    screen.until(is_live)
                    assert len(window.view.period) == 2, "what came before can still be seen"
        window.close()
