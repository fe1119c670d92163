"""Places, path loss and shadowing, and files of positions."""

import numpy as np
import pandas
import pytest
from scipy import stats

import relaynet
from relaynet.actors.physics.channels import draw_paths
from relaynet.actors.physics.geometry import hop_amplitudes, positions
from relaynet.inputs.positions import read_positions
from relaynet.scenarios.advice import warn_of_link_budget
from relaynet.scenarios.node_setups import NodeSetups
from relaynet.scenarios.raw import RawScenario, built_in
from relaynet.studies.grid import Grid
from tests.support.helpers import cli, frames_of, same_frames, scenario_for, sets
from tests.support.in_process import study_in_process

PLACES = [(0.6, 0.8), (1.25, -0.5), (2.0, 1.0)]
ONES = """
import numpy as np
class Ones:
    def __init__(self, layout): self.values = np.ones((2, 1)) / layout.distances
    def coefficients(self, frame): return self.values
"""


def setup_of(**geometry):
    return NodeSetups(scenario_for(geometry=geometry)).channel()


@pytest.mark.parametrize("model", ["rayleigh", "rician", "jakes"])
def test_each_hop_has_the_mean_power_of_its_own_length(model):
    geometry = {"source": [0, 1], "destination": [4, 1], "relays": [[1, 1], [4, 4]], "exponent": 3}
    setup = NodeSetups(scenario_for(geometry=geometry, channel__model=model)).channel()
    power = np.abs(draw_paths(setup, 1, range(10_000))[0].sum(axis=-1)) ** 2
    assert power.mean(axis=0) == pytest.approx(np.array([[1, 5], [3, 3]]) ** -3.0, rel=0.04)


def test_a_users_model_is_scaled_too(tmp_path):
    (tmp_path / "ones.py").write_text(ONES)
    keys = {"channel__model": f"{tmp_path}/ones.py:Ones", "geometry__relays": [[0.5, 0]]}
    assert NodeSetups(scenario_for(**keys)).channels().at(0).ravel() == pytest.approx([2, 1 / 1.5])


def test_relays_are_uniform_in_the_disc_and_new_in_each_trial_whoever_else_is_there():
    setup = setup_of(centre=[1, 2], radius=0.5).geometry
    places = positions(setup, 50, 1, range(200))
    around = (places.ravel() - (1 + 2j)) / 0.5
    assert stats.kstest(np.abs(around) ** 2, "uniform").pvalue > 0.01
    assert stats.kstest(np.angle(around), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    assert len(set(around)) == around.size
    assert np.array_equal(positions(setup, 3, 1, range(7, 9)), places[7:9, :3])


def test_shadowing_is_log_normal_and_independent_for_each_hop():
    setup = setup_of(radius=0, shadowing_db=8).geometry
    h_db, g_db = 20 * np.log10(hop_amplitudes(setup, 3, 1, range(5000))).transpose(1, 2, 0)
    assert stats.kstest([*h_db.ravel(), *g_db.ravel()], "norm", (0, 8)).pvalue > 0.01
    assert np.abs(np.corrcoef([*h_db, *g_db]) - np.eye(6)).max() < 0.05


def test_places_halfway_are_the_distances_that_they_replace():
    halfway = frames_of(geometry__relays=[[1, np.sqrt(d**2 - 1)] for d in (1, 3, 5)])
    assert halfway["snr_db"] == pytest.approx(frames_of(network__distances=[1, 3, 5])["snr_db"])


METRES = {"destination": [2000, 0], "relays": [[600, 800], [1000, 0], [1500, -400]]}
DEGREES = {"source": [10, 60], "destination": [10.007, 60], "relays": [[10.003, 60.001]]}


@pytest.mark.filterwarnings("error::relaynet.InputWarning")
@pytest.mark.parametrize("places", [{"relays": np.array(PLACES)}, {"radius": 0.8}])
def test_places_in_metres_give_the_run_of_the_same_places_in_reference_distances(places):
    in_metres = {key: 500 * value for key, value in places.items()} | {"reference_distance": 500}
    small, large = (
        relaynet.run({"frames": 20, "geometry": geometry | {"exponent": 3}}, engine="local")
        for geometry in (places, in_metres)
    )
    assert large.snr_db == pytest.approx(small.snr_db)
    assert large.positions == pytest.approx(500 * small.positions)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (
            {"geometry": METRES},
            r"-\d\d dB.*in metres, set geometry.reference_distance, say to 1000",
        ),
        ({"geometry": {"relays": [[400_100, 5_800_050]]}}, "another origin or unit"),
        ({"geometry": {"relays": DEGREES["relays"]}}, "another origin or unit"),
        ({"geometry": DEGREES}, r"\+\d\d dB.*in degrees, project them"),
        ({"geometry": {"destination": [900, 0], "radius": 100}}, "in metres"),
        ({"network": {"distances": [300, 500, 800]}}, "not in metres"),
    ],
)
def test_a_link_budget_far_from_workable_draws_a_warning_with_its_cause(keys, words):
    with pytest.warns(relaynet.InputWarning, match=f"link budget.*{words}"):
        relaynet.run({"frames": 1, **keys}, engine="local")


def test_check_warns_of_the_link_budget_too():
    done = cli("check", "paper", *sets(geometry=METRES))
    assert (done.returncode, "link budget" in done.stderr) == (0, True)


@pytest.mark.filterwarnings("error::relaynet.InputWarning")
def test_a_link_budget_that_is_meant_draws_no_warning():
    meant = [{"network__snr_db": snr_db} for snr_db in (-60, 100)]
    meant.append({"geometry": METRES, "network__snr_db": 78})
    points = (p for path in built_in().values() for p in Grid.of(RawScenario.read(path)).points)
    warn_of_link_budget([*(scenario_for(**keys) for keys in meant), *(p.scenario for p in points)])


def test_a_run_keeps_the_places_of_its_file_and_a_study_sweeps_files(tmp_path):
    pandas.DataFrame(PLACES, columns=["x", "y"]).to_csv(path := tmp_path / "places.csv")
    (tmp_path / "one.csv").write_text("x,y\n1,0\n")
    sweep = {"geometry.relays": [str(path), str(tmp_path / "one.csv")]}
    study = study_in_process(
        {"frames": 2, "study": {"trials": 1, "engine": "nodes"}, "sweep": sweep}
    )
    assert study.results["geometry.relays"].tolist() == sweep["geometry.relays"]
    assert study.results["mean_active"].tolist() == [3, 1]
    run = relaynet.run({"geometry": {"relays": path}, "frames": 9}, engine="local")
    path.unlink()
    assert np.array_equal(run.positions, PLACES)
    assert same_frames(run.folder, relaynet.replay(run.folder, out=tmp_path / "again").folder)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"geometry__relays": [[1, 1], [2, 0]]}, r"relay 1, at \(2, 0\), is on top of the dest"),
        ({"geometry": {"centre": [0, 0], "radius": 0}}, "every relay.* on top of the source"),
        ({"geometry__radius": 1, "network__distances": [1, 1, 1]}, "both say how long"),
        ({"geometry__radius": 1, "channel": {"model": "trace", "file": "a"}}, "apply to a trace"),
        ({"geometry__radius": 1, "channel__model": "fixed"}, "already hold their path loss"),
        ({"geometry__exponent": 3}, "needs the relays' places"),
        ({"geometry": {"relays": PLACES, "radius": 1}}, "Give only one"),
        ({"geometry__relays": PLACES, "network__relays": 2}, "has 3 entries and needs 2"),
        ({"geometry__relays": [1, 2]}, "entry 0 is not"),
        ({"geometry__relays": [[1, 1]] * 10_001}, "over the limit of 10,000"),
        ({"geometry": {"radius": 1, "source": [0, 0, 0]}}, r"must be a place \[x, y\]"),
    ],
)
def test_a_geometry_that_cannot_be_is_refused_with_the_reason(keys, words):
    with pytest.raises(relaynet.InputError, match=words):
        scenario_for(**keys)


def test_the_built_in_study_finds_the_least_outage_halfway():
    fewer = {"study.trials": 500, "sweep.geometry.centre": [[0.2, 0], [1, 0], [1.8, 0]]}
    study = study_in_process("placement", overrides=fewer, workers=1)
    outage = study.to_pandas().pivot_table("outage", "geometry.centre", "case")
    near, halfway, far = outage["steer"]
    assert 3 * halfway < min(near, far)
    assert (outage["steer"] < outage["best relay"]).all()


def test_a_built_ins_distances_give_way_to_a_geometry():
    with pytest.warns(relaynet.InputWarning, match="takes the place of the distances of paper"):
        assert scenario_for("paper", geometry__radius=0.5).geometry.centre == (1, 0)


@pytest.mark.parametrize(
    "text",
    [
        "0.6,0.8\n1.25,-0.5\n2,1\n",
        "# x y\n6.0e-01 8.0e-01\n1.25e+00 -5.0e-01\n2.0e+00 1.0e+00\n",
        "\ufeffSites;;\r\n;;\r\nID;Y (m);X (m)\r\na;0,8;0,6\r\n;;\r\nb;−0,5;1,25\r\nc;1;2\r\n",
        '"x" "y"\n"1" 0.6 0.8\n"2" 1.25 -0.5\n"3" 2 1\n',
        "relay\tpos_x\tpos_y\tz\n0\t0.6\t0.8\t0\n# moved\n1\t1.25\t-.5\t0\n2\t2\t1\t0",
        "name,x,y,\nroof,0.6,0.8,12\nmast,1.25,-0.5,30\nshed,2,1,4\n",
        "id,x,y,\n1,0.6,0.8,12\n2,1.25,-0.5,30\n3,2,1,4\n",
        "x,y,\nroof,0.6,0.8\nmast,1.25,-0.5\nshed,2,1\n",
        '"id" "x" "y"\n"1" 7 0.6 0.8\n"2" 9 1.25 -0.5\n"3" 4 2 1\n',
        "# format: x y z\n0.6 0.8 0\n1.25 -0.5 0\n2 1 0\n",
        "% Column order: y, x\n0.8,0.6\n-0.5,1.25\n1,2\n",
        "# x y in metres\n0.6 0.8\n1.25 -0.5\n2 1\n",
        "# x and y are in metres\nid,x,y\n7,0.6,0.8\n3,1.25,-0.5\n5,2,1\n",
        "x (m) y (m) z (m)\n0.6 0.8 0\n1.25 -0.5 0\n2 1 0\n",
        "easting,northing,x,y\n9,9,0.6,0.8\n9,9,1.25,-0.5\n9,9,2,1\n",
        "# projected from lat and lon\n0.6 0.8\n1.25 -0.5\n2 1\n",
        "x_km,x_m\nx,y\n0.6,0.8\n1.25,-0.5\n2,1\n",
        "# x y heading side\n0.6 0.8 E N\n1.25 -0.5 W S\n2 1 N E\n",
        "# columns x y z\n0.6 0.8 0\n1.25 -0.5 0\n2 1 0\n",
        "# fields = x, y, z\n0.6,0.8,0\n1.25,-0.5,0\n2,1,0\n",
        "#format: x y z\n0.6 0.8 0\n1.25 -0.5 0\n2 1 0\n",
        "// x y z\n0.6 0.8 0\n1.25 -0.5 0\n2 1 0\n",
        "# node x y\n1 0.6 0.8\n2 1.25 -0.5\n3 2 1\n",
    ],
    ids=[
        *("bare", "numpy", "spreadsheet", "r", "tabs", "unnamed-last", "index-and-unnamed-last"),
        *("r-saved-again", "r-with-index", "label", "label-of-two-words", "remark-after"),
        *("remark-above", "spaced-units", "plain-names-first", "remark-on-latitudes", "title"),
        *("values-like-names", "label-without-colon", "label-with-equals", "label-at-the-mark"),
        *("other-comment-mark", "index-in-a-comment"),
    ],
)
def test_positions_are_read_as_people_save_them(tmp_path, text):
    (path := tmp_path / "places.csv").write_text(text, encoding="utf-8")
    assert read_positions(path) == PLACES


@pytest.mark.parametrize(
    "names",
    [
        *("x_location,y_location", "POINT_X,POINT_Y", "xcoord,ycoord", "X-Coordinate,Y-Coordinate"),
        *("Easting (m),Northing (m)", "E,N", "utm_e,utm_n", "Rechtswert,Hochwert", "locX,locY"),
        *("pose.position.x,pose.position.y", "vehicle_x,vehicle_y", "x in metres,y in metres"),
        *("xcor,ycor", "px,py"),
    ],
)
def test_the_usual_names_of_coordinates_are_read(tmp_path, names):
    (path := tmp_path / "places.csv").write_text(f"id,{names},height\n1,3.5,7,9\n2,6.5,4,9\n")
    assert read_positions(path) == [(3.5, 7), (6.5, 4)]


@pytest.mark.parametrize(
    ("last_row", "words"),
    [
        ("Total,3.85,1.3", "line 5: is read as relay 3, though it says Total"),
        (",3.85,1.3", "line 5: .* it is the sum of the other rows"),
        ("Destination,4,0", "line 5: .* it says Destination"),
        ("roof,4,0", "the column name has roof more than once"),
    ],
)
def test_a_row_that_is_probably_no_relay_draws_a_warning(tmp_path, last_row, words):
    path = tmp_path / "places.csv"
    path.write_text(f"name,x,y\nroof,0.6,0.8\nmast,1.25,-0.5\nshed,2,1\n{last_row}\n")
    with pytest.warns(relaynet.InputWarning, match=words):
        read_positions(path)


def test_times_without_an_index_draw_a_warning(tmp_path):
    (path := tmp_path / "places.csv").write_text("time,x,y\n0,5,5\n1,6,5\n")
    with pytest.warns(relaynet.InputWarning, match="the column time changes from row to row"):
        assert read_positions(path) == [(5, 5), (6, 5)]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n0,1\n1,0\n1,1\n",
        "time,x,y\n9,0,0\n9,0,1\n9,1,0\n9,1,1\n",
        "id,device,time,x,y\n1,gps,10,0,0\n2,gps,20,0,1\n3,gps,30,1,0\n4,gps,40,1,1\n",
    ],
    ids=["corners-are-no-total", "one-moment", "survey-with-one-device"],
)
def test_four_relays_that_stand_still_draw_no_warning(tmp_path, text):
    (path := tmp_path / "places.csv").write_text(text)
    assert len(read_positions(path)) == 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1 3.5 7\n2 6.5 4\n", "Add a header"),
        ("relay,time,x,y\n0,0,5,5\n0,1,6,5\n1,0,9,9\n", "the column relay has 0 more than once"),
        ("t,name,x,y\n0,car,5,5\n1,car,6,5\n", "the column name has car more than once"),
        (
            "timestep_time;vehicle_id;vehicle_x;vehicle_y\n0;v;5;5\n1;v;6;5\n",
            "vehicleid has v more",
        ),
        ("uav,time (ms),x,y\n0,0,5,5\n0,100,6,5\n", "the column uav has 0 more than once"),
        ("name,x,y\nroof,0.6,0.8,12\nmast,1.25,-0.5,30\n", "the first column or the last has none"),
        ("id,x,y\n1,5,6,12\n2,7,8,30\n", "the first column or the last has none"),
        ("sensor,x,y\n1,5,6,12\n2,7,8,30\n", "the first column or the last has none"),
        (",x,y\n0,5,6,12\n1,7,8,30\n", "the first column or the last has none"),
        ("x,y,\n1,5,6\n2,7,8\n", "the first column or the last has none"),
        ("# measured x y z\n5 6 1\n7 8 1\n", "one word for each column"),
        ("# positions x y\n5 6 1\n7 8 1\n", "the first column or the last has none"),
        ("site name x y z\nroof 5 6 1\n", "one word for each column"),
        ("x;y\n01. Mai;2\n", "x is the date 01. Mai"),
        ("lat,lon\n48.2,16.4\n", "project latitudes"),
        ("x,y\n", "holds no positions"),
        ("x,y\n1,2\n3,\n", "line 3: y is empty"),
        ("x,y\n1,inf\n", "line 2: y is inf"),
        ("x,y\n0,6,0,8\n", "line 2: 4 cells"),
        ("x;y\n1,250;3\n", "thousands mark"),
        ("x;y\n1,5;2.5\n", "both points and commas"),
        ("x_km,y_m\n1,2\n", "the same unit"),
        ("x,y,x\n1,2,3\n", "twice"),
        ("relay,x,y\n1,1,1\n0,2,2\n", "out of order"),
        ("0,1\n0.6,0.8\n", "may be a header"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_cause(tmp_path, text, words):
    (path := tmp_path / "places.csv").write_text(text)
    with pytest.raises(relaynet.InputError, match=words):
        read_positions(path)
