"""The events, as the page lists them and marks them in its chart."""

from relaynet.messages.records import Event
from relaynet.web.marks import Marks


def marks_of(*batches):
    marks = Marks()
    for batch in batches:
        marks.add(Event(frame=frame, action=action, relay=relay) for frame, action, relay in batch)
    return marks


def test_like_events_of_a_frame_share_a_mark_even_if_they_are_read_apart():
    marks = marks_of([(3, "kill", 1), (3, "restart-source", None)], [(3, "kill", 5)])
    listed = [(mark["text"], mark["relays"]) for mark in marks.listed(3, 9)["marks"]]
    assert listed == [("kill 2 relays", "1, 5"), ("restart-source", None)]


def test_thousands_of_kills_do_not_hide_one_join_in_the_chart():
    kills = [(frame, "kill", frame) for frame in range(5000)]
    charted = marks_of(kills[:1235], [(1234, "join", 0)], kills[1235:]).charted(range(5000), 5000)
    assert [mark["frame"] for mark in charted if mark["kind"] == "join"] == [1234]
    assert 50 < len(charted) < 100


def test_going_to_earlier_or_to_later_events_passes_every_event():
    crowded = [Event(frame=300, action="hang", relay=i, reason=str(i)) for i in range(100)]
    marks = marks_of((frame, "kill", frame) for frame in range(300))
    marks.add([*crowded, *(Event(frame=f, action="join", relay=f) for f in range(301, 500))])
    for way, frame in (("later", 0), ("earlier", 499)):
        seen = set()
        for _ in range(20):
            listed = marks.listed(frame, 500)
            seen |= {mark["text"] for mark in listed["marks"]}
            frame = frame if listed[way] is None else listed[way]
        assert len(seen) == 300 + 100 + 199
