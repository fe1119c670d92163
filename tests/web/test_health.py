"""What the page says of the link's health, of the relays that are to blame, and of the events."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

import relaynet
from tests.support.browser import button, serving
from tests.support.helpers import NAKAGAMI, events

ROWS_IN_COLOUR = """(canvas, name) => {
    const hex = getComputedStyle(canvas).getPropertyValue(`--${name}`).match(/\\w\\w/g);
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const counts = Array(canvas.height).fill(0);
    for (let at = 0; at < data.length; at += 4) {
        const isNear = hex.every((pair, part) => Math.abs(data[at + part] - `0x${pair}`) < 16);
        counts[Math.floor(at / 4 / width)] += isNear && data[at + 3] > 100;
    }
    return counts;
}"""
CHOSEN_CELL = """canvas => {
    const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    const frame = data.findIndex((red, at) => !(at % 4) && red === 0xa1 && data[at + 1] === 0x1f);
    const inside = frame + 4 * 7 * (width + 1);
    return [...data.slice(inside, inside + 3)];
}"""


def pixels_by_row(page, canvas, colour):
    """For each row of a canvas, how many of its pixels have that colour of the style sheet."""
    return np.array(page.eval_on_selector(canvas, ROWS_IN_COLOUR, colour))


def go_to(page, frame):
    expect(page.locator("#frame")).to_contain_text("Frame")
    page.fill("#scrub", str(frame))
    expect(page.locator("#frame")).to_have_text(f"Frame {frame:,}")


@pytest.fixture(scope="module")
def storm(tmp_path_factory):
    keys = {"network.relays": 128, "record.audit": False}
    run = relaynet.run("storm", overrides=keys, engine="local", out=tmp_path_factory.mktemp("run"))
    with serving(run.folder) as url:
        yield run, url


def test_a_storm_shows_which_relays_work_against_the_sum(page, storm):
    run, url = storm
    page.goto(url)
    go_to(page, 296)
    expect(page.locator("#verdict")).to_have_text("The link is healthy")
    expect(page.locator("#margin")).to_contain_text(f"{run.snr_db[296] - 10:.1f} dB above")
    expect(page.locator("#counts")).to_have_text(re.compile(r"^\d+ running, \d+ absent$"))
    expect(page.locator("#colour-by option:enabled")).to_have_count(2)

    h, g = run.channel(296)
    weights = run.weights[296 // run.scenario["record"]["every"]]
    power = 10 ** (run.scenario["network"]["snr_db"] / 10)
    gains = weights.conj() * g * np.sqrt(power / 128 / (1 + power * abs(h) ** 2))
    others = 1 - np.eye(128)
    snrs_without = abs(others @ (gains * h)) ** 2 / (1 + others @ abs(gains) ** 2)
    worst = [re.compile(f"^relay {relay}: −") for relay in snrs_without.argsort()[:-4:-1]]
    expect(page.locator("#worst button")).to_have_text(worst)

    along = (gains * h / (gains * h).sum()).real
    for relay, sign in ((along.argmin(), "−"), (along.argmax(), "+")):
        page.fill("#chosen", str(relay))
        expect(page.locator("#details")).to_contain_text(f"running, {sign}")
        red, _, blue = page.eval_on_selector("#grid", CHOSEN_CELL)
        assert (red > blue) == (sign == "−")

    page.hover("#grid", position={"x": 5, "y": 5})
    expect(page.locator("#tip")).to_have_text(re.compile(r"^Relay 0: running, .* of the power$"))


def test_every_event_of_a_storm_is_listed_and_leads_to_its_frame(page, storm):
    run, url = storm
    page.goto(url)
    expect(page.locator("#events-note")).to_have_text(f"{len(run.events)} in all")
    lines = page.locator("#events button")
    expect(lines).to_have_count(len({(event["frame"], event["action"]) for event in run.events}))
    assert {tuple(text.split()[:2]) for text in lines.all_inner_texts()} == {
        ("▼", "kill"),
        ("▲", "join"),
    }
    first = run.events[0]
    lines.last.click()
    expect(page.locator("#frame")).to_have_text(f"Frame {first['frame']}")
    button(page, f"absent: relay {first['relay']}").click()
    expect(page.locator("#details")).to_have_text("absent")


def test_a_long_list_of_events_is_browsed_and_an_observed_one_has_its_details(page):
    story = events(*((frame, "join" if frame % 2 else "kill", 0) for frame in range(60)))
    keys = {"frames": 62, "events": story, "beamformer.scheme": "trim"}
    run = relaynet.run(keys, engine="local")
    details = {"host": "node2", "time": "2026-03-01T12:00:07+00:00", "reason": "<b>it ended</b>"}
    observed = {"frame": 61, "action": "kill", "relay": 1, "cause": "observed", **details}
    with (run.folder / "events.jsonl").open("a") as file:
        file.write(json.dumps(observed) + "\n")
    with serving(run.folder) as url:
        page.goto(url)
        for words in ("observed", *details.values()):
            expect(page.locator("#events li").first).to_contain_text(words)
        button(page, "Earlier events").click()
        expect(page.locator("#events li").last).to_contain_text("frame 0")
        expect(button(page, "Earlier events")).to_be_hidden()


def test_the_verdict_follows_the_target_and_says_whether_learning_can_help(page):
    keys = {"frames": 70, "events": events((50, "kill", "0-1"), (60, "kill", 2))}
    target = round(relaynet.run("paper", overrides=keys, engine="local").snr_db[49] - 0.5, 1)
    run = relaynet.run("paper", overrides=keys | {"target_snr_db": target}, engine="local")
    with serving(run.folder) as url:
        page.goto(url)
        for frame, verdict, words in [
            (0, "too weak", f"{target - run.snr_db[0]:.1f} dB under the target of {target:g} dB"),
            (0, "too weak", "Better weights would reach it"),
            ((run.snr_db >= target).argmax(), "unsteady", "dB above the target"),
            (49, "healthy", f"Outage: {(run.snr_db[:50] < target).sum()} of the last 50 frames"),
            (55, "too weak", "The optimum is under it too"),
            (65, "down", "No signal"),
        ]:
            go_to(page, frame)
            expect(page.locator("#verdict")).to_have_text(f"The link is {verdict}")
            expect(page.locator("#margin")).to_contain_text(words)
        expect(page.locator("#faults")).to_have_text("absent: relays 0, 1, 2")
        assert pixels_by_row(page, "#chart canvas", "bad").max() > 300


def test_the_chain_stands_to_the_line_of_the_optimum_as_the_gap_says(page):
    geometry = {"relays": [[0.6, 0.8], [1, 0], [1.5, -0.4]], "exponent": 3, "shadowing_db": 4}
    run = relaynet.run({"frames": 15, "geometry": geometry}, engine="local")
    with serving(run.folder) as url:
        page.goto(url)
        expect(page.locator("#frame")).to_have_text("Frame 14")
        line = pixels_by_row(page, "#chain", "quiet").argmax()
        chain = sum(pixels_by_row(page, "#chain", colour) for colour in ("adds", "takes"))
        top, *_, bottom = np.flatnonzero(chain)
    assert run.gap[14] > 0.4
    assert ((bottom - top) / (bottom - line)) ** 2 == pytest.approx(1 - run.gap[14], abs=0.03)


def test_an_untrusted_channel_model_leaves_out_what_needs_it_and_says_why(page):
    keys = {"frames": 5, "channel.model": NAKAGAMI, "beamformer.scheme": "trim"}
    run = relaynet.run(keys, engine="local")
    with serving(run.folder) as url:
        page.goto(url)
        expect(page.locator("#blame")).to_contain_text("--trust-plugins")
        expect(page.locator("#phasors")).to_be_hidden()
        assert page.inner_text("#list > .row").split() == ["State", "Power"]
        expect(button(page, "Relay 0: running")).to_contain_text("%")
