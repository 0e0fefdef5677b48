"""Independent answers: SciPy's Radau on the plain sympy expressions, and finite differences."""

import numpy as np
import sympy
from scipy.integrate import solve_ivp

from ratelaw.compiler import ir

FUNCTIONS = {"pow": np.power, "exp": np.exp, "log": np.log, "sqrt": np.sqrt, "sin": np.sin, "tanh": np.tanh}


def radau(model, values, times):
    """The states of a smooth model with no compartments, by name."""
    rates = {rule.target: rule.expression for rule in model.rates}
    for reaction in model.reactions:
        for sign, side in ((-1, reaction.reactants), (1, reaction.products)):
            for name, coefficient in side:
                rates[name] = rates.get(name, 0) + sign * coefficient * reaction.rate
    initial = {variable.name: variable.initial for variable in model.variables} | values
    constants = {ir.symbol(name): value for name, value in initial.items() if name not in rates}
    right = [sympy.S(rate).subs(constants) for rate in rates.values()]
    f = sympy.lambdify([ir.TIME, list(map(ir.symbol, rates))], right, [FUNCTIONS], dummify=True)
    start = [float(sympy.S(initial[name]).subs(constants)) for name in rates]
    solution = solve_ivp(f, (0, times[-1]), start, "Radau", times, rtol=1e-9, atol=1e-13)
    assert solution.success
    return dict(zip(rates, solution.y, strict=True))


def differences(function, x, step=1e-5):
    """Central differences, with the derivatives along the last axis."""
    x = np.asarray(x, float)
    columns = [(function(x + change) - function(x - change)) / (2 * step) for change in step * np.eye(len(x))]
    return np.stack(columns, axis=-1)


def random_network(seed, species, reactions):
    """The text of a mass-action network that keeps its total, with every rate constant unknown."""
    random = np.random.default_rng(seed)
    lines = [f"species X{i} = {random.uniform(0.2, 2):.3f}" for i in range(species)]
    for j in range(reactions):
        a, b, c = random.choice(species, 3, replace=False)
        scheme = f"X{a} + X{b} -> 2 X{c}" if j % 2 else f"X{a} -> X{b}"
        lines += [f"parameter k{j} = {10 ** random.uniform(-2, 2):.4g} in [1e-4, 1e4]", f"{scheme} @ k{j}"]
    return "\n".join(lines)
