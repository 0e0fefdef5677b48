"""Prior densities as functions of the search vector."""

import math
from collections.abc import Callable
from dataclasses import replace

from ratelaw.compiler import ir
from ratelaw.compiler.backend.derivatives import gradients
from ratelaw.compiler.backend.graph import Graph, Node
from ratelaw.compiler.backend.scopes import Scope
from ratelaw.compiler.ir import Expr, call, number
from ratelaw.errors import Diagnostic, InputError

_X = ir.symbol("x")
#: Families whose logarithm has the distribution of another.
_OF_LOGARITHM = {"log-normal": "normal", "log-laplace": "laplace"}


def _normal(x: Expr, mean: float, sd: float) -> Expr:
    return ((x - mean) / sd) ** 2 / 2 + math.log(sd * math.sqrt(2 * math.pi))


def _laplace(x: Expr, location: float, scale: float) -> Expr:
    return call("abs", x - location) / scale + math.log(2 * scale)


def _gamma(x: Expr, shape: float, scale: float) -> Expr:
    return x / scale - number(shape - 1) * call("log", x) + math.lgamma(shape) + shape * math.log(scale)


#: The negative log density, within the support.
_COSTS: dict[str, Callable[..., Expr]] = {
    "uniform": lambda x, low, high: number(math.log(high - low)),
    "normal": _normal,
    "laplace": _laplace,
    "log-uniform": lambda x, low, high: call("log", x) + math.log(math.log(high / low)),
    "log-normal": lambda x, *p: _normal(call("log", x), *p) + call("log", x),
    "log-laplace": lambda x, *p: _laplace(call("log", x), *p) + call("log", x),
    "cauchy": lambda x, at, scale: call("log", (1 + ((x - at) / scale) ** 2) * (math.pi * scale)),
    "gamma": _gamma,
    "chisquare": lambda x, freedom: _gamma(x, freedom / 2, 2.0),
    "exponential": lambda x, scale: _gamma(x, 1.0, scale),
    "rayleigh": lambda x, scale: (x / scale) ** 2 / 2 - call("log", x / scale**2),
}


def _support(prior: ir.Prior) -> tuple[float, float]:
    if prior.family in ("uniform", "log-uniform"):
        return prior.parameters[0], prior.parameters[1]
    return (-math.inf if prior.family in ("normal", "laplace", "cauchy") else 0.0), math.inf


def _mass(prior: ir.Prior, lower: float, upper: float) -> float:
    """The probability of an interval."""
    from scipy import stats  # slow to import, and only truncated priors need it

    if prior.family in _OF_LOGARITHM:
        logarithm = ir.Scale.LOG.apply
        return _mass(replace(prior, family=_OF_LOGARITHM[prior.family]), logarithm(lower), logarithm(upper))
    a, b = prior.parameters[0], prior.parameters[-1]
    distribution = {
        "uniform": lambda: stats.uniform(a, b - a),
        "normal": lambda: stats.norm(a, b),
        "laplace": lambda: stats.laplace(a, b),
        "log-uniform": lambda: stats.loguniform(a, b),
        "cauchy": lambda: stats.cauchy(a, b),
        "gamma": lambda: stats.gamma(a, scale=b),
        "chisquare": lambda: stats.chi2(a),
        "exponential": lambda: stats.expon(scale=a),
        "rayleigh": lambda: stats.rayleigh(scale=a),
    }[prior.family]()
    if distribution.cdf(lower) > 0.5:  # the upper tail cancels in the cdf
        return float(distribution.sf(lower) - distribution.sf(upper))
    return float(distribution.cdf(upper) - distribution.cdf(lower))


def _cost(unknown: ir.Unknown, prior: ir.Prior) -> Expr:
    low, high = _support(prior)
    bounds = unknown.lower, unknown.upper
    if prior.on_search_scale:
        value, bounds = _X, (unknown.scale.apply(bounds[0]), unknown.scale.apply(bounds[1]))
    else:
        value = {
            ir.Scale.LINEAR: _X,
            ir.Scale.LOG: call("exp", _X),
            ir.Scale.LOG10: call("pow", number(10), _X),
        }[unknown.scale]
        # The support is tested on the search scale, where a point on a bound is exactly on it.
        low, high = unknown.scale.apply(low), unknown.scale.apply(high)
    cost = _COSTS[prior.family](value, *prior.parameters)
    if prior.truncated:
        mass = _mass(prior, *bounds)
        if not mass > 0:
            message = f"the prior of `{unknown.name}` gives no probability to values within its bounds"
            raise InputError(Diagnostic(message, unknown.span))
        cost += math.log(mass)
        low = max(low, unknown.scale.apply(unknown.lower))
        high = min(high, unknown.scale.apply(unknown.upper))
    inside = [call("ge", _X, number(low)), call("le", _X, number(high))]
    if prior.family in _OF_LOGARITHM:  # at 0 the formula gives inf - inf
        inside.append(call("gt", value, number(0)))
    return call("piecewise", cost, call("and", *inside), number(math.inf))


def prior_terms(graph: Graph, unknowns: tuple[ir.Unknown, ...]) -> list[Node]:
    """For each unknown with a prior: the negative log density, and its first and second derivative."""
    terms = []
    for index, unknown in enumerate(unknowns):
        if unknown.prior is not None:
            terms.append(Scope(graph, {_X.name: graph.slot(index)})(_cost(unknown, unknown.prior)))
            for _ in range(2):
                terms.append(gradients(graph, terms[-1:], lambda node: True)[0].get(index, graph.zero))
    return terms
