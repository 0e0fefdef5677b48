"""The step of the trust-region solver: the least of a quadratic model within a ball and a box."""

import math

from ratelaw.compiler.backend.program import LANES
from ratelaw.runtime.estimate.trust_state import Trust
from ratelaw.runtime.native.jit import load, native, offset, repeat, total
from ratelaw.runtime.native.structs import Doubles

# A step goes at most this share of the way to a bound, unless the bound is very near. Searches that jump
# onto bounds early tend to end in corners where parts of the model are switched off.
APPROACH = 0.9
NEAR = 1e-3


@native
def dot(a: Doubles, b: Doubles, count: int) -> float:
    lanes, whole = repeat(0.0), count - count % LANES
    for i in range(0, whole, LANES):
        lanes += load(a, i) * load(b, i)
    result = total(lanes)
    for i in range(whole, count):
        result += a[i] * b[i]
    return result


@native
def _factorise(s: Trust, count: int) -> bool:
    """Cholesky's factor of the damped, scaled model of the free unknowns, if that is positive definite."""
    for i in range(count):
        k, row = s.free[i], offset(s.factor, i * count)
        for j in range(i + 1):
            other = offset(s.factor, j * count)
            entry = s.model[k * s.size + s.free[j]] * s.scale[k] * s.scale[s.free[j]]
            rest = entry - dot(row, other, j)
            if j < i:
                row[j] = rest / other[j]
            else:
                rest += s.damping + 1e-14 * abs(entry)
                if not rest > 0.0:
                    return False
                row[i] = math.sqrt(rest)
    return True


@native
def _forward(s: Trust, vector: Doubles, count: int) -> None:
    for i in range(count):
        vector[i] = (vector[i] - dot(offset(s.factor, i * count), vector, i)) / s.factor[i * count + i]


@native
def _solve_in_ball(s: Trust, count: int) -> None:
    """Moré and Sorensen's iteration on the damping. Leaves the scaled step of the free unknowns in `work`."""
    slope = math.sqrt(dot(s.right, s.right, count))
    for i in range(count):
        s.work[i] = 0.0
    if not 0.0 < slope < math.inf:
        return
    # The floor keeps rounding errors from moving unknowns that have no effect.
    floor = 1e-9 * slope / s.radius
    low, high = 0.0, math.inf
    s.damping = max(floor, min(s.damping, slope / s.radius))
    for _ in range(40):
        if not _factorise(s, count):
            low = s.damping
            s.damping = min(10.0 * low, math.sqrt(low * high))
            continue
        for i in range(count):
            s.work[i] = s.right[i]
        _forward(s, s.work, count)
        for back in range(count):
            i = count - 1 - back
            s.work[i] /= s.factor[i * count + i]
            for j in range(i):
                s.work[j] -= s.factor[i * count + j] * s.work[i]
        length = math.sqrt(dot(s.work, s.work, count))
        if length > 1.1 * s.radius:
            low = s.damping
        elif length > 0.9 * s.radius or s.damping <= max(floor, 1.5 * low):
            return
        else:
            high = s.damping
        spare = offset(s.work, s.size)
        for i in range(count):
            spare[i] = s.work[i]
        _forward(s, spare, count)
        s.damping += length * length / dot(spare, spare, count) * (length / s.radius - 1.0)
        if not low < s.damping < high:
            s.damping = min(10.0 * low, math.sqrt(low * high)) if low > 0.0 else floor
        s.damping = max(s.damping, floor)


@native
def _set_limits(s: Trust) -> None:
    for k in range(s.size):
        below, above = s.x[k] - s.lower[k], s.upper[k] - s.x[k]
        s.scale[k] = min(1.0, below + above)
        if s.linear[k]:
            # Constants in a range such as [0, 1] often lie decades below its top.
            width = below + above
            s.scale[k] = (
                min(0.25 * width, below + 1e-3 * width) if width < math.inf else max(abs(s.x[k]), 1.0)
            )
        near = NEAR * s.scale[k] * (1e-3 if s.linear[k] else 1.0)
        s.least[k] = -below * (APPROACH if below > near else 1.0)
        s.most[k] = above * (APPROACH if above > near else 1.0)
        s.step[k] = 0.0
        s.held[k] = (below == 0.0 and s.gradient[k] >= 0.0) or (above == 0.0 and s.gradient[k] <= 0.0)


@native
def propose(s: Trust) -> None:
    """Set `step` and `trial`. Each pass goes to the first limit, holds that unknown, and solves again."""
    n = s.size
    for i in range(n * n):
        s.model[i] = s.curvature[i] + s.secant[i] if s.augmented else s.curvature[i]
    _set_limits(s)
    for _ in range(n):
        count = 0
        for k in range(n):
            if s.held[k] == 0:
                pull = s.gradient[k]
                for j in range(n):
                    if s.held[j]:
                        pull += s.model[k * n + j] * s.step[j]
                s.free[count], s.right[count] = k, -pull * s.scale[k]
                count += 1
        _solve_in_ball(s, count)
        share = 1.0
        for i in range(count):
            k = s.free[i]
            s.work[i] = s.work[i] * s.scale[k] - s.step[k]
            room = (s.most[k] if s.work[i] > 0.0 else s.least[k]) - s.step[k]
            s.right[i] = room / s.work[i] if s.work[i] != 0.0 else math.inf
            share = min(share, s.right[i])
        for i in range(count):
            k = s.free[i]
            s.step[k] += share * s.work[i]
            if s.right[i] <= share:
                s.step[k], s.held[k] = s.most[k] if s.work[i] > 0.0 else s.least[k], 1
        if share >= 1.0:
            break
    squares = 0.0
    for k in range(n):
        s.trial[k] = min(max(s.x[k] + s.step[k], s.lower[k]), s.upper[k])
        s.step[k] = s.trial[k] - s.x[k]
        if s.step[k] != 0.0:
            squares += (s.step[k] / s.scale[k]) * (s.step[k] / s.scale[k])
    s.length = math.sqrt(squares)
