"""Causing and ending faults from the page, and pausing the run."""

import json
from contextlib import contextmanager

from playwright.sync_api import expect

import relaynet
from relaynet.actors.physics.states import EFFECTS
from tests.support.browser import button, serving
from tests.support.helpers import logged

RESTARTS = ["Restart source", "Restart destination"]


@contextmanager
def watched(page, **options):
    """A run of three relays, which waits after ten frames with the page open."""
    with (
        relaynet.start({"beamformer.scheme": "trim"}, engine="local", **options) as network,
        serving(network.folder) as url,
    ):
        network.step(10)
        page.goto(url)
        expect(page.locator("#frame")).to_have_text("Frame 9")
        yield network


def expect_enabled(page, *names):
    expect(page.locator("#actions button:enabled")).to_have_text([*names, *RESTARTS])


def test_every_fault_is_caused_and_ended_and_only_possible_buttons_are_enabled(page):
    with watched(page) as network:
        expect_enabled(page)
        button(page, "Relay 1: running").click()
        faults = ("Hang", "Stick", "Garble", "Deafen", "Disconnect", "Block")
        for fault, state, repair in [
            ("Hang", "hung", "End fault"),
            ("Stick", "stuck", "End fault"),
            ("Garble", "garbling", "End fault"),
            ("Deafen", "deaf", "End fault"),
            ("Disconnect", "disconnected", "Reconnect"),
            ("Block", "blocked", "Unblock"),
            ("Kill", "absent", "Join"),
            ("Leave", "absent", "Join"),
        ]:
            expect_enabled(page, "Kill", "Leave", *faults)
            button(page, fault).click()
            expect(button(page, f"Relay 1: {state}")).to_be_visible()
            if fault == "Disconnect":
                expect_enabled(page, "Kill", "Hang", "Reconnect", "Block")
            network.step(2)
            button(page, repair).click()
            expect(button(page, "Relay 1: running")).to_be_visible()
        for restart in RESTARTS:
            button(page, restart).click()
        expect(page.locator("#answer")).to_have_text("restart-destination holds from frame 26.")
        network.step(1)
    assert {action for action, _, _ in logged(network.folder)} == set(EFFECTS)


def test_a_block_has_its_depth_and_its_hop_and_outlasts_the_relay(page):
    with watched(page):
        page.fill("#chosen", "3")
        expect(page.locator("#details")).to_have_text("Type a number from 0 to 2 or all.")
        page.fill("#chosen", "2")
        page.select_option("#hop", "source")
        page.fill("#db", "1000")
        button(page, "Block").click()
        expect(page.locator("#answer")).to_contain_text("db")
        page.fill("#db", "7.5")
        button(page, "Block").click()
        expect(page.locator("#events")).to_contain_text("7.5 dB · toward the source")
        expect(button(page, "Block")).to_be_disabled()
        page.select_option("#hop", "destination")
        button(page, "Kill").click()
        expect(page.locator("#details")).to_have_text("absent and blocked toward the source")
        expect_enabled(page, "Join", "Block", "Unblock")

        button(page, "All").click()
        button(page, "Hang").click()
        expect(page.locator("#answer")).to_have_text("hang of 2 relays holds from frame 10.")
        expect(page.locator("#details")).to_have_text("3 relays: 2 hung, 1 absent")


def test_a_double_click_acts_once(page):
    with watched(page) as network:
        page.fill("#chosen", "0")
        button(page, "Kill").dblclick()
        expect(page.locator("#answer")).to_have_text("kill 0 holds from frame 10.")
        # Here the second click comes after the reply, when the action is possible again.
        button(page, "Restart source").hover()
        for count in (1, 2):
            expect_enabled(page, "Join", "Block")
            page.mouse.down(click_count=count)
            page.mouse.up(click_count=count)
        expect(page.locator("#answer")).to_have_text("restart-source holds from frame 10.")
        network.step(1)
    assert [action for action, _, _ in logged(network.folder)] == ["kill", "restart-source"]


def test_pause_stays_at_an_earlier_frame_and_the_buttons_are_for_the_newest(page):
    with watched(page) as network:
        network.inject("kill", 0)
        page.fill("#scrub", "4")
        button(page, "Relay 0: running").click()
        expect_enabled(page, "Join", "Block")
        for press, status in (("Pause", "paused"), ("Go on", "waiting")):
            button(page, press).click()
            expect(page.locator("#status")).to_have_text(status)
            expect(page.locator("#frame")).to_have_text("Frame 4")


def test_the_end_of_a_run_takes_away_the_message_and_an_event_that_never_happened(page):
    with watched(page) as network:
        page.fill("#chosen", "0")
        button(page, "Pause").click()
        button(page, "Kill").click()
        expect(page.locator("#events")).to_contain_text("kill 0")
        network.close()
        expect(page.locator("#status")).to_have_text("finished")
        expect(page.locator("#answer")).to_have_text("")
        expect(page.locator("#events li")).to_have_count(0)
        expect(button(page, "Relay 0: running")).to_be_visible()


def test_a_run_that_was_killed_shows_no_event_of_a_frame_that_never_ran(page):
    run = relaynet.run({"frames": 10}, engine="local")
    (run.folder / "summary.json").unlink()
    never = {"frame": 10, "action": "kill", "relay": 0, "cause": "injected"}
    (run.folder / "events.jsonl").write_text(json.dumps(never) + "\n")
    with serving(run.folder) as url:
        page.goto(url)
        expect(page.locator("#status")).to_have_text("interrupted")
        expect(page.locator("#events-note")).to_have_text("none")
        expect(page.locator("#events li")).to_have_count(0)
        expect(page.locator("#blame")).to_contain_text("No relay has failed.")


def test_a_run_that_takes_over_the_folder_gets_no_message_or_choice_of_the_last(page, tmp_path):
    with watched(page, out=tmp_path) as network:
        page.fill("#chosen", "0")
        button(page, "Kill").click()
        expect_enabled(page, "Join", "Block")
        # A hidden page asks for nothing, so it does not see the first run end.
        page.evaluate(
            "Object.defineProperty(document, 'hidden', {value: true, configurable: true})"
        )
        network.close()
        with relaynet.start({"seed": 2}, engine="local", out=tmp_path, overwrite=True) as second:
            second.step(3)
            page.evaluate("delete document.hidden")
            expect(page.locator("#frame")).to_have_text("Frame 2")
            expect(page.locator("#answer")).to_have_text("")
            expect(page.locator("#chosen")).to_have_value("")
