"""The functions that a trade may name as its type. Only `load` runs a user's file."""

import inspect
import linecache
import sys
import traceback
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from types import ModuleType

from ilattice.checks import show
from ilattice.contracts.symbols import hidden_refusal
from ilattice.frontends.files import fields
from ilattice.frontends.files.contract.keys import TYPES
from ilattice.frontends.files.text import read_bytes

_MODULE = "ilattice_contracts"
_BY_KEYWORD = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)


@contextmanager
def _running(file: str) -> Iterator[None]:
    """Make whatever a user's code raises an error of input, at its last line in the file."""
    try:
        yield
    except (Exception, SystemExit) as raised:
        error = (isinstance(raised, Exception) and hidden_refusal(raised)) or raised
        frames = [x for x in traceback.extract_tb(raised.__traceback__) if x.filename == file]
        place = f"{Path(file).name}, line {frames[-1].lineno}" if frames else Path(file).name
        if str(error).startswith(f"{Path(file).name}, line"):  # as the verbs' own errors do
            raise ValueError(str(error)) from None
        raise ValueError(f"{place}: {type(error).__name__}: {error}") from None


@dataclass(frozen=True)
class Function:
    """A contract that is written as ``write(c, **arguments)``."""

    name: str
    write: Callable[..., object]

    @cached_property
    def _listed(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.write).parameters.values())[1:]

    @cached_property
    def parameters(self) -> dict[str, inspect.Parameter]:
        """Those after ``c``, by the key that gives each."""
        return {fields.key_name(each.name): each for each in self._listed}

    def check(self, taken: Collection[str]) -> None:
        """Refuse a function whose arguments no keys can give, as when these mean something else."""
        for each in self._listed:
            key = fields.key_name(each.name)
            if each.kind not in _BY_KEYWORD:
                raise ValueError(
                    f"type is {self.name!r}, which takes {each}; give each of its terms a name "
                    "and a place in the signature, so that a misspelt key is noticed"
                )
            if (other := self.parameters[key]) is not each:
                raise ValueError(
                    f"type is {self.name!r}, which takes {each.name} and {other.name}, but letter "
                    "case does not count in a key; rename one"
                )
            if key in taken:
                raise ValueError(
                    f"type is {self.name!r}, whose argument {key} has the name of a key of the "
                    "market or of the position; rename the argument"
                )

    def call(self, c: object, arguments: Mapping[str, object]) -> object:
        """Run it on a writer, with its arguments by key."""
        code = getattr(inspect.unwrap(getattr(self.write, "func", self.write)), "__code__", None)
        with _running(code.co_filename if code else self.name):
            return self.write(c, **{self.parameters[key].name: x for key, x in arguments.items()})


@dataclass(frozen=True)
class Functions:
    """Those that the user has offered, by their names as keys.

    ``remedy`` tells how to offer some, and is empty once that is done.
    """

    by_key: Mapping[str, Function] = field(default_factory=dict)
    remedy: str = "--contracts FILE.py to ilattice price, book or plot"

    @classmethod
    def of(cls, functions: Mapping[str, Callable[..., object]]) -> "Functions":
        """From functions by name."""
        by_key: dict[str, Function] = {}
        for name, write in functions.items():
            key = fields.key_name(name)
            if key in by_key:
                raise ValueError(
                    f"the functions {by_key[key].name} and {name} differ in a way that does not "
                    "count in a type; rename one"
                )
            by_key[key] = Function(name, write)
        return cls(by_key, "")

    @classmethod
    def load(cls, path: Path) -> "Functions":
        """Run a Python file, and take the public functions that it defines itself."""
        source = read_bytes(path)
        module = sys.modules[_MODULE] = ModuleType(_MODULE)
        module.__file__ = str(path)
        linecache.checkcache(str(path))
        # As for a script, so that it can import its neighbours.
        sys.path.insert(0, folder := str(path.resolve().parent))
        try:
            # An import could take stale bytecode for a file that was changed within the second.
            with _running(str(path)):
                exec(compile(source, str(path), "exec"), vars(module))
        finally:
            sys.path.remove(folder)
        own = {
            name: value
            for name, value in vars(module).items()
            if inspect.isfunction(value) and value.__module__ == _MODULE and name[0] != "_"
        }
        if not own:
            raise ValueError(f"{path} defines no function; write one as def name(c, ...)")
        return cls.of(own)

    def named(self, kind: object) -> Function | None:
        """The function that a value of ``type`` names, if it names one."""
        return self.by_key.get(fields.key_name(kind)) if isinstance(kind, str) else None

    def kind(self, value: object) -> str | Function:
        """One of the built-in types, or a function."""
        function = self.named(value)
        if isinstance(value, str) and fields.fold(value) in TYPES:
            if function is None:
                return fields.fold(value)
            raise ValueError(
                f"type is {show(value)}, which is both a built-in type and one of your functions; "
                "rename the function"
            )
        if function is None:
            names = (*TYPES, *(each.name for each in self.by_key.values()))
            other = self.remedy and f" (for a written contract, pass {self.remedy})"
            raise ValueError(
                f"type is {show(value)}; {fields.suggestion(str(value), names)}{other}"
            )
        return function
