"""Turns a class in memory into a plug-in: the text of one file that makes the same class again.

The text is written from the objects as they are now, and only a function's own lines are taken from
the user's source. So it has the present values of attributes and of global variables, and none of
the other code of the script or the notebook. It does not depend on where or when it was written,
so a study that uses the class can be resumed.
"""

import ast
import hashlib
import itertools
import re
from collections import deque
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import BuiltinMethodType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from relaynet.errors import InputError
from relaynet.inputs.text import MIB
from relaynet.messages.setups import Plugin
from relaynet.scenarios.plugin_sources.class_parts import parts_of, undecorated
from relaynet.scenarios.plugin_sources.differences import Held, require_same_behaviour
from relaynet.scenarios.plugin_sources.functions import moved
from relaynet.scenarios.plugin_sources.libraries import is_library, library_name
from relaynet.scenarios.plugin_sources.values import UnwritableError, call, data_expression

_REFERENCE = re.compile(r"plugins/(?P<name>\w+)-[0-9a-f]{8}\.py:(?P=name)")


def plugin_from_class(cls: type) -> Plugin:
    """Returns a plug-in with the class and all that it uses. InputError says why there is none."""
    name = _identifier(cls.__name__)
    try:
        source = (writer := _ModuleWriter(cls)).text(name)
        if len(source.encode()) > MIB:
            raise UnwritableError("the copy is over 1 MiB. Load large data in __init__.")
        plugin = _plugin_with(name, source)
        require_same_behaviour(plugin, writer.variables, writer.held)
    except UnwritableError as error:
        raise InputError(
            f"The class {name} cannot be copied for the nodes, because of {error.where or name}: "
            f'{error} A class that is named as "file.py:{name}" needs no such copy.'
        ) from None
    return plugin


def _plugin_with(name: str, source: str) -> Plugin:
    digest = hashlib.sha256(source.encode()).hexdigest()[:8]
    return Plugin(name=name, filename=f"{name}-{digest}.py", source=source)


def stored_form(plugin: Plugin, folder: Path) -> Plugin:
    """Returns the copy of the same class that another Python wrote into `folder`, or `plugin`.

    The two differ in layout alone. For example, Python 3.13 and later dedent docstrings.
    """
    if (folder / plugin.filename).exists():
        return plugin
    for path in sorted(folder.glob(f"{plugin.name}-*.py")):
        with suppress(OSError, ValueError, SyntaxError, RecursionError):
            source = path.read_text("utf-8") if path.stat().st_size <= MIB else ""
            if _without_layout(source) == _without_layout(plugin.source):
                return _plugin_with(plugin.name, source)
    return plugin


def _without_layout(source: str) -> str:
    """Returns a text that is the same for the same code, however its docstrings are indented."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.ClassDef) and (docstring := ast.get_docstring(node)) is not None:
            node.body[0] = ast.Expr(ast.Constant(" ".join(docstring.split())))
    return ast.dump(tree)


def reference_to(plugin: Plugin) -> str:
    """Returns the text that stands for a class in a scenario. A study's folder has that file."""
    return f"plugins/{plugin.filename}:{plugin.name}"


def class_name_in(value: object) -> str | None:
    """Returns the name of the class if `value` is a text from `reference_to`, or else None."""
    found = _REFERENCE.fullmatch(value) if isinstance(value, str) else None
    return found["name"] if found else None


def _identifier(name: str) -> str:
    """Returns a name like `name` that a global variable can have, and that a module lacks."""
    if not name.isidentifier():
        return "_" + re.sub(r"\W", "", name)
    return f"copied{name}" if name.startswith("__") else name


@contextmanager
def _about(part: str) -> Iterator[None]:
    """Names the part of the class that a failure in the block is about, unless it has a name."""
    try:
        yield
    except UnwritableError as error:
        error.where = error.where or part
        raise
    except RecursionError:
        raise UnwritableError("it contains itself. Build it in __init__.") from None
    except ImportError as error:
        raise UnwritableError(f"an import in it fails: {error}.") from None


class _ModuleWriter:
    """Writes one module with a class, and with everything that the class uses.

    What a statement needs as it runs, such as a base class, is written before that statement. What
    a function needs only when it is called waits in a queue, so functions may use each other.
    """

    def __init__(self, cls: type) -> None:
        self._class = cls
        self._imports: set[str] = set()
        self._statements: list[str] = []
        self.variables: dict[str, Any] = {}
        """The value of each global name that has been given out."""
        self.held: Held = []
        self._holder = ""
        """The variable or attribute whose value is being written."""
        self._waiting: deque[tuple[str, str]] = deque()
        """The globals that functions use, each with words for a message."""
        self._is_written: dict[str, bool] = {}
        """For each global that has been begun, whether it is finished."""
        self._hidden: Collection[str] = ()
        """The globals that the class being written has hidden behind attributes of its own."""

    def text(self, name: str) -> str:
        """Returns the module's text, in which the class is called `name`."""
        self._waiting.append((self._claim(name, self._class, ()), name))
        while self._waiting:
            variable, words = self._waiting.popleft()
            with _about(words):
                self._define(variable)
        heading = f'"""The class {name} and what it uses, as relaynet copied them from memory."""'
        imports = sorted(self._imports, key=lambda line: (line.startswith("from"), line))
        parts = [f"{heading}\n\n" + "\n".join(imports), *self._statements]
        return "\n\n\n".join(part.rstrip() for part in parts) + "\n"

    def _claim(self, wanted: str, value: Any, avoided: Collection[str]) -> str:
        """Returns a global name for a value: `wanted`, with a number if another value has that."""
        stem = _identifier(wanted)
        names = itertools.chain([stem], (f"{stem}_{number}" for number in itertools.count(2)))
        free = (name for name in names if name not in avoided)
        return next(name for name in free if self.variables.setdefault(name, value) is value)

    def _data(self, value: Any) -> str | None:
        self.held.append((self._holder, value))
        return data_expression(value, self._write)

    def _write(self, value: Any) -> str:
        """Returns an expression for a value, after writing the statements that it needs."""
        if (text := self._data(value)) is not None:
            return text
        known = (k for k, v in self.variables.items() if v is value and k not in self._hidden)
        wanted = str(getattr(value, "__name__", f"a_{type(value).__name__}")).rpartition(".")[2]
        name = next(known, None) or self._claim(wanted, value, self._hidden)
        self._define(name)
        return name

    def _define(self, name: str) -> None:
        """Writes the statement that gives a global its value, unless that has been done."""
        if name in self._is_written:
            if not self._is_written[name]:
                raise UnwritableError(f"{name} is needed to define itself. Set this in __init__.")
            return
        value, self._is_written[name] = self.variables[name], False
        hidden, self._hidden = self._hidden, ()
        holder, self._holder = self._holder, name
        twins = (k for k, done in self._is_written.items() if done and self.variables[k] is value)
        if (text := self._data(value)) is not None:
            self._statements.append(f"{name} = {text}")
        elif (line := self._import(name, value)) is not None:
            self._imports.update([line] if line else [])
        elif twin := next(twins, None):
            self._statements.append(f"{name} = {twin}")
        elif isinstance(value, type):
            self._statements.append(self._class_statement(name, value))
        else:
            self._statements.append(self._assignment(name, value, None))
        self._is_written[name], self._hidden, self._holder = True, hidden, holder

    def _import(self, name: str, value: Any) -> str | None:
        """Returns the import of a library's object, "" for a built-in, and otherwise None."""
        if isinstance(value, ModuleType):
            if not is_library(module := value.__name__):
                raise UnwritableError(
                    f"your own module is used as a whole. Use only its parts, as in {name}.part."
                )
            return f"import {module}" if module == name else f"import {module} as {name}"
        # An installed class is copied too, with its neighbours, since it may have been changed.
        is_neighbour = getattr(value, "__module__", None) == self._class.__module__
        if is_neighbour and isinstance(value, type | FunctionType):
            return None
        if (found := library_name(value, name)) is None:
            return None
        module, member = found
        if member == name:
            return "" if module == "builtins" else f"from {module} import {name}"
        return f"from {module} import {member} as {name}"

    def _class_statement(self, name: str, cls: type) -> str:
        decorators, bases, fields, members = parts_of(cls, self._write)
        body = [repr(cls.__doc__)] if cls.__doc__ and not decorators and not fields else []
        body += fields
        self._hidden = hidden = {re.split("[: ]", line)[0] for line in fields}
        for key, value in members.items():
            self._holder = key
            with _about(f"{cls.__name__}.{key}"):
                body.append(self._assignment(key, value, cls))
            hidden.add(key)
        # Parsing indents the body without changing the texts of several lines in it.
        head = "".join(f"@{decorator}\n" for decorator in decorators)
        statement: Any = ast.parse(f"{head}class {name}({', '.join(bases)}): pass").body[0]
        statement.body = ast.parse("\n".join(body) or "pass").body
        return ast.unparse(statement)

    def _assignment(self, name: str, value: Any, owner: type | None) -> str:
        """Returns the statement that sets a global, or an attribute in the body of `owner`."""
        decorators, inner = undecorated(value, self._write)
        if isinstance(inner, FunctionType) and (decorators or self._import(name, inner) is None):
            return self._function_statement(name, decorators, inner, owner)
        if decorators:
            return f"{name} = {_wrapped(decorators, self._write(inner))}"
        if type(value) is property:
            return f"{name} = {call(self._write, property, value.fget, value.fset, value.fdel)}"
        if owner:
            return f"{name} = {self._write(value)}"
        if isinstance(value, MethodType | BuiltinMethodType):
            return f"{name} = {self._write(value.__self__)}.{value.__name__}"
        return self._instance_statements(name, value)

    def _function_statement(
        self, name: str, decorators: list[str], function: FunctionType, owner: type | None
    ) -> str:
        title = function.__qualname__.rpartition("<locals>.")[2]

        def share(wanted: str, value: Any, avoided: Collection[str]) -> str:
            variable = self._claim(wanted, value, avoided)
            self._waiting.append((variable, f"{wanted}, which {title} uses"))
            return variable

        with _about(title):
            node = moved(function, owner, share, self._write)
        if isinstance(node, ast.Lambda):
            lines = [f"{name} = {_wrapped(decorators, ast.unparse(node))}"]
        else:
            node.name = name
            lines = [*(f"@{decorator}" for decorator in decorators), ast.unparse(node)]
        for key, value in vars(function).items():
            if not key.startswith("__"):
                lines.append(f"{name}.{key} = {self._write(value)}")
        return "\n".join(lines)

    def _instance_statements(self, name: str, value: Any) -> str:
        """Returns the statements that make an object of the user's own class, or refuses it."""
        kind = type(value)
        if isinstance(value, np.random.Generator | np.random.RandomState):
            raise UnwritableError(
                "it is a random generator, and nodes cannot share one. Draw from the generator "
                "that relaynet gives the plug-in, or seed a new one inside the method."
            )
        bases = kind.__mro__[:-1] or (object,)
        if any(is_library(base.__module__) or "__slots__" in vars(base) for base in bases):
            raise UnwritableError(
                f"its type, {kind.__name__}, cannot be written as source text. Numbers, text, "
                "arrays, and lists and dictionaries of them can. Or make it in __init__."
            )
        made = f"{self._write(object)}.__new__({self._write(kind)})"
        return f"{name} = {made}\n{name}.__dict__.update({self._write(vars(value))})"


def _wrapped(decorators: list[str], expression: str) -> str:
    """Returns the expression with the decorators applied to it as calls."""
    for decorator in reversed(decorators):
        expression = f"{decorator}({expression})"
    return expression
