"""One step of the variable-order, variable-coefficient BDF, and the choice of the next."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.native.jit import load, native, negative, offset, repeat, store, total
from ratelaw.runtime.solver.functions import evaluate, evaluate_rates, update_jacobian
from ratelaw.runtime.solver.history import bdf, lagrange, row, time_of
from ratelaw.runtime.solver.lags import fill_lags
from ratelaw.runtime.solver.linear import copy, factor, solve
from ratelaw.runtime.solver.records import EPSILON, MAX_ORDER, RING, Run, Status
from ratelaw.runtime.solver.sensitivities import lane_miss, step_lanes
from ratelaw.runtime.solver.tangents import fail

AIM = 0.15  # the error, in tolerances, that a new step size is chosen for
NEWTON_TOLERANCE = 0.1  # what may be left of the iteration's error, in tolerances
NEWTON_ITERATIONS = 4
JACOBIAN_LIFE = 20  # steps
LEAST_GROWTH = 1.15  # a smaller gain does not repay a change of step size
OPENING_ERROR = 0.1  # the first step of a segment has no predictor, and counts this share of its change
SIGN_NOISE = 10.0  # tolerances by which a state may be below zero through error alone
SWITCH_TOLERANCE = 1e-3  # the relative accuracy to which steps resolve a curved switch


@native
def _predict(run: Run, points: int) -> None:
    """Fill `predicted`, the known part `psi` of the step's equation, and the weights of the error."""
    h = run.history
    for i in range(0, h.width, LANES):
        newest = load(row(h, h.head), i)
        guess, past = repeat(0.0), repeat(0.0)
        for j in range(1, points):
            change = load(row(h, h.head - j), i) - newest
            guess += run.predictor[j] * change
            past += run.corrector[j] * change
        store(run.predicted, i, newest + guess)
        store(run.psi, i, newest + past)
        floor = max(load(run.floors, i), min(run.floor_per_size * abs(newest), run.ceiling))
        store(run.floors, i, floor)
        store(run.error_weights, i, 1.0 / (floor + run.rtol * abs(newest)))


@native
def _newton(run: Run, gamma: float, fresh: bool) -> bool:
    """From the prediction, with the matrix at hand unless it is stale or `fresh` asks for a new one."""
    m, z, delta, weights = run.matrix, run.z, run.correction, run.error_weights
    copy(run.predicted, z, run.width)
    previous = 0.0
    for iteration in range(NEWTON_ITERATIONS):
        if not evaluate_rates(run):
            return False
        if iteration == 0:
            renew = fresh or run.jacobian_age >= JACOBIAN_LIFE
            if renew or abs(gamma - m.gamma) > m.drift * m.gamma:
                if renew or (m.drift > 0.1 and run.jacobian_age > 0):
                    update_jacobian(run)
                if not factor(m, gamma):
                    return False
        # With an old γ, stiff components want the correction scaled by the ratio and the others not at all.
        damping = 2.0 * m.gamma / (gamma + m.gamma)
        for i in range(0, run.width, LANES):
            store(delta, i, load(m.mass, i) * (load(run.psi, i) - load(z, i)) + gamma * load(run.f, i))
        solve(m, delta)
        squares = repeat(0.0)
        for i in range(0, run.width, LANES):
            change = damping * load(delta, i)
            store(z, i, load(z, i) + change)
            scaled = change * load(weights, i)
            squares += scaled * scaled
        size = math.sqrt(total(squares) / run.size)
        if iteration > 0:
            if not size < 2.0 * previous:
                return False
            run.contraction = max(0.3 * run.contraction, size / previous)
        if size * min(1.0, max(run.contraction, abs(1.0 - damping))) <= NEWTON_TOLERANCE:
            if iteration == 0:  # an estimate that goes unchecked is trusted less and less
                run.contraction = min(1.0, 1.3 * run.contraction + 1e-4)
            return True
        previous = size
    return False


@native
def _keep_signs(run: Run) -> None:
    """Put back to zero the states that integration error alone has taken below it.

    Such a state has a rate that is not negative at zero. Left there, it may blow up, as `x' = -x^2` does.
    """
    z, old, crossed = run.z, row(run.history, run.history.head), repeat(0.0)
    for i in range(0, run.width, LANES):
        crossed += negative(load(z, i)) * (1.0 - negative(load(old, i)))
    if total(crossed) > 0.0:
        copy(z, run.before, run.width)
        for i in range(run.size):
            if old[i] >= 0.0 and -1.0 < z[i] * run.error_weights[i] / SIGN_NOISE < 0.0 and run.matrix.mass[i]:
                z[i] = 0.0
        evaluate(run, run.rates, run.f)
        for i in range(run.size):
            if not run.f[i] >= 0.0:
                z[i] = run.before[i]


@native
def _state_error(run: Run) -> float:
    squares = repeat(0.0)
    for i in range(0, run.width, LANES):
        scaled = (load(run.z, i) - load(run.predicted, i)) * load(run.error_weights, i)
        squares += scaled * scaled
    return math.sqrt(total(squares) / max(run.size, 1))


@native
def fill_monitors(run: Run, step: int) -> None:
    monitors, switches = offset(row(run.history, step), run.width), run.switches
    if run.lags.sources.size:
        fill_lags(run)
        evaluate(run, run.lags.sources, offset(monitors, switches.functions.size))
    if switches.watched:
        evaluate(run, switches.functions, monitors)


@native
def _monitor_error(run: Run, h: float) -> float:
    """Steps follow the sources of lags as they do states, and curved switches well enough to see a root."""
    history, switches = run.history, run.switches
    fill_monitors(run, history.head + 1)
    new, old = row(history, history.head + 1), row(history, history.head)
    error = 0.0
    for k in range(switches.functions.size + run.lags.sources.size):
        i = run.width + k
        miss = abs(new[i] - run.predicted[i])
        if k >= switches.functions.size:
            miss *= run.error_weights[i]
        elif switches.curved[k] and h > run.resolution and history.head > history.first:
            scale = 1.0 if switches.rounding[k] else abs(new[i]) + abs(new[i] - old[i]) + run.floors[i]
            miss /= SWITCH_TOLERANCE * scale
        else:
            miss = 0.0
        if miss > error:
            error = miss
    return error


@native
def _error_at_order(run: Run, order: int) -> float:
    """What the error of the last step would have been at another order."""
    h, weights = run.history, run.predictor
    t = time_of(h, h.head)
    lagrange(h, h.head - 1, order + 1, t, weights)
    squares = repeat(0.0)
    for i in range(0, run.width, LANES):
        miss, value = repeat(0.0), load(row(h, h.head), i)
        for j in range(order + 1):
            miss += weights[j] * (load(row(h, h.head - 1 - j), i) - value)
        miss *= load(run.error_weights, i)
        squares += miss * miss
    error = math.sqrt(total(squares) / max(run.size, 1))
    if run.lanes.blocks:
        error = max(error, lane_miss(run, order + 1, weights))
    rate = 0.0
    for j in range(order):
        rate += 1.0 / (t - time_of(h, h.head - 1 - j))
    return error / (rate * (t - time_of(h, h.head - 1 - order)))


@native
def _growth(error: float, order: int) -> float:
    """The factor on the step size that would bring this error to `AIM`."""
    return math.exp(math.log(AIM / (error + 1e-30)) / (order + 1))


@native
def _choose_next(run: Run, h: float, error: float) -> None:
    """The size and order of the next step. Both are held for a while after a change, for stability."""
    order, points = run.order, run.history.head - run.history.first + 1
    run.hold -= 1
    run.order_age += 1
    run.h = h
    if order == 0:
        run.order, run.h, run.order_age = 1, 30.0 * h, 0
        return
    review = run.order_age > order * (4 if order == MAX_ORDER else 1) or (run.starting and run.order_age > 1)
    if not review and error < 3.0 * AIM and (run.hold > 0 or error > 0.5 * AIM):
        return
    growth = _growth(error, order)
    if review and not (run.starting and order == 1 and growth > 10.0):
        run.order_age = 0
        lower = _growth(_error_at_order(run, order - 1), order - 1) if order > 1 else 0.0
        higher = 0.0
        if order < MAX_ORDER and points > order + 2:
            higher = 0.95 * _growth(_error_at_order(run, order + 1), order + 1)
        if lower > max(growth, higher):
            run.order, growth, run.starting = order - 1, lower, 0
        elif higher > growth:
            run.order, growth = order + 1, higher
        elif order == MAX_ORDER:
            run.starting = 0
    if growth < 1.0 or (growth > LEAST_GROWTH and run.hold <= 0):
        most = (1000.0 if run.starting else 10.0) if run.order == 1 else 4.0 if run.order == 2 else 2.0
        run.h = h * min(growth, most)
        run.hold = run.order - 1 if growth > 1.3 else 1


@native
def _blame(run: Run, finite: bool) -> int:
    """The state whose rate is not finite or, if all are, the one furthest from its prediction."""
    culprit, worst = 0, -1.0
    for i in range(run.size):
        miss = abs(run.z[i] - run.predicted[i]) * run.error_weights[i] if finite else 0.0 * run.f[i]
        if miss != miss:
            return i
        if miss > worst:
            culprit, worst = i, miss
    return culprit


@native
def step(run: Run, limit: float) -> None:
    """Take one step, ending at the local time `limit` at the latest."""
    history = run.history
    now, failures = time_of(history, history.head), 0
    if (history.head & history.mask) + RING >= history.capacity:
        fail(run, Status.RECORD_FULL, 0)
    while run.status == 0:
        t, order = now + run.h, run.order
        if now + 1.1 * run.h >= limit:
            t = limit
        elif now + 2.0 * run.h > limit:
            t = 0.5 * (now + limit)
        h = t - now
        gamma, share = h, OPENING_ERROR
        if order:
            gamma = bdf(history, history.head, order, t, run.predictor, run.corrector)
            share = gamma / (t - time_of(history, history.head - order))
        _predict(run, order + 1)
        run.z[run.width] = history.origin + t
        converged = run.size == 0 or _newton(run, gamma, False)
        if not converged and run.jacobian_age > 0:
            converged = _newton(run, gamma, True)
        error = share * _state_error(run) if converged else math.nan
        if error <= 1.0:
            _keep_signs(run)
        if error <= 1.0 and history.width > run.width:
            error = max(error, share * _monitor_error(run, h))
        if error <= 1.0 and run.lanes.blocks:
            lane_error = share * step_lanes(run, order + 1, gamma)
            error = error if lane_error <= error else lane_error
        if error <= 1.0:
            history.head += 1
            place = history.head & history.mask
            copy(run.z, row(history, history.head), run.width)
            history.times[place], history.origins[place] = t, history.origin
            history.orders[place] = max(order, 1)
            run.jacobian_age += 1
            run.steps += 1
            if failures:
                run.hold = 2
            _choose_next(run, h, error)
            return

        failures += 1
        if error != error:
            run.h, run.contraction, run.jacobian_age = 0.25 * h, 1.0, JACOBIAN_LIFE
        else:
            run.h = h * min(
                max(_growth(error, order), 1e-6 if order <= 1 else 0.1), 0.5 if failures > 1 else 0.9
            )
        if failures > 1 and order > 1:
            run.order, run.order_age = order - 1 if failures == 2 else 1, 0
        if run.h <= 4.0 * EPSILON * now or run.h < 1e-50:
            finite = evaluate_rates(run)
            status = Status.STEP_TOO_SMALL if finite else Status.NOT_FINITE
            fail(run, Status.BAD_GRADIENT if converged and error != error else status, _blame(run, finite))
