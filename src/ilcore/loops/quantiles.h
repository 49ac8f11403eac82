/* The quantiles of a log price after a step, from IL_LANES starts. See ilcore.quantiles.
 *
 * With y(z) the quantile at the shock z, and M the integral of 1 / vol^2 over y, the forward
 * equation is
 *   dy/dt = carry - loading vol - vol^2 / 2 - (1 / 2 phi) d/dz (phi / (dM/dz)).
 * It is stepped in the root of time, in which y is nearly linear, by a two-stage L-stable rule. */

#define LANES for (int l = 0; l < IL_LANES; l++)
typedef double lanes[IL_LANES];

/* Alexander's diagonally implicit rule of second order. */
#define STAGE 0.29289321881345248
/* Newton's method ends once no gap changes by more than this share. The drift lags an iteration
 * behind, and with only one its error would be of first order in the step. */
#define SETTLED 5e-3
#define LEAST_ITERATIONS 2
#define MOST_ITERATIONS 16
/* A gap keeps at least this share of itself in one iteration, so the quantiles stay in order. */
#define LEAST_KEPT 0.25
/* Where rounding has eaten the rise of M across a gap, the vol there counts as 10. */
#define LEAST_SLOPE 0.01

/* M and its slope at each lane's y. */
INLINE void read_lines(const il_law *law, const il_piece *piece, const double *y,
                       double *__restrict integrals, double *__restrict slopes) {
    const double half = 0.5 * law->n_cells, last = law->n_cells - 0.5;
    int cells[IL_LANES];
    LANES {
        const double x = y[l] - piece->origin, place = half + half * x / (piece->scale + fabs(x));
        const double above = place > 0 ? place : 0; /* in this order, a NaN becomes a cell too */
        cells[l] = 2 * (int)(above < last ? above : last);
    }
    LANES {
        slopes[l] = piece->lines[cells[l] + 1];
        integrals[l] = piece->lines[cells[l]] + slopes[l] * y[l];
    }
}

/* Solves y - h dy/dt = known, from the guess in y. */
static void solve_stage(const il_law *law, const il_piece *piece, double h, lanes *__restrict known,
                        lanes *__restrict y, lanes *__restrict scratch) {
    const int n = law->n_shocks, middle = n / 2;
    lanes *integrals = scratch, *slopes = scratch + n, *ratios = scratch + 2 * n;
    lanes *moves = scratch + 3 * n;
    for (int iteration = 0; iteration < MOST_ITERATIONS; iteration++) {
        for (int j = 0; j < n; j++) read_lines(law, piece, y[j], integrals[j], slopes[j]);

        /* Thomas's elimination. A flux is 1 / dM across a gap, and a variance dy / dM. A quantile
         * drifts by those of its two gaps, but a wide one below counts for less, until its drift
         * just cancels its flux. Otherwise mass at a price of 0 would drag the rest after it. */
        lanes flux_below = {0}, variance_below = {0}, slope_below = {0}, ratio = {0}, move = {0};
        lanes carry;
        LANES carry[l] = piece->carry;
        for (int j = 0; j < n; j++) {
            if (piece->loading) LANES carry[l] = piece->carry - piece->loading / sqrt(slopes[j][l]);
            const int gap = j < n - 1 ? j : j - 1;
            const double up = 0.5 * h * law->ups[j], down = 0.5 * h * law->ups[n - 1 - j];
            const double below_share = j ? 0.25 : 0.0;
            LANES {
                const double width = y[gap + 1][l] - y[gap][l];
                const double rise = integrals[gap + 1][l] - integrals[gap][l];
                const double least = width * LEAST_SLOPE + 1e-100;
                const double flux = 1 / (rise > least ? rise : least), variance = width * flux;
                const double eased = variance / sqrt(1 + width * width / 4);
                const double drift =
                    carry[l] - variance / 2 + below_share * (eased - variance_below[l]);
                const double miss =
                    known[j][l] - y[j][l] + h * drift - up * flux + down * flux_below[l];
                const double above = up * flux * flux, below = down * flux_below[l] * flux_below[l];
                const double lower = below * slope_below[l];
                const double pivot = 1 / (1 + (above + below) * slopes[j][l] - lower * ratio[l]);
                ratios[j][l] = ratio[l] = above * slopes[gap + 1][l] * pivot;
                moves[j][l] = move[l] = (miss + lower * move[l]) * pivot;
                flux_below[l] = flux, slope_below[l] = slopes[j][l];
                variance_below[l] = eased;
            }
        }

        lanes *gaps = integrals, excess = {0};
        for (int j = n - 2; j >= 0; j--) LANES {
            moves[j][l] += ratios[j][l] * moves[j + 1][l];
            const double old = y[j + 1][l] - y[j][l], change = moves[j + 1][l] - moves[j][l];
            const double over = fabs(change) - SETTLED * old;
            gaps[j][l] = old + change > LEAST_KEPT * old ? old + change : LEAST_KEPT * old;
            excess[l] = over > excess[l] ? over : excess[l];
        }
        LANES y[middle][l] += moves[middle][l];
        for (int j = middle; j < n - 1; j++) LANES y[j + 1][l] = y[j][l] + gaps[j][l];
        for (int j = middle; j > 0; j--) LANES y[j - 1][l] = y[j][l] - gaps[j - 1][l];
        int is_settled = iteration + 1 >= LEAST_ITERATIONS;
        LANES is_settled &= excess[l] <= 0;
        if (is_settled) return;
    }
}

/* The guess at a later stage: the same shape, wider by this factor. */
INLINE void spread_out(int n, double factor, lanes *y) {
    lanes middle;
    LANES middle[l] = y[n / 2][l];
    for (int j = 0; j < n; j++) LANES y[j][l] = middle[l] + factor * (y[j][l] - middle[l]);
}

/* `out` is (IL_LANES, n_shocks), and `scratch` has IL_QUANTILE_ROWS times as much. */
static void quantiles(const il_law *law, const double *starts, double *out, double *scratch) {
    const int n = law->n_shocks;
    lanes *y = (lanes *)scratch, *known = y + n, *rest = known + n;
    double root = 0; /* of the clock */
    for (int j = 0; j < n; j++) LANES y[j][l] = starts[l];
    for (const il_piece *piece = law->pieces; piece < law->pieces + law->n_pieces; piece++) {
        const double end = sqrt(root * root + piece->pace * piece->length);
        const double step = (end - root) / piece->n_steps, h = 2 * STAGE * step / piece->pace;
        for (int k = 0; k < piece->n_steps && step > 0; k++, root += step) {
            const double stage = root + STAGE * step;
            memcpy(known, y, n * sizeof(lanes));
            if (root > 0) {
                spread_out(n, stage / root, y);
            } else {
                read_lines(law, piece, starts, rest[0], rest[1]);
                LANES rest[0][l] = stage / sqrt(piece->pace * rest[1][l]);
                for (int j = 0; j < n; j++) LANES y[j][l] += rest[0][l] * law->shocks[j];
            }
            solve_stage(law, piece, h * stage, known, y, rest);
            for (int j = 0; j < n; j++)
                LANES known[j][l] += (1 / STAGE - 1) * (y[j][l] - known[j][l]);
            spread_out(n, (root + step) / stage, y);
            solve_stage(law, piece, h * (root + step), known, y, rest);
        }
    }
    LANES for (int j = 0; j < n; j++) out[l * n + j] = y[j][l] - starts[l];
}
