"""The names of one file, and the errors and warnings found in it so far."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from enum import Enum
from typing import TypeVar

from ratelaw.compiler import ir
from ratelaw.compiler.ir.expressions import parts
from ratelaw.compiler.passes.structure import reachable
from ratelaw.errors import MAX_ERRORS, Diagnostic, InputError, Span, closest, did_you_mean
from ratelaw.grammar import syntax
from ratelaw.grammar.syntax import Word

S = TypeVar("S", bound=syntax.Statement)


class Kind(Enum):
    COMPARTMENT = "a compartment"
    SPECIES = "a species"
    VARIABLE = "a variable"
    PARAMETER = "a parameter"
    LET = "a named expression"
    OBSERVABLE = "an observable"
    REACTION = "a reaction"


STATES = (Kind.COMPARTMENT, Kind.SPECIES, Kind.VARIABLE)
MEASURABLE = (*STATES, Kind.OBSERVABLE)
FORMULAS = (Kind.LET, Kind.REACTION)  # data can measure them only through an observable


class TooManyErrors(Exception):
    pass


def only(kind: type[S], statements: Iterable[syntax.Statement]) -> list[S]:
    return [statement for statement in statements if isinstance(statement, kind)]


def fault(message: str, span: Span | None, hint: str = "") -> InputError:
    return InputError(Diagnostic(message, span, hint))


class Scope:
    def __init__(self, file: str, tree: syntax.File) -> None:
        self.file = file
        self.errors = list(tree.errors)
        self.warnings: list[str] = []
        self.kinds: dict[str, Kind] = {}
        self.variables: dict[str, ir.Variable] = {}
        self.formulas: dict[str, ir.Expr] = {}  # what assigned names and reactions stand for
        self.imported: set[str] = set()
        self.used: set[str] = set()
        self.sources = [file]
        self._unread = tree.unread_names
        self._places: dict[tuple[str, str], Span] = {}

    def report(self, message: str, span: Span | None, hint: str = "") -> None:
        diagnostic = Diagnostic(message, span, hint)
        if diagnostic not in self.errors:
            self.errors.append(diagnostic)
        if len(self.errors) >= MAX_ERRORS:
            raise TooManyErrors

    def warn(self, message: str, span: Span, hint: str) -> None:
        self.warnings.append(f"{span}: {message}. {hint}")

    def note(self, error: InputError) -> None:
        for diagnostic in error.diagnostics:
            self.report(diagnostic.message, diagnostic.span, diagnostic.hint)

    @contextmanager
    def checking(self) -> Iterator[None]:
        """An `InputError` inside is noted, and reading goes on after the block."""
        try:
            yield
        except InputError as error:
            self.note(error)

    def claim(self, what: str, name: Word) -> None:
        """Raises unless this is the first time that `name` is `what`, such as "declared"."""
        if first := self._places.get((what, name.text)):
            raise fault(f"`{name.text}` is {what} twice", name.span, f"the first is on line {first.line}")
        self._places[what, name.text] = name.span

    def declare(self, name: Word, kind: Kind) -> None:
        self.claim("declared", name)
        if name.text in self.imported:
            raise fault(
                f"`{name.text}` is already {self.kinds[name.text].value} of the imported model", name.span
            )
        if name.text.startswith("<"):
            raise fault("a name cannot start with `<`", name.span)
        self.kinds[name.text] = kind

    def fresh(self, name: str, beside: Collection[str] = ()) -> str:
        while name in self.kinds or name in beside:
            name += "_"
        return name

    def may_be_declared(self, name: str) -> bool:
        """Whether the name stands in a line that could not be parsed."""
        return name in self._unread

    def unknown(self, what: str, name: Word, known: Iterable[str], otherwise: str = "") -> InputError:
        """An error with no diagnostic if a syntax error, which is already reported, may be the cause."""
        if self.may_be_declared(name.text):
            return InputError()
        return fault(
            f"unknown {what} `{name.text}`", name.span, self.suggestion(name.text, known) or otherwise
        )

    def suggestion(self, text: str, known: Iterable[str]) -> str:
        names = list(known)
        return did_you_mean(self.also_called(text, names) or closest(text, names))

    def also_called(self, text: str, known: Iterable[str]) -> list[str]:
        """The imported names that SBML calls `text`: as their display name, or inside their reaction."""
        reactions = (name for name in self.imported if self.kinds[name] is Kind.REACTION)
        local = {f"{reaction}_{text}" for reaction in reactions}
        return [
            name
            for name in known
            if name in self.imported
            and name in self.variables
            and (name in local or self.variables[name].label.casefold() == text.casefold())
        ]

    def expect(self, name: Word, kinds: Collection[Kind], rule: str, hint: str = "") -> str:
        """The name, if it is one of `kinds`. `rule` says why it has to be."""
        kind = self.kinds.get(name.text)
        if kind is None:
            known = [other for other, its_kind in self.kinds.items() if its_kind in kinds]
            raise self.unknown("name", name, known, "every name has to be declared")
        if kind not in kinds:
            raise fault(f"`{name.text}` is {kind.value}, but {rule}", name.span, hint)
        self.used.add(name.text)
        return name.text

    def reach(self, names: Iterable[str], *, at_start: bool = False) -> set[str]:
        """The names and all that their values follow from, with time. At the start, initial values count."""

        def needs(name: str) -> set[str]:
            source = self.formulas.get(name)
            if source is None and at_start and name in self.variables:
                source = self.variables[name].initial
            return set() if source is None else {node.name for node in parts(source) if node.is_Symbol}

        return reachable(names, needs)

    def is_parameter(self, name: str) -> bool:
        """Whether only an experiment can change it. That holds for most compartments too."""
        kind = self.kinds.get(name)
        return kind is Kind.PARAMETER or (kind is Kind.COMPARTMENT and self.variables[name].constant)
