"""A class whose copy would behave otherwise is refused, and its harmless relatives are not."""

import dataclasses
from types import SimpleNamespace

import numpy as np
import pytest

import relaynet
from relaynet.actors.plugins import resolve
from relaynet.scenarios.loading import plugin_of

pytestmark = pytest.mark.filterwarnings("error::relaynet.InputWarning")

# Each function returns a class whose `size` gives 0.2, or for `harmless` a variant of it.


def class_keyword(harmless):
    class Family:
        def __init_subclass__(cls, step=0.2 if harmless else 0.9):
            cls.step = step

        def size(self, state):
            return self.step

    class Rule(Family, step=0.2):
        pass

    return Rule


def metaclass(harmless):
    class Resetting(type):
        def __init__(cls, *arguments, step=0.2 if harmless else 0.9):
            cls.step = step

    class Rule(metaclass=Resetting):
        def size(self, state):
            return self.step

    Rule.step = 0.2
    return Rule


def shared_dictionary(harmless):
    shared = {"step": 0.2 if harmless else 0.9}
    settings = {"train": shared, "test": shared}

    class Reading:
        def size(self, state):
            return settings["test"]["step"]

    class Changing(Reading):
        def __init__(self):
            settings["train"].update(step=0.2)

    return Reading if harmless else Changing


def view_of_an_array(harmless):
    table = np.zeros((2, 2))
    row = table[0].copy() if harmless else table[0]

    class Rule:
        def size(self, state):
            row[:] = 0.2
            return row[0] if harmless else table[0, 0]

    return Rule


def shared_namespace(harmless):
    options = SimpleNamespace(step=0.2 if harmless else 0.9)

    class Rule:
        own = SimpleNamespace(step=0.2) if harmless else options

        def size(self, state):
            options.step = 0.2
            return self.own.step

    return Rule


def memory_order(harmless):
    by_column = np.asfortranarray([[0.9, 0.9], [0.2, 0.9]])  # scipy.io.loadmat gives this order.

    class ByIndex:
        def size(self, state):
            return by_column[1, 0]

    class ByMemory:
        def size(self, state):
            return by_column.ravel(order="K")[1]

    return ByIndex if harmless else ByMemory


def init_variable(harmless):
    @dataclasses.dataclass
    class Options:
        given: dataclasses.InitVar[float] = 0.2

        def __post_init__(self, given):
            self.step = given

    made = Options()

    class Reading:
        def size(self, state):
            return made.step

    class Making:
        def size(self, state):
            return Options().step

    return Reading if harmless else Making


FORMS = {
    class_keyword: "Rule.step: making the class again changes it",
    metaclass: "Rule.step: making the class again changes it",
    shared_dictionary: "settings: the code changes it in place",
    view_of_an_array: "row: the code changes it in place",
    shared_namespace: "options: the code changes it in place",
    memory_order: "by_column: the copy has it row by row",
    init_variable: "Options: it has an InitVar",
}


@pytest.mark.parametrize("form", FORMS)
def test_a_class_whose_copy_would_differ_is_refused_before_the_start(form, tmp_path):
    rule = form(harmless=False)
    with pytest.raises(relaynet.InputError, match=f"because of {FORMS[form]}"):
        relaynet.run({"beamformer": {"step": rule}}, out=tmp_path / "run")
    assert (rule().size(None), (tmp_path / "run").exists()) == (0.2, False)


@pytest.mark.parametrize("form", FORMS)
def test_a_class_that_cannot_tell_the_difference_is_copied(form):
    assert resolve(plugin_of(form(harmless=True)), {})().size(None) == 0.2


def test_a_shared_object_that_may_be_changed_under_another_name_draws_a_warning():
    steps = [0.9]

    class Rule:
        own = steps

        def size(self, state):
            alias = steps
            alias[0] = 0.2
            return self.own[0]

    with pytest.warns(relaynet.InputWarning, match="what own and steps held twice"):
        plugin_of(Rule)


def test_a_register_of_subclasses_only_draws_a_warning():
    class Family:
        names = []  # noqa: RUF012

        def __init_subclass__(cls):
            cls.names.append(cls.__name__)

    class Rule(Family):
        pass

    with pytest.warns(relaynet.InputWarning, match=r"has added to Family\.names"):
        plugin_of(Rule)
