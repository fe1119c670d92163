"""A scenario's [geometry]: its defaults, its checks, and what the medium is told of it."""

import math
from collections.abc import Iterator

from relaynet.actors.physics.geometry import NEAREST, positions
from relaynet.messages.base import Reals, pack
from relaynet.messages.setups import GeometrySetup
from relaynet.scenarios.keys import Geometry, Scenario

_DEFAULTS = {"source": (0.0, 0.0), "exponent": 2.0, "shadowing_db": 0.0}
_GIVEN_CHANNELS = {"trace": "a trace", "fixed": "fixed coefficients"}


def with_geometry_filled(scenario: Scenario) -> Scenario:
    """Returns the scenario with the defaults of its geometry filled in, if it has a geometry.

    If the relays' places are listed and network.relays is not set, their count becomes its value.
    """
    geometry, network = scenario.geometry, scenario.network
    if not scenario.has_geometry:
        return scenario
    # `reference_distance` stays unset, so that stored studies keep their fingerprint.
    defaults = _DEFAULTS | {"destination": (2 * geometry.reference, 0.0)}
    geometry = geometry.model_copy(update=defaults | geometry.model_dump(exclude_none=True))
    if geometry.relays is None and geometry.centre is None:
        source, destination = _ends(geometry).values()
        middle = tuple((a + b) / 2 for a, b in zip(source, destination, strict=True))
        geometry = geometry.model_copy(update={"centre": middle})
    if geometry.relays and "relays" not in network.model_fields_set:
        count = min(len(geometry.relays), network.max_relays or math.inf)
        network = network.model_copy(update={"relays": count})
    return scenario.model_copy(update={"geometry": geometry, "network": network})


def geometry_problems(scenario: Scenario) -> Iterator[str]:
    """Yields a message for each fault in a geometry whose defaults are already filled in."""
    geometry = scenario.geometry
    if not scenario.has_geometry:
        return
    if scenario.network.distances is not None:
        yield "network.distances and [geometry] both say how long the hops are. Remove one."
    if given := _GIVEN_CHANNELS.get(scenario.channel.model):
        yield (
            f"[geometry] cannot apply to {given}, whose values already hold their path loss. "
            "Remove it, or choose a channel.model that fades."
        )
    if geometry.relays is None and geometry.radius is None:
        yield "[geometry] needs the relays' places: geometry.relays, or a disc's geometry.radius"
    elif geometry.relays is not None and (geometry.centre, geometry.radius) != (None, None):
        yield "geometry.relays lists the places, and a disc draws them. Give only one."
    else:
        yield from _on_an_end(geometry)


def geometry_setup(scenario: Scenario) -> GeometrySetup | None:
    """Returns the geometry in the form that the medium is given, or None if there is none."""
    if not scenario.has_geometry:
        return None
    places = pack([complex(*place) for place in scenario.geometry.relays or ()])
    keys = scenario.geometry.model_dump(exclude_none=True, exclude={"relays"})
    return GeometrySetup(relays=places, **keys)


def relay_positions(scenario: Scenario) -> Reals | None:
    """Returns a run's relay places with the axes (relay, coordinate), or None without geometry."""
    if (setup := geometry_setup(scenario)) is None:
        return None
    return positions(setup, scenario.max_relays, scenario.seed, range(1)).view(float).reshape(-1, 2)


def relays_near(scenario: Scenario, trial: int, centre: complex, radius: float) -> set[int]:
    """Returns the relays that stand within `radius` of a place in one trial, if any has a place."""
    if (setup := geometry_setup(scenario)) is None:
        return set()
    (places,) = positions(setup, scenario.max_relays, scenario.seed, range(trial, trial + 1))
    # A relay on the edge belongs to the region, however its distance is rounded.
    return set((abs(places - centre) <= radius * (1 + 1e-9)).nonzero()[0].tolist())


def _ends(geometry: Geometry) -> dict[str, tuple[float, float]]:
    """Returns the places of the source and the destination, by name."""
    return {name: getattr(geometry, name) for name in ("source", "destination")}


def _on_an_end(geometry: Geometry) -> Iterator[str]:
    """Yields a message for each relay that stands too near the source or the destination."""
    places = {f"relay {index}": place for index, place in enumerate(geometry.relays or ())}
    nearest = NEAREST * geometry.reference
    if geometry.centre and (geometry.radius or 0) < nearest:
        places = {"every relay": geometry.centre}
    for who, (x, y) in places.items():
        for name, end in _ends(geometry).items():
            if math.dist((x, y), end) < nearest:
                yield (
                    f"geometry: {who}, at ({x:g}, {y:g}), is on top of the {name}, where a hop's "
                    f"gain has no bound. Keep it {nearest:g} or more away, or lower "
                    "geometry.reference_distance."
                )
