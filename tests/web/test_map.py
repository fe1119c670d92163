"""The page's map: finding each relay, and picking a region."""

import itertools

import numpy as np
import pytest
from playwright.sync_api import expect

import relaynet
from tests.support.browser import button, serving
from tests.support.helpers import events

BOXES = "all => all.map(one => one.getBoundingClientRect().toJSON())"
SETTLED = "async () => { for (const _ of [1, 2]) await new Promise(requestAnimationFrame); }"


def overlap(one, other):
    ends = (("left", "right"), ("top", "bottom"))
    return all(one[low] < other[high] and other[low] < one[high] for low, high in ends)


@pytest.mark.parametrize(("relays", "radius"), [(12, 0.4), (4, 0.1), (24, 0.4), (16, 0)])
def test_each_relay_of_a_crowded_map_has_a_number_that_covers_no_other(page, relays, radius):
    keys = {"frames": 3, "network.relays": relays, "geometry.radius": radius}
    run = relaynet.run(keys | {"events": events((1, "kill", 3), (1, "hang", 2))}, engine="local")
    with serving(run.folder) as url:
        page.goto(url)
        labels = page.locator("#labels button")
        for width in (420, 1280):
            page.set_viewport_size({"width": width, "height": 800})
            page.evaluate(SETTLED)
            expect(labels).to_have_text([str(relay) for relay in range(relays)])
            pairs = itertools.combinations(labels.evaluate_all(BOXES), 2)
            assert not any(itertools.starmap(overlap, pairs))
        labels.nth(3).click()
        expect(page.locator("#chosen")).to_have_value("3")
        expect(page.locator("#tip")).to_contain_text("Relay 3: absent")


def test_zooming_in_on_a_thousand_relays_brings_their_numbers(page):
    keys = {"frames": 2, "network.relays": 1000, "geometry.radius": 0.5}
    run = relaynet.run("storm", overrides=keys, engine="local")
    with serving(run.folder) as url:
        page.goto(url)
        expect(page.locator("#map-note")).to_contain_text("zoom in")
        whole_scale = page.get_attribute("#map", "aria-label")
        page.fill("#chosen", "777")
        for _ in range(4):
            button(page, "Zoom in").click()
        expect(page.locator("#map-note")).to_have_text("")
        assert page.get_attribute("#map", "aria-label") != whole_scale
        nearest = np.linalg.norm(run.positions - run.positions[777], axis=1).argsort()[:3]
        assert set(nearest) <= set(map(int, page.locator("#labels button").all_inner_texts()))

        page.hover("#map")
        expect(page.locator("#tip")).to_contain_text("Relay 777: running")
        before = button(page, "777").bounding_box()["x"]
        box = page.locator("#map").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + box["width"] / 2 + 90, box["y"] + box["height"] / 2, steps=2)
        page.mouse.up()
        assert button(page, "777").bounding_box()["x"] - before == pytest.approx(90, abs=45)
        button(page, "Fit").click()
        expect(page.locator("#map")).to_have_attribute("aria-label", whole_scale)


def test_a_region_is_picked_with_a_drag_and_fails_and_recovers(page):
    places = [[1, 0], [1.1, 0.1], [0.9, -0.1], [1, 0.6], [0.3, -0.6]]
    with (
        relaynet.start({"geometry": {"relays": places}}, engine="local") as network,
        serving(network.folder) as url,
    ):
        network.step(3)
        network.inject("kill", 2)
        page.goto(url)
        expect(page.locator("#status")).to_have_text("waiting")
        button(page, "Pick a region").click()
        page.hover("#map")
        box = page.locator("#map").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + 0.62 * box["width"], box["y"] + box["height"] / 2, steps=3)
        page.mouse.up()
        expect(page.locator("#details")).to_have_text("3 relays: 2 running, 1 absent")

        button(page, "Kill").click()
        expect(page.locator("#faults")).to_have_text("absent: relays 0, 1, 2")
        network.step(1)
        button(page, "Join").click()
        expect(page.locator("#answer")).to_have_text("join of 3 relays holds from frame 4.")
        expect(page.locator("#details")).to_have_text("3 relays: 3 running")
