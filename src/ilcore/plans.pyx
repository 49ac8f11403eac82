"""What a contract does from one date to the next, as instructions and tables, checked once."""

import numpy as np

from libc.math cimport isnan

from ilcore.features cimport Features
from ilcore.simd cimport (
    IL_AFFINE, IL_ADD, IL_BANDED_LEVEL, IL_BARRED, IL_COLUMN, IL_CONSTANT, IL_ENDED, IL_ENVELOPE,
    IL_FIND, IL_INPUT, IL_LANES, IL_LEVEL, IL_MAP_LEVEL, IL_PICK, IL_PRICE, IL_PRODUCT, IL_QUOTE,
    IL_RANK, IL_ROUNDED, IL_SUM, IL_SUPPLIED, IL_WATCHED, IL_WHERE, check_size, il_level, il_op,
    padded
)

OPERATIONS = (
    "constant", "input", "column", "price", "level", "map level", "banded level", "envelope",
    "supplied", "watched", "quote", "affine", "hinge", "rounded", "above", "exp", "log", "sqrt",
    "power", "floor", "ndtr", "find", "pick", "add", "multiply", "divide", "maximum", "where",
)
ENDED, BARRED = IL_ENDED, IL_BARRED
cdef dict KINDS = {"rank": IL_RANK, "sum": IL_SUM, "product": IL_PRODUCT}

cdef enum:
    # A choice has at least two options, so more could not be numbered.
    MOST_CHOICES = 21


cdef class Plan:
    """Instructions on a block of points, and what they mean in each case.

    An entry of `code` is (operation, part, a, b, c, k0, k1, k2). Parts count the observations, of
    which the last is on the date itself; part `n_observations` is run again for each case. Where a,
    b or c is an operand, it numbers an earlier entry, of no later part. With x = k0 a + k1:

        constant  k1                        affine   x              add       x + k2 b
        input     input number a            hinge    max(x, 0)      multiply  x b
        column    columns[case, a]          rounded  that, over k2  divide    x / b
        price     k0 (price a) + k1         above    x > 0          maximum   max(x, k2 b)
        level     levels[a]                 power    x^k2           where     b if a else c
        supplied  row a of those            exp, log, sqrt, floor, ndtr   of x
        map level, banded level: k0 (that of the `features`) + k1   envelope  theirs
        find      how many of the c `lookups` from b are under a    pick      entry a of those
        watched   column a of a leg's last `n_watched`    quote     a of the `n_quotes` before those

    A level is (kind, direction, rank, slopes, shifts), as in `FeatureMap`; a product's slopes are
    its powers. The `extras` follow the `features`, and `envelope` replaces theirs. The `outputs`
    are the next plan's inputs.

    A case is a mode and an option for each of the `choices`, which hold their numbers of options:
    positive for the side that wants more. It pays amounts[case] . payments. It leads to the mode
    next_modes[case] + offset where `alive`, out of n_statuses * n_controls; or it is ENDED, or it
    is BARRED. An entry that nothing needs is dropped, and -1 is none. If `is_date_rerun`, as it is
    with a watch, the date's part may be run again without those before it.
    """

    def __cinit__(
        self, Features features not None, list code not None, *, int n_observations=1,
        int n_inputs=0, int n_supplied=0, int n_watched=0, levels=(), lookups=(), outputs=(),
        extras=(), int envelope=-1, payments=(), int alive=-1, int offset=-1, choices=(),
        next_modes=(0,), columns=None, amounts=None, int n_statuses=1, int n_controls=1,
        int n_quotes=0, bint is_date_rerun=False,
    ):
        cdef int n = len(code), n_marked = len(outputs) + len(extras) + len(payments), k
        if min(n_observations, n_statuses, n_controls) < 1:
            raise ValueError("a plan needs an observation, a status and a control")
        if min(n_inputs, n_supplied, n_watched, n_quotes) < 0:
            raise ValueError("a plan cannot take a negative number of rows")
        check_size("the size of a plan", max(n, n_marked, n_observations, n_inputs, len(lookups)))
        check_size("the number of modes", <Py_ssize_t>n_statuses * n_controls)
        self.owners, self.n_supplied = [features], n_supplied
        self.c.features, self.c.n_assets = features.c, features.c.map.n_assets
        self.c.n_observations, self.c.n_inputs = n_observations, n_inputs
        self.c.n_outputs, self.c.n_extras = len(outputs), len(extras)
        self.c.n_features = features.c.n_features + len(extras)
        self.c.n_payments, self.c.n_watched = len(payments), n_watched
        self.c.n_quotes, self.c.is_date_rerun = n_quotes, is_date_rerun or n_watched > 0
        self.c.n_statuses, self.c.n_controls = n_statuses, n_controls
        self.read_levels(levels)
        self.read_cases(choices, next_modes, columns, amounts)
        cdef const float[::1] numbers
        if len(lookups):
            numbers = padded(lookups)
            self.owners.append(numbers)
            self.c.lookups = &numbers[0]

        cdef il_op *read = <il_op *>self.room(2 * n * sizeof(il_op))
        cdef int *ints = <int *>self.room((n_marked + n_observations + 4 * n + 5) * sizeof(int))
        cdef int *marked = ints
        cdef int *parts = marked + n_marked + 3
        cdef il_op *op
        for k in range(n):
            op = read + k
            op.code, parts[k], op.a, op.b, op.c, op.k0, op.k1, op.k2 = code[k]
            if not is_valid(&self.c, op, k, parts, len(levels), len(lookups), n_supplied):
                raise ValueError(f"entry {k} of the code is out of range: {code[k]}")
        for k, entry in enumerate([*outputs, *extras, *payments, envelope, alive, offset]):
            marked[k] = entry
            if not (-1 if k >= n_marked else 0) <= marked[k] < n:
                raise ValueError(f"the code has no entry {entry}")
            if k < self.c.n_outputs + self.c.n_extras or k == n_marked:
                if marked[k] >= 0 and parts[marked[k]] == n_observations:
                    raise ValueError("outputs, extras and the envelope must be alike in all cases")
        schedule(&self.c, read, n, parts, marked, n_marked + 3, read + n, parts + n)
        self.c.output_rows, self.c.extra_rows = marked, marked + self.c.n_outputs
        self.c.payment_rows = self.c.extra_rows + self.c.n_extras
        self.c.envelope_row, self.c.alive_row = marked[n_marked], marked[n_marked + 1]
        self.c.offset_row = marked[n_marked + 2]
        has_many_modes = self.c.n_choices == 1 and self.c.n_modes > 2
        if has_many_modes and max(alive, offset) < 0 and len(payments):
            by_mode = np.reshape(amounts, (self.c.n_modes, -1))
            self.c.has_common_cash = not self.n_instructions[1] and np.all(by_mode == by_mode[0])

    cdef void *room(self, Py_ssize_t n_bytes) except NULL:
        cdef unsigned char[::1] memory = np.zeros(n_bytes + 8, np.uint8)
        self.owners.append(memory)
        return &memory[0]

    cdef int read_levels(self, levels) except -1:
        if not levels:
            return 0
        cdef int d = self.c.n_assets, k, direction, rank
        cdef il_level *out = <il_level *>self.room(len(levels) * sizeof(il_level))
        cdef const float[::1] numbers
        for k, (kind, direction, rank, slopes, shifts) in enumerate(levels):
            if kind not in KINDS or abs(direction) != 1 or not 0 <= rank < d:
                raise ValueError(f"level {k} is no sum, product or rank of {d} assets")
            if len(slopes) != d or len(shifts) != d:
                raise ValueError(f"level {k} needs {d} slopes and shifts")
            numbers = padded([slopes, shifts])
            self.owners.append(numbers)
            out[k] = il_level(KINDS[kind], rank, direction, &numbers[0], &numbers[d])
        self.c.levels = out
        return 0

    cdef int read_cases(self, choices, next_modes, columns, amounts) except -1:
        cdef Py_ssize_t n_cases = len(next_modes), n_options = 1, k, j
        cdef const double[:, :] table
        check_size("the number of cases", n_cases)
        if len(choices) > MOST_CHOICES:
            raise ValueError(f"there may be at most {<int>MOST_CHOICES} choices")
        cdef int *ints = <int *>self.room((n_cases + len(choices)) * sizeof(int))
        for k in range(len(choices)):
            ints[n_cases + k] = choices[k]
            n_options *= abs(<Py_ssize_t>ints[n_cases + k])
            if not 0 < n_options <= n_cases or ints[n_cases + k] in (1, -1):
                raise ValueError(f"choices={choices} do not fit {n_cases} cases")
        if n_cases < 1 or n_cases % n_options:
            raise ValueError(f"{n_cases} cases are not {n_options} options in each mode")
        cdef const Py_ssize_t[:] led_to = np.asarray(next_modes, np.intp)
        for k in range(n_cases):
            if not IL_BARRED <= led_to[k] < self.c.n_statuses * self.c.n_controls:
                raise ValueError(f"case {k} leads to {led_to[k]}, which is no mode")
            ints[k] = <int>led_to[k]
        self.c.next, self.c.choices, self.c.n_choices = ints, ints + n_cases, len(choices)
        self.c.n_options, self.c.n_modes = n_options, n_cases // n_options
        self.c.n_columns = 0 if columns is None else np.shape(columns)[1]
        cdef float *out = <float *>self.room(
            (n_cases * (self.c.n_columns + self.c.n_payments) + IL_LANES) * sizeof(float)
        )
        self.c.columns, self.c.amounts = out, out + n_cases * self.c.n_columns
        for given, width in ((columns, self.c.n_columns), (amounts, self.c.n_payments)):
            if width == 0:
                continue
            table = given
            if table is None or table.shape[0] != n_cases or table.shape[1] != width:
                raise ValueError("columns and amounts need a row for each case, as wide as is used")
            for k in range(n_cases):
                for j in range(table.shape[1]):
                    out[0] = <float>table[k, j]
                    out += 1
        return 0

    @property
    def n_features(self):
        return self.c.n_features

    @property
    def n_instructions(self):
        """Those that are left: for all the observations, and for one case."""
        n = self.c.edges[self.c.n_observations]
        return n, self.c.edges[self.c.n_observations + 1] - n


cdef inline int n_operands(int code) noexcept:
    return 0 if code < IL_AFFINE else 1 if code < IL_ADD else 2 if code < IL_WHERE else 3


cdef inline int *operand(il_op *op, int k) noexcept:
    return &op.a if k == 0 else &op.b if k == 1 else &op.c


cdef bint is_valid(
    const il_plan *p, il_op *op, int place, const int *parts, int n_levels, int n_lookups,
    int n_supplied,
) noexcept:
    cdef int part = parts[place], last = p.n_observations - 1, k
    if not (IL_CONSTANT <= op.code <= IL_WHERE and 0 <= part <= last + 1):
        return False
    if isnan(op.k0) or isnan(op.k1) or isnan(op.k2):
        return False
    for k in range(n_operands(op.code)):
        if not 0 <= operand(op, k)[0] < place or parts[operand(op, k)[0]] > part:
            return False
    if op.code == IL_INPUT:
        return 0 <= op.a < p.n_inputs
    if op.code == IL_COLUMN:
        return 0 <= op.a < p.n_columns and part > last
    if op.code == IL_PRICE or op.code == IL_LEVEL:
        return 0 <= op.a < (p.n_assets if op.code == IL_PRICE else n_levels) and part <= last
    if op.code == IL_SUPPLIED or op.code == IL_WATCHED:
        return 0 <= op.a < (n_supplied if op.code == IL_SUPPLIED else p.n_watched) and part <= last
    if op.code == IL_QUOTE:
        return 0 <= op.a < p.n_quotes and part <= last
    if op.code == IL_MAP_LEVEL or op.code == IL_ENVELOPE:
        return part == last
    if op.code == IL_BANDED_LEVEL:
        return part == last and p.features.band.side != 0
    if op.code == IL_FIND or op.code == IL_PICK:
        return op.b >= 0 and 0 < op.c <= n_lookups - op.b
    return op.code != IL_ROUNDED or op.k2 > 1e-30


cdef void schedule(
    il_plan *p, il_op *read, int n, const int *parts, int *marked, int n_marked, il_op *ops,
    int *spare,
) noexcept:
    """Puts the entries that are needed in order of their parts, and gives each a row.

    A row is used again once its last reader has run. The marked ones are kept, and so are those
    read by a part that is run again: a case's, or perhaps the date's. `marked` ends as rows.
    `spare` is 3 n + n_observations + 2 zeros.
    """
    cdef int *n_readers = spare
    cdef int *order = spare + n
    cdef int *free = order + n
    cdef int *edges = free + n
    cdef int k, j, at, source, n_free = 0, n_parts = p.n_observations + 1
    cdef il_op *op
    for k in range(n_marked):
        if marked[k] >= 0:
            n_readers[marked[k]] += 1
    for k in range(n - 1, -1, -1):
        if n_readers[k]:
            edges[parts[k]] += 1
            for j in range(n_operands(read[k].code)):
                n_readers[operand(read + k, j)[0]] += 1
    for k in range(n_parts):
        edges[k + 1] += edges[k]
    for k in range(n - 1, -1, -1):
        if n_readers[k]:
            edges[parts[k]] -= 1
            order[edges[parts[k]]] = k
    for at in range(edges[n_parts]):
        k = order[at]
        op = ops + at
        op[0] = read[k]
        p.reads_band |= op.code == IL_BANDED_LEVEL
        for j in range(n_operands(op.code)):
            source = operand(op, j)[0]
            operand(op, j)[0] = read[source].out
            if parts[k] < p.n_observations - p.is_date_rerun or parts[source] == parts[k]:
                n_readers[source] -= 1
                if n_readers[source] == 0:
                    free[n_free] = read[source].out
                    n_free += 1
        if n_free:
            n_free -= 1
            op.out = free[n_free]
        else:
            op.out = p.n_rows
            p.n_rows += 1
        read[k].out = op.out
    for k in range(n_marked):
        if marked[k] >= 0:
            marked[k] = read[marked[k]].out
    p.ops, p.edges = ops, edges
