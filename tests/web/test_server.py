"""The viewer's server: what it tells of a run, and whom it refuses."""

import base64
import http.client
import json
import shutil
import signal
import socket
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest

import relaynet
from relaynet.web.scenes import Scenes
from tests.support.browser import viewing
from tests.support.helpers import DISC, RADIO, RANDOM_PHASE, STORED, cli, events, started, wait_for

SPINNING = """
import numpy as np, pathlib
pathlib.Path({marker!r}).touch()
class Spinning:
    def __init__(self, layout): self.turn = 1
    def coefficients(self, frame):
        self.turn *= 1j ** 0.1
        return self.turn ** np.arange(6).reshape(2, 3)
"""


def response_to(url, path, body=None, **headers):
    """`path` is taken as it is if it begins with a slash, and else goes after the token."""
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.hostname, address.port, timeout=60)
    target = path if path.startswith("/") else address.path + path
    connection.request("GET" if body is None else "POST", target, body, headers)
    return connection.getresponse()


def ask(url, path, body=None, **headers):
    response = response_to(url, path, body, **headers)
    return response.status, response.read().decode()


def numbers(text, kind="<f4"):
    return np.frombuffer(base64.b64decode(text), dtype=kind)


def snr_db_of(relays):
    return 20 * np.log10(numbers(relays["phasors"], "<c8").sum())


def unwell(scene):
    names = (scene["states"]["groups"][group]["name"] for group in scene["states"]["group_of"])
    return {relay: name for relay, name in enumerate(names) if name != "running"}


@pytest.fixture(scope="module")
def served():
    with viewing(STORED / "run") as (server, url):
        yield server, url


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"channel.model": "jakes", "geometry": DISC, "radio": RADIO},
        {"geometry": DISC, "radio.gain": "fixed", "network.source_snr_db": 30},
    ],
)
def test_the_phasors_add_up_to_the_signal_that_the_run_had(more):
    keys = {"frames": 30, "events": events((10, "kill", 1), (15, "join", 1)), **more}
    keys |= {"membership.birth": "catch-up"}
    keys |= {"beamformer": {"scheme": "steer", "objective": "power"}, "network.relays": 20}
    run = relaynet.run({}, overrides=keys, engine="local")
    scenes = Scenes(run.folder, False)
    for frame in (29, 3, 12):
        scene = scenes.at(frame, None)
        relays = scene["relays"]
        assert snr_db_of(relays) == pytest.approx(run.snr_db[frame], abs=1e-4)
        assert unwell(scene) == ({1: "absent"} if frame == 12 else {})
        assert scene["feedback"] == run.frames["bit"][: frame + 1].tolist()
    marks = [(mark["frame"], mark["text"], mark["kind"]) for mark in scene["chart"]["marks"]]
    assert marks == [(10, "kill 1", "exit"), (15, "join 1", "join")]


@pytest.mark.parametrize("beamformer", [{}, {"scheme": "trim"}, RANDOM_PHASE])
def test_a_relays_effect_is_what_the_snr_loses_in_the_frame_of_its_death(beamformer):
    keys = {"frames": 9, "network.relays": 4, "beamformer": beamformer, "geometry": DISC}
    run = relaynet.run(keys, engine="local")
    effects_db = numbers(Scenes(run.folder, False).at(8, None)["relays"]["effects_db"])
    killed = (keys | {"events": events((8, "kill", relay))} for relay in range(4))
    losses_db = [run.snr_db[8] - relaynet.run(keys, engine="local").snr_db[8] for keys in killed]
    assert effects_db == pytest.approx(losses_db, abs=1e-4)


@pytest.mark.parametrize("gain", ["measured", "fixed"])
def test_a_relays_power_is_the_power_that_it_sends(gain):
    keys = {"frames": 4, "radio.gain": gain, "frame.estimation": "ideal"}
    run = relaynet.run(keys, engine="local")
    relays = Scenes(run.folder, False).at(3, None)["relays"]
    assert numbers(relays["power"]).sum() == pytest.approx(run.summary["power"])
    assert numbers(relays["belief"]) == pytest.approx(numbers(relays["power"]), rel=1e-5)
    is_squared_weight = np.allclose(numbers(relays["power"]), abs(run.weights[3]) ** 2)
    assert is_squared_weight == (gain == "measured")


def test_the_map_is_sent_once():
    run = relaynet.run({"frames": 3, "geometry": DISC}, engine="local")
    scenes = Scenes(run.folder, False)
    first = scenes.at(0, None)
    assert np.array_equal(first["map"]["relays"], run.positions)
    assert "map" not in scenes.at(1, None, first["version"])
    assert Scenes(STORED / "run", False).at(0, None, first["version"])["map"] is None


def test_a_frame_in_which_nobody_transmits_is_strict_json():
    run = relaynet.run({"frames": 4, "events": events((2, "kill", "0-2"))}, engine="local")
    scene = json.loads(json.dumps(Scenes(run.folder, False).at(None, None), allow_nan=False))
    assert (scene["values"]["snr_db"], scene["chart"]["curves"][1][2:]) == (None, [None, None])


def test_a_live_run_whose_destination_keeps_no_roll_has_phasors_and_no_belief():
    with relaynet.start({"beamformer": RANDOM_PHASE}, engine="local") as network:
        network.step(5)
        scenes = Scenes(network.folder, False)
        wait_for(lambda: (scenes.at(None, None)["relays"] or {}).get("frame") == 4)
        relays = scenes.at(None, None)["relays"]
    assert (relays["belief"], len(numbers(relays["power"]))) == (None, 3)
    assert relays["phasors"]


def test_a_thin_record_shows_its_newest_weights_while_live_and_then_its_kept_ones():
    with relaynet.start({"record": {"every": 50}}, engine="local") as network:
        scenes = Scenes(network.folder, False)
        assert scenes.at(None, None)["values"] is None
        network.step(70)
        wait_for(lambda: scenes.at(None, None)["relays"]["frame"] == 69)
        network.inject("hang", 2)
        scene = scenes.at(None, None)
        assert numbers(scene["relays"]["power"]) == pytest.approx(abs(network.weights) ** 2)
        assert (unwell(scene), unwell(scenes.at(69, None))) == ({2: "hung"}, {})
    last = scenes.at(None, None, scene["version"])
    assert (last["run"]["status"], last["relays"]["frame"]) == ("finished", 50)
    assert scenes.at(None, None, last["version"]) == {"version": last["version"]}


@pytest.mark.parametrize("folder", sorted(STORED.glob("run*")), ids=lambda path: path.name)
def test_a_stored_run_is_shown_with_as_much_as_it_has(folder):
    scene = Scenes(folder, True).at(None, 200)
    assert scene["values"]["gap"] == relaynet.load(folder).gap[-1]
    assert scene["relays"]["phasors"]
    assert (scene["relays"]["belief"] is None) == (not (folder / "belief.npy").exists())


def test_a_channel_model_runs_only_if_trusted_and_then_gets_its_frames_in_order(tmp_path):
    (tmp_path / "model.py").write_text(SPINNING.format(marker=str(marker := tmp_path / "ran")))
    keys = {"channel.model": f"{tmp_path}/model.py:Spinning", "beamformer.objective": "power"}
    run = relaynet.run({"frames": 20}, overrides=keys, engine="local")
    marker.unlink()
    with viewing(run.folder) as (_, url):
        assert "--trust-plugins" in json.loads(ask(url, "scene")[1])["relays"]["no_channel"]
    assert not marker.exists()
    scenes = Scenes(run.folder, True)
    for frame in (15, 4):
        relays = scenes.at(frame, None)["relays"]
        assert snr_db_of(relays) == pytest.approx(run.snr_db[frame], abs=1e-4)


def test_a_folder_cannot_make_it_read_what_lies_outside(tmp_path):
    linked, named = (shutil.copytree(STORED / "run-refused-trace", tmp_path / n) for n in "ab")
    (linked / "frames.csv").unlink()
    (linked / "frames.csv").symlink_to(named / "frames.csv")
    scenario = named / "scenario.toml"
    scenario.write_text(scenario.read_text().replace('"channels.npz"', '"../a/channels.npz"'))
    for folder in (linked, named):
        with pytest.raises(relaynet.InputError, match="leads out of the run"):
            Scenes(folder, True)


def test_it_listens_on_loopback_alone(served):
    sockets = psutil.Process(served[0].pid).net_connections()
    assert [s.laddr.ip for s in sockets if s.status == "LISTEN"] == ["127.0.0.1"]


@pytest.mark.parametrize("path", ["", "main.js", "uplot/uPlot.min.css", "scene"])
def test_every_request_needs_the_token_and_our_own_host_and_origin(served, path):
    url = served[1]
    address = urlsplit(url)
    assert ask(url, path, Origin=f"http://{address.netloc}")[0] == 200
    assert ask(url, path, Host="localhost:9000", Origin="http://localhost:9000")[0] == 200
    for start in ("/", f"{address.path[:-2]}/", f"{address.path[:-1]}x/", "/%C3%A9/"):
        assert ask(url, start + path)[0] == 403
    for host in ("example.test", f"127.0.0.1.example.test:{address.port}", "localhost:1@a.test"):
        assert ask(url, path, Host=host)[0] == 403
    for origin in ("http://example.test", "null", "http://127.0.0.1:1"):
        assert ask(url, path, Origin=origin)[0] == ask(url, "act", "{}", Origin=origin)[0] == 403


@pytest.mark.parametrize("path", ["", "main.js", "scene", "missing", "/without-the-token"])
def test_every_answer_has_the_security_headers(served, path):
    headers = response_to(served[1], path).headers
    policy = headers["Content-Security-Policy"].split("; ")
    assert {"default-src 'none'", "script-src 'self'", "frame-ancestors 'none'"} <= set(policy)
    others = ("X-Content-Type-Options", "Referrer-Policy", "Cache-Control")
    assert [headers[name] for name in others] == ["nosniff", "same-origin", "no-store"]


def test_the_pages_files_have_their_types_whatever_the_system_says(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(
        "import mimetypes\n"
        "for suffix in ('.js', '.css', '.html', '.svg'): mimetypes.add_type('text/plain', suffix)"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with viewing(STORED / "run") as (_, url):
        paths = ("", "main.js", "page.css", "icon.svg")
        types = [response_to(url, path).headers.get_content_type() for path in paths]
    assert types == ["text/html", "text/javascript", "text/css", "image/svg+xml"]


@pytest.mark.parametrize("path", ["../server.py", "%2e%2e/server.py", "frames.csv", "/etc/passwd"])
def test_it_serves_no_file_but_those_of_the_page(served, path):
    assert ask(served[1], urlsplit(served[1]).path + path)[0] == 404


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("scene?frame=-1", None, "must be a whole number"),
        ("act", "[1]", "not a JSON object"),
        ("act", " " * 5000, "too long"),
        ("act", '{"action": "explode"}', "must be one of"),
        ("act", '{"action": "kill", "relay": 0}', "that run has ended"),
        ("act", '{"action": "pause-run"}', "that run has ended"),
    ],
)
def test_a_refusal_says_why(served, path, body, words):
    status, text = ask(served[1], path, body)
    assert status == 409
    assert words in json.loads(text)["refusal"]


def test_it_waits_for_a_run_follows_the_next_one_and_tells_of_damage(tmp_path):
    with started("view", tmp_path, "--no-browser", "--json") as server:
        assert "Waiting for a run" in server.stderr.readline()
        relaynet.run({"frames": 5}, engine="local", out=tmp_path)
        url = json.loads(server.stdout.readline())["url"]
        assert json.loads(ask(url, "scene")[1])["frame"] == 4
        relaynet.run(
            {"frames": 30}, engine="local", out=tmp_path, overwrite=True, overrides={"seed": 2}
        )
        scene = json.loads(ask(url, "scene")[1])
        assert scene["chart"]["curves"][1] == relaynet.load(tmp_path).snr_db.round(3).tolist()
        with (tmp_path / "frames.csv").open("a") as frames:
            frames.write("nonsense\n")
        for _ in range(2):
            assert "the row of frame 30 cannot be read" in ask(url, "scene")[1]
        server.send_signal(signal.SIGINT)
        assert (server.wait(30), server.stderr.read()) == (0, "")


def test_a_study_or_a_port_in_use_is_bad_input():
    assert "holds a study, not a run" in cli("view", STORED / "study").stderr
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = cli("view", STORED / "run", "--port", taken.getsockname()[1])
    assert (done.returncode, "already in use" in done.stderr) == (2, True)
