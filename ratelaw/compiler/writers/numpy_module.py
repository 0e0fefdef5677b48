"""A stand-alone Python module with a model's right-hand side, Jacobian and sensitivity equations.

Users' names reach it only as ASCII identifiers of our making, or as quoted strings.
"""

import keyword
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence

from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from ratelaw.compiler import ir
from ratelaw.compiler.ir import Expr
from ratelaw.compiler.ir.expressions import COMPARISONS, CONNECTIVES, function_name
from ratelaw.compiler.passes.explicit import Explicit
from ratelaw.compiler.passes.slopes import Gradient, gradient
from ratelaw.compiler.writers.identifiers import Identifiers, names_of

_RESERVED = {
    *(word.lower() for word in keyword.kwlist),
    *("_log", "_root"),
    *("np", "special", "float", "bool", "time", "state", "parameters", "result", "__debug__"),
}
_FUNCTIONS = {
    **{f"a{name}": f"np.arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    "pow": "np.float_power",
    "root": "_root",
    "gamma": "special.gamma",
    "digamma": "special.digamma",
}

_HEAD = '''"""The equations of a kinetic model, written by ratelaw.

    from scipy.integrate import solve_ivp
    solve_ivp(rhs, (START, 10), initial_state(VALUES), "Radau", jac=jacobian, args=(VALUES,))

`state` is in the order of STATES, and `parameters` in that of PARAMETERS. VALUES has NaN where the model
gives no value. An integrator does not know where a formula switches: limit its step near short pulses.
"""

import numpy as np'''

#: Each is written if the equations call it.
_HELPERS = {
    "_log(": '''def _log(value, base):
    """Exact where the result is whole."""
    result = np.log(value) / np.log(base)
    return np.round(result) if np.float_power(base, np.round(result)) == value else result''',
    "_root(": '''def _root(degree, value):
    """Exact where the result is whole."""
    result = np.float_power(value, np.divide(1, degree))
    return np.round(result) if np.float_power(np.round(result), degree) == value else result''',
}

_SENSITIVITIES = '''def sensitivity_rhs(time, extended, parameters):
    """The rates of the state followed by those of S = d state / d parameters, by rows: S' = J S + df/dp.

    Start from np.append(initial_state(parameters), initial_sensitivities(parameters)).
    """
'''
_SENSITIVITY_BODY = """    state, slopes = np.split(np.asarray(extended, float), [len(STATES)])
    slopes = slopes.reshape(len(STATES), len(PARAMETERS))
    rates = jacobian(time, state, parameters) @ slopes + parameter_jacobian(time, state, parameters)
    return np.append(rhs(time, state, parameters), rates)"""


def _number(value: float) -> str:
    return repr(value) if math.isfinite(value) else f"{'-' * (value < 0)}np.{abs(value)}"


class _Printer(StrPrinter):
    def _print(self, node: Expr, **options: object) -> str:
        if node == ir.TIME:
            return "time"
        if node.is_number and node.is_Atom and not node.is_Rational:
            return _number(float(node) if node.is_extended_real else math.nan)
        name = function_name(node)
        if name is None:
            return super()._print(node, **options)
        if name in COMPARISONS or name in CONNECTIVES:
            return f"float({self._truth(node)})"
        if name == "piecewise":
            pairs = zip(node.args[:-1:2], node.args[1::2], strict=True)
            branches = "".join(f"{self._print(value)} if {self._truth(test)} else " for value, test in pairs)
            return f"({branches}{self._print(node.args[-1])})"
        arguments = ", ".join(map(self._print, node.args))
        if name == "log" and len(node.args) == 2:
            return f"_log({arguments})"
        if name in ("min", "max"):
            return f"np.{name}([{arguments}])"
        return f"{_FUNCTIONS.get(name, f'np.{name}')}({arguments})"

    def _truth(self, node: Expr) -> str:
        name = function_name(node)
        if name in COMPARISONS:
            return f" {COMPARISONS[name]} ".join(map(self._print, node.args))
        if name in ("and", "or", "xor"):
            return (" ^ " if name == "xor" else f" {name} ").join(f"({self._truth(a)})" for a in node.args)
        if name == "not":
            return f"not ({self._truth(node.args[0])})"
        return f"{self.parenthesize(node, PRECEDENCE['Add'])} != 0"


def _listing(opening: str, items: Iterable[str], closing: str, indent: str = "") -> Iterator[str]:
    """On one line if it is short. Only identifiers and numbers are wrapped, as a string may hold spaces."""
    entries = [f"{item}," for item in items]
    joined = " ".join(entries).removesuffix("," * (len(entries) > 1))
    if len(line := f"{indent}{opening}{joined}{closing}") <= 110:
        yield line
        return
    quoted = any(entry[0] in "'\"" for entry in entries)
    lines = entries if quoted else textwrap.wrap(" ".join(entries), 100, break_long_words=False)
    yield indent + opening
    yield from (f"{indent}    {line}" for line in lines)
    yield indent + closing


class _Module:
    def __init__(self, problem: ir.Problem) -> None:
        self.ids = Identifiers(names_of(problem.model), _RESERVED)
        self.system = Explicit(problem, self.ids.__getitem__, self.ids.fresh)
        self.states = [quantity.identifier for quantity in self.system.states]
        self.parameters = [quantity.identifier for quantity in self.system.parameters]
        self.show = _Printer().doprint
        self._slopes: dict[tuple[str, str], str] = {}

    def function(
        self, head: str, purpose: str, results: Sequence[Expr], by: Sequence[str] | None = None
    ) -> str:
        """It returns the results, or with `by` the matrix of their derivatives."""
        definitions = self.system.definitions
        steps = {name: definitions[name] for name in self.system.needed(results) if name in definitions}
        entries = {f"{row}": result for row, result in enumerate(results)}
        if by is not None:
            known: dict[str, Gradient] = {name: {name: ir.number(1)} for name in by}
            for name, formula in list(steps.items()):
                known[name] = {
                    leaf: self._named(name, leaf, d, steps) for leaf, d in gradient(formula, known).items()
                }
            columns = {name: column for column, name in enumerate(by)}
            entries = {
                f"{row}, {columns[leaf]}": slope
                for row, result in enumerate(results)
                for leaf, slope in sorted(gradient(result, known).items(), key=lambda item: columns[item[0]])
            }
        used = set[str]().union(*map(ir.names_in, entries.values()))
        for name in reversed(steps):
            used |= ir.names_in(steps[name]) if name in used else set()
        lines = [f"def {head}:", f'    """{purpose}"""']
        for names, source in ((self.states, "state"), (self.parameters, "parameters")):
            if not used.isdisjoint(names):
                lines += _listing("(", names, f") = np.asarray({source}, float)", "    ")
        lines += [f"    {name} = {self.show(formula)}" for name, formula in steps.items() if name in used]
        lines.append(f"    result = np.zeros({len(results) if by is None else (len(results), len(by))})")
        lines += [f"    result[{place}] = {self.show(formula)}" for place, formula in entries.items()]
        return "\n".join([*lines, "    return result"])

    def _named(self, name: str, leaf: str, slope: Expr, steps: dict[str, Expr]) -> Expr:
        """A derivative of a definition gets a line of its own, so that it is not pasted in."""
        if slope.is_Number:
            return slope
        if (name, leaf) not in self._slopes:
            self._slopes[name, leaf] = self.ids.fresh(f"d{name}_d{leaf}")
        steps[self._slopes[name, leaf]] = slope
        return ir.symbol(self._slopes[name, leaf])


def numpy_module_text(problem: ir.Problem) -> str:
    """For a problem with one experiment."""
    module = _Module(problem)
    system, function = module.system, module.function
    starts = [start for start, _ in system.states.values()]
    rates = [rate for _, rate in system.states.values()]
    constants = [
        f"MODEL = {problem.model.name!a}",
        f"START = {_number(float(system.start))}",
        *_listing("STATES = (", (ascii(quantity.label) for quantity in system.states), ")"),
        *_listing("PARAMETERS = (", (ascii(quantity.label) for quantity in system.parameters), ")"),
        *_listing("VALUES = np.array([", (_number(float(v)) for v in system.parameters.values()), "])"),
        *_listing("OBSERVABLES = (", map(ascii, system.observables), ")"),
    ]
    body = _SENSITIVITY_BODY
    if (switch := system.moving_switch()) is not None:
        reason = (
            f"the sensitivity equations are left out, as they would miss the jump at `{module.show(switch)}`"
        )
        warnings.warn(reason, stacklevel=5)
        body = f"    raise NotImplementedError({reason!a})"
    running = "(time, state, parameters)"
    functions = [
        function("initial_state(parameters)", "The state at START.", starts),
        function(f"rhs{running}", "The time derivative of the state.", rates),
        function(f"observables{running}", "In the order of OBSERVABLES.", list(system.observables.values())),
        function(f"jacobian{running}", "J = d rhs / d state.", rates, module.states),
        function(f"parameter_jacobian{running}", "d rhs / d parameters.", rates, module.parameters),
        function(
            "initial_sensitivities(parameters)", "d initial_state / d parameters.", starts, module.parameters
        ),
        _SENSITIVITIES + body,
    ]
    functions += [helper for call, helper in _HELPERS.items() if any(call in text for text in functions)]
    head = _HEAD + "\nfrom scipy import special" * any("special." in text for text in functions)
    return "\n\n\n".join([f"{head}\n\n" + "\n".join(constants), *functions]) + "\n"
