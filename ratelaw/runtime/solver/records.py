"""The data of the native solver. Kernels are addresses; flags are 0 or 1."""

from enum import IntEnum

from ratelaw.runtime.native.structs import Doubles, Integers, ShortIntegers, Struct

EPSILON = 2.220446049250313e-16
MAX_ORDER = 5
RING = 8  # rows of history; a power of two, and at least MAX_ORDER + 3

MAX_EVENTS = 1_000_000  # events and switches in one experiment
MAX_CASCADE = 100_000  # events at one instant
MAX_PENDING = 10_000  # delayed events waiting at once

# What an evaluation computes besides the values. The last three use forward sensitivities.
VALUE, ADJOINT, GRADIENT, CURVATURE, JACOBIAN = range(5)

# How a measurement is scored.
UNSCORED, SQUARES, NORMAL, LAPLACE = range(4)

# Scales of unknowns and of observables.
LINEAR, LOG, LOG10 = range(3)

# Entries of the tape.
ADD, SET, READ, SEGMENT = range(4)


class Status(IntEnum):
    OK = 0
    RECORD_FULL = 1
    TAPE_FULL = 2
    CANCELLED = 3
    NOT_FINITE = 4
    STEP_TOO_SMALL = 5
    TOO_MANY_STEPS = 6
    NO_STEADY_STATE = 7
    SINGULAR = 8
    EVENT_CASCADE = 9
    TOO_MANY_EVENTS = 10
    TOO_MANY_PENDING = 11
    BAD_DELAY = 12
    BAD_LAG = 13
    CHATTER = 14
    BAD_OBSERVABLE = 15
    BAD_NOISE = 16
    BAD_GRADIENT = 17
    OUTSIDE_PRIOR = 18
    OVERFLOW = 19


class Map(Struct):
    """A `program.Mapping`."""

    size: int
    values: int
    partials: int
    entries: int
    rows: Integers
    columns: Integers
    targets: Integers


class Matrix(Struct):
    """The iteration matrix `M - γ J`. See `program.Factorisation`."""

    size: int
    width: int  # the size, padded to whole vectors
    length: int
    order: Integers
    sparse: int  # the pivots outside the dense block
    block: Doubles
    stride: int  # of its columns
    bounds: Integers
    updates: ShortIntegers
    lower: Integers
    lower_count: int
    upper: Integers
    upper_count: int
    product: Integers
    entries: int
    entry_rows: Integers
    entry_columns: Integers
    places: Integers
    factor: int
    solve: int
    solve_lanes: int
    mass: Doubles  # 1 in differential rows, 0 in algebraic ones
    algebraic: int
    partials: Doubles  # of the rates, J first
    lu: Doubles
    work: Doubles
    gamma: float  # of the factorisation in `lu`; 0 if there is none
    drift: float  # the relative change in γ for which Newton's method keeps an old factorisation
    may_pivot: int
    pivoted: int  # the factorisation is the one in `dense`
    dense: Doubles
    swaps: Integers


class History(Struct):
    """The accepted steps: the last few in a ring, or all of them if they are needed again.

    A row holds the states and then the *monitors*: the functions of the switches and the sources of the
    lags. Times count from the start of the segment, which keeps short steps exact late in a run.
    """

    width: int
    mask: int  # row = step & mask
    capacity: int
    head: int  # the last accepted step
    first: int  # the step that opened the segment
    origin: float
    rows: Doubles
    times: Doubles
    origins: Doubles
    orders: Integers  # 0 opens a segment
    weights: Doubles


class Lanes(Struct):
    """Forward sensitivities of the states, in blocks of eight directions: [row][block][state][lane].

    For the adjoint there is instead one direction, the *probe*, laid out like the states.
    """

    blocks: int
    block: int  # the length of one
    stride: int  # from one state to the next
    floors: Doubles  # the absolute tolerances within a block
    rtol: float
    residual: Doubles
    rows: Doubles
    predicted: Doubles
    tolerance: float  # times that of the states
    # γ ∂f/∂p as a list: add `weights` times the partial at `sources` at `targets` in a row.
    terms: int
    sources: Integers
    targets: Integers
    weights: Doubles


class Tangents(Struct):
    """The derivative of each slot by the unknowns, outside the steps; or a tape of how they combine."""

    width: int
    values: Doubles  # [slot][lane]
    live: Integers  # a slot that is not live has derivative zero, whatever `values` holds
    taping: int
    length: int
    capacity: int
    tape: Integers  # kind, target, source
    factors: Doubles


class Switches(Struct):
    """A `program.Switches`, and what is known of each switch at the present instant."""

    functions: Map
    clock: Map
    timed: Integers
    rounding: Integers
    curved: Integers
    watched: int  # how many are not timed
    levels: Doubles  # the values of `functions`
    lines: Doubles  # the values of `clock`
    heading: Doubles  # the mode that a crossing leads to; NaN if the switch is not crossing
    pinned: Doubles  # its function at the crossing
    wobble: Doubles  # how far from there it still counts as crossing
    assigned: Integers  # an event has assigned to something that it depends on
    slack: Doubles  # how far back it must go before that counts as a new crossing
    resting: Integers  # it was on a level, not beside one, when the segment began
    dated: Integers  # the derivative of its time is in its slot
    dates: int  # the first of those slots
    last: int  # the one that flipped last


class Event(Struct):
    timing: Map
    values: Map
    effect: Map
    persistent: int
    values_from_trigger_time: int


class Events(Struct):
    """Each waiting event has a place in the queue, and with it `stride` slots: its date and its values."""

    triggers: Map
    events: list[Event]
    seen: Doubles  # the triggers, as of the last flip
    dates: int  # the first of the slots for the derivatives of trigger times
    capacity: int
    length: int
    queued: Integers  # the event in each place, or -1
    due: Doubles
    sequence: Integers
    held: int  # the first slot of the queue
    stride: int
    count: int
    random: int


class Lags(Struct):
    sources: Map
    durations: Map
    past: Map
    start: Doubles  # the slots before the initial assignments
    lengths: Doubles
    work: Doubles
    jumps: Doubles  # the times at which a source jumped
    jump_count: int


class Period(Struct):
    start: float
    end: float  # inf if it runs to a steady state
    values: Map
    effect: Map
    copies: int
    targets: Integers
    sources: Integers
    numbers: Doubles
    first: int  # its readings
    last: int
    experiment: int
    continues: int  # another period follows
    branch: int  # it starts from the state that the group's first period reached


class Group(Struct):
    """Experiments that share a pre-equilibration, or one that shares none, with the same lanes."""

    count: int
    periods: list[Period]
    lanes: int
    dynamic: int  # the leading lanes, which reach the dynamics
    unknowns: Integers  # by lane
    adjoint: int  # the adjoint is the cheaper way to its gradient


class Readout(Struct):
    map: Map
    placeholders: int
    first_placeholder: int
    score: int
    scale: int
    states: int  # those that its derivatives need
    state_list: Integers


class Readings(Struct):
    """What to evaluate and when, ordered by period and time."""

    readouts: list[Readout]
    times: Doubles
    kinds: Integers  # the readout
    places: Integers  # where its values go
    data: Doubles  # on the observable's scale
    operands: Integers  # the first of its overrides
    sources: Integers
    numbers: Doubles


class Run(Struct):
    """One evaluation: its request, its working memory and its result."""

    # The problem
    size: int
    width: int  # also the slot of time
    slots: int  # of the program; the solver's own follow
    start_values: Doubles
    guess: Map
    initial: Map
    derived: Map
    rates: Map
    jacobian: int
    priors: Map
    prior_unknowns: Integers
    groups: list[Group]
    readings: Readings
    unknowns: int
    unknown_slots: Integers
    scales: Integers
    typical: Doubles  # the least step by which a linear unknown's sensitivities are scaled
    constant: float  # the part of the negative log-likelihood that depends only on the data
    backward: int  # the entry point of the adjoint

    # The request
    x: Doubles
    natural: Doubles
    natural_given: int  # `natural` holds the point, and `x` serves only the priors
    mode: int
    first_group: int
    last_group: int
    with_priors: int
    rtol: float
    atol: float
    max_steps: int
    cancel: Integers  # its first element stops the evaluation when another thread sets it

    # The result
    status: int
    value: float
    prior_values: Doubles
    values: Doubles
    gradient: Doubles
    curvature: Doubles
    value_jacobian: Doubles
    steps: int
    experiment: int  # where it failed
    time: float
    culprit: int

    # Working memory
    z: Doubles
    out: Doubles
    slopes: Doubles  # partial derivatives of any map but the rates
    saved: Doubles
    before: Doubles
    seeds: Doubles
    chain: Doubles  # from a seeded derivative to one on the search scale
    lane_curvature: Doubles
    matrix: Matrix
    history: History
    lanes: Lanes
    tangents: Tangents
    switches: Switches
    events: Events
    lags: Lags
    group: Group
    reading: int  # the next one
    unread_steps: int  # since the last
    may_rest: int  # no known discontinuity stands in the way of a steady state
    calm: int  # periodic stops since anything moved
    cost: float
    last_noise: float
    last_log_noise: float
    # The solver's own slots
    cost_slot: int
    cause_slot: int  # the derivative of the time of the present discontinuity
    scratch_slot: int
    snapshot_slot: int
    # The adjoint
    adjoints: Doubles  # by slot
    step_adjoints: Doubles  # [step][state]
    batch: Matrix  # its `lu` has a lane for each of eight steps; its size is 0 if it is not used
    batch_partials: Doubles  # [step][entry]
    batch_formulas: Doubles  # [step]: the corrector, with γ in the last lane
    segments: int
    segment_capacity: int
    segment_slots: Doubles

    # The stepper
    floors: Doubles  # the absolute tolerance of each state and monitor
    floor_per_size: float  # a floor rises with its state, in this proportion
    ceiling: float  # up to this
    resolution: float  # curved switches do not force steps below this
    h: float
    order: int
    hold: int  # steps until the step size may grow
    order_age: int
    starting: int
    contraction: float  # the factor by which a Newton iteration is expected to shrink the error
    jacobian_age: int
    f: Doubles
    error_weights: Doubles
    predicted: Doubles
    psi: Doubles  # Σ aⱼ yₙ₋ⱼ
    correction: Doubles
    predictor: Doubles
    corrector: Doubles


class Sweep(Struct):
    """One thread's view of many evaluations. A job is a point, or one group of experiments at a point."""

    run: Run
    evaluate: int  # the entry point
    points: Doubles
    mode: int
    parts: int  # jobs for each point: 1, or the number of groups
    jobs: int
    counter: Integers  # the next job that no thread has taken
    job: int  # the one in hand; -1 if there is none
    results: Doubles  # by job: the value, then the gradient if it is asked for
