"""The polynomials through past steps: the predictor, the BDF formula and the dense output."""

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, offset, repeat, store, unit
from ratelaw.runtime.native.structs import Doubles
from ratelaw.runtime.solver.records import RING, History, Run


@native
def row(h: History, step: int) -> Doubles:
    return offset(h.rows, (step & h.mask) * h.width)


@native
def time_of(h: History, step: int) -> float:
    return h.times[step & h.mask]


@native
def lane_row(run: Run, step: int) -> Doubles:
    return offset(run.lanes.rows, (step & (RING - 1)) * run.lanes.blocks * run.lanes.block)


@native
def lagrange(h: History, newest: int, count: int, t: float, weights: Doubles) -> None:
    """The weights at time t of the polynomial through `count` steps, the newest first."""
    nodes = repeat(0.0)
    for j in range(count):
        nodes += unit(j) * time_of(h, newest - j)
    above, below = repeat(1.0), repeat(1.0)
    for j in range(count):
        own, node = unit(j), time_of(h, newest - j)
        above *= (1.0 - own) * (t - node) + own
        below *= (nodes - node) + own
    store(weights, 0, above / below)


@native
def bdf(h: History, newest: int, order: int, t: float, predictor: Doubles, corrector: Doubles) -> float:
    """The step to t: `y = Σ corrector[j] y[newest - j] + γ f(y)`, with γ returned.

    The predictor goes through one point more than the corrector, so its weights give the corrector's.
    """
    lagrange(h, newest, order + 1, t, predictor)
    oldest = t - time_of(h, newest - order)
    ages, used, rate = repeat(0.0), repeat(0.0), 0.0
    for j in range(order):
        age = t - time_of(h, newest - j)
        ages += unit(j) * age
        used += unit(j)
        rate += 1.0 / age
    scale = used * (oldest - ages) / ((ages + (1.0 - used)) * (oldest * rate))
    store(corrector, 0, load(predictor, 0) * scale)
    return 1.0 / rate


@native
def dense_weights(h: History, step: int, t: float) -> int:
    """Fill `h.weights` for the local time t within a step, and return how many there are."""
    count = h.orders[step & h.mask] + 1
    if t == time_of(h, step):
        count = 1
    lagrange(h, step, count, t, h.weights)
    return count


@native
def interpolate(run: Run, t: float) -> int:
    """Put time and the states at the local time t, within the last step, into their slots."""
    h, z = run.history, run.z
    count = dense_weights(h, h.head, t)
    for i in range(0, run.width, LANES):
        # Differences keep a constant exactly constant, though the weights sum to 1 only roughly.
        newest = load(row(h, h.head), i)
        change = repeat(0.0)
        for j in range(1, count):
            change += h.weights[j] * (load(row(h, h.head - j), i) - newest)
        store(z, i, newest + change)
    z[run.width] = h.origin + t
    return count
