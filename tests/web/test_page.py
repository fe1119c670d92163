"""The viewer's page, in a real Chromium."""

import re
import signal

import psutil
import pytest
from playwright.sync_api import expect

import relaynet
from tests.support.browser import button, figure, viewing
from tests.support.helpers import (
    WITH_LINK,
    events,
    is_running,
    logged,
    node,
    rows_on_disk,
    sets,
    started,
    wait_for,
    wait_frames,
)

HOSTILE = "<img src=x onerror=alert(1)>"
PAINTED = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.some(value => value)"""
TOO_WIDE = """async all => {
    for (const _ of [1, 2]) await new Promise(requestAnimationFrame);
    return all.filter(box => box.scrollWidth > box.clientWidth).map(box => box.innerText);
}"""


@pytest.mark.processes
def test_a_click_kills_a_relays_process_and_the_snr_recovers(page, tmp_path):
    keys = sets(frames=10**5, pace=100, membership__timeout=40)
    with started("run", "--out", tmp_path, *keys) as launcher:
        wait_frames(tmp_path, 60)
        with viewing(tmp_path) as (server, url):
            page.goto(url)
            button(page, "Pause").click()
            expect(page.locator("#status")).to_have_text("paused")
            frame = rows_on_disk(tmp_path)
            expect(page.locator("#frame")).to_have_text(f"Frame {frame - 1:,}")
            process, before = psutil.Process(node(tmp_path, "relay", 0)["pid"]), figure(page, "snr")

            button(page, "Relay 0: running, believed active").click()
            expect(button(page, "Join")).to_be_disabled()
            button(page, "Kill").click()
            wait_for(lambda: not is_running(process))
            expect(page.locator("#details")).to_have_text(re.compile("^absent; believed active, "))
            button(page, "Step").click()
            expect(page.locator("#frame")).to_have_text(f"Frame {frame:,}")
            expect(button(page, "Relay 0: absent, believed active")).to_be_visible()
            assert (lowest := figure(page, "snr")) < before - 10
            assert (figure(page, "gap") > 50, rows_on_disk(tmp_path)) == (True, frame + 1)

            button(page, "Go on").click()
            expect(button(page, "Relay 0: absent, believed not active")).to_be_visible()
            wait_for(lambda: figure(page, "gap") < 10)
            assert figure(page, "snr") > lowest + 3
            expect(page.locator("#events")).to_contain_text("kill 0")

            button(page, "Pause").click()
            expect(page.locator("#status")).to_have_text("paused")
            server.kill()
            expect(page.locator("#notice")).to_contain_text("The server has stopped")
            expect(button(page, "Kill")).to_be_disabled()
        wait_frames(tmp_path, 5)
        launcher.send_signal(signal.SIGINT)
        assert launcher.wait(60) == 130
    assert relaynet.audit(tmp_path).passed


def test_ten_thousand_relays_are_broken_by_keyboard_and_the_end_is_told(page):
    keys = {"network.relays": 10_000, "frames": 9}
    with (
        relaynet.start("many", overrides=keys, engine="local") as network,
        viewing(network.folder) as (_, url),
    ):
        page.goto(url)
        expect(page.locator("#frame")).to_have_text("No frame yet")
        network.step(5)
        expect(page.locator("#notice")).to_contain_text("waiting for its script")
        expect(page.locator("#counts")).to_have_text("10,000 running")
        expect(page.locator("#relays .scale")).to_have_text(re.compile(r"^−[\d.]+ dB"))
        page.focus("#colour-by")
        page.keyboard.press("Tab")
        expect(page.locator("#grid")).to_be_focused()
        for key in (*["ArrowRight"] * 3, *["Tab"] * 5, "Enter"):
            page.keyboard.press(key)
        expect(page.locator("#counts")).to_have_text(
            "9,999 running, 1 hung. The destination is wrong about 1."
        )
        expect(button(page, "End fault")).to_be_enabled()
        button(page, "End fault").press("Enter")
        expect(page.locator("#answer")).to_have_text("resume 2 holds from frame 5.")
        page.click("#grid", position={"x": 1, "y": 1})
        expect(page.locator("#chosen")).to_have_value("0")
        network.step(1)
        network.close()
        expect(page.locator("#notice")).to_contain_text("finished, after 6 frames. Audit passed")
    assert logged(network.folder) == [("hang", 2, "injected"), ("resume", 2, "injected")]


def test_a_click_on_the_map_chooses_the_relay_that_stands_there(page):
    geometry = {"relays": [[0.5, 0.5], [1.5, -0.5], [1, 0]]}
    with (
        relaynet.start({"geometry": geometry}, engine="local") as network,
        viewing(network.folder) as (_, url),
    ):
        page.goto(url)
        expect(page.locator("#frame")).to_have_text("No frame yet")
        network.step(5)
        expect(page.locator("#frame")).to_have_text("Frame 4")
        page.click("#map")
        expect(page.locator("#chosen")).to_have_value("2")
        assert page.eval_on_selector("#map", PAINTED)
        for width in (340, 950, 1280):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.eval_on_selector_all("section, html", TOO_WIDE) == []


def test_a_finished_run_is_scrubbed_in_a_narrow_window_in_light_and_dark(page, tmp_path):
    story = {"events": events((50, "kill", 0)), "network": {"relays": 3, "max_relays": 4}}
    run = relaynet.run("paper", overrides=story, engine="local", out=tmp_path / HOSTILE)
    with viewing(run.folder) as (_, url):
        page.set_viewport_size({"width": 340, "height": 700})
        page.goto(url)
        expect(page.locator("h1")).to_have_text(HOSTILE)
        assert page.locator("img").count() == 1
        expect(page.locator("#map")).to_be_hidden()
        assert page.evaluate("document.documentElement.scrollWidth") == 340

        page.fill("#scrub", "49")
        expect(button(page, "Relay 0: running, believed active")).to_be_visible()
        expect(button(page, "Relay 3: not started, believed not active")).to_be_visible()
        page.press("#scrub", "ArrowRight")
        expect(page.locator("#snr")).to_have_text(f"{run.snr_db[50]:.1f} dB")
        bits = " ".join(map(str, run.frames["bit"][35:51]))
        expect(page.get_by_role("img", name=f"The latest feedback: {bits}")).to_be_visible()
        for canvas in ("#chart canvas", "#star", "#chain", "#feedback"):
            assert page.eval_on_selector(canvas, PAINTED)

        button(page, "Relay 0: absent, believed active").click()
        expect(page.locator("#details")).to_contain_text("absent; believed active")
        expect(page.locator("#actions")).to_be_hidden()
        button(page, "Play").click()
        wait_for(lambda: figure(page, "frame") > 52)

        for scheme, paper in (("light", "rgb(255, 255, 255)"), ("dark", "rgb(22, 29, 39)")):
            page.emulate_media(color_scheme=scheme)
            expect(page.locator("#curves")).to_have_css("background-color", paper)


def test_a_run_with_a_link_budget_shows_the_time_of_its_frame(page):
    run = relaynet.run(WITH_LINK | {"frames": 12, "radio.gain": "fixed"}, engine="local")
    with viewing(run.folder) as (_, url):
        page.goto(url)
        expect(page.locator("#frame")).to_have_text("Frame 11 (4.4 ms)")
        assert figure(page, "snr") == pytest.approx(run.snr_db[-1], abs=0.05)
