/* The inner loop of note_paths.py, which prepares every table and compiles this with GCC.
 *
 * Paths share a vector. Functions are cubics on 32 pieces, since a table that small is looked up
 * by one or two shuffles. Every array must be aligned as a vector is. */

#include <math.h>
#include <stdint.h>
#include <string.h>

/* GCC takes a vector that is wider than the machine's lane by lane, many times slower. */
#ifdef __AVX512F__
#define LANES 16
#else
#define LANES 8
#endif

enum { GROUP = 128 / LANES, PIECES = 32, MOST_FACTORS = 16, MOST_KNOTS = 16 };
static const float LAST_PLACE = PIECES - 1e-5f;

typedef float floats __attribute__((vector_size(4 * LANES)));
typedef int32_t ints __attribute__((vector_size(4 * LANES)));
typedef uint32_t words __attribute__((vector_size(4 * LANES)));
typedef floats Cubics[4][PIECES / LANES];

/* A step of the Brownian motions: a share of their way to the next knot, and fresh noise. */
typedef struct { float knot, pull, noise; } Draw;
/* A step of the prices, and the terms at its end: barriers in logs, a discount of 0 off dates. */
typedef struct { float length, discount, knock_in, coupon_barrier, autocall; } Step;
typedef struct { float start, width, carry, variance, kappa, theta, xi, rho; } Asset;

typedef struct {
    int32_t n_assets, n_factors, n_knots, n_steps, draws_a_step, has_memory, knocked_in;
    float coupon, strike;
    const Draw *draws;
    const Step *steps;
    const Asset *assets;
    const float *bridge;   /* by knot and Sobol coordinate: the move since the knot before */
    const float *loadings; /* by shock and factor */
    const Cubics *quantile, *tables;
} Job;

static inline floats pick(ints mask, floats yes, floats no) {
    return (floats)((mask & (ints)yes) | (~mask & (ints)no));
}

static inline floats all(float x) { return x + (floats){0}; }
static inline floats lower(floats a, floats b) { return pick(a < b, a, b); }
static inline floats higher(floats a, floats b) { return pick(a > b, a, b); }

static inline floats root(floats x) {
    for (int lane = 0; lane < LANES; lane++) x[lane] = sqrtf(x[lane]);
    return x;
}

/* The place is from 0 to LAST_PLACE. */
static inline floats look_up(const Cubics table, floats place) {
    ints piece = __builtin_convertvector(place, ints);
    floats within = place - __builtin_convertvector(piece, floats), sum = {0};
    for (int power = 3; power >= 0; power--) {
        floats term = __builtin_shuffle(table[power][0], table[power][1], piece);
#if LANES == 8
        term = pick(piece < 16, term, __builtin_shuffle(table[power][2], table[power][3], piece));
#endif
        sum = sum * within + term;
    }
    return sum;
}

/* The top bit is the sign. The rest, as a float, has bits that count two pieces to an octave. */
static inline floats normal(const Cubics quantile, words bits) {
    ints sign = (ints)bits >> 31;
    floats tail = higher(__builtin_convertvector((ints)bits ^ sign, floats), all(0x1p15f));
    floats place = __builtin_convertvector((ints)tail - (ints)all(0x1p15f), floats) * 0x1p-22f;
    floats size = look_up(quantile, lower(place, all(LAST_PLACE)));
    return pick(sign, -size, size);
}

/* Of a number from 1 to 256: a float's bits count four pieces to an octave. */
static inline floats logarithm(floats x, const Cubics table) {
    return look_up(table, __builtin_convertvector((ints)x - (ints)all(1), floats) * 0x1p-21f);
}

/* Blackman and Vigna's xoshiro128+. */
static inline words random_bits(words s[4]) {
    words result = s[0] + s[3], shifted = s[1] << 9;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= shifted;
    s[3] = s[3] << 11 | s[3] >> 21;
    return result;
}

typedef struct {
    floats moves[MOST_FACTORS][GROUP], variances[MOST_FACTORS][GROUP];
    floats knots[MOST_KNOTS][MOST_FACTORS][GROUP], shocks[MOST_FACTORS][GROUP];
    floats paid[GROUP], owed[GROUP];
    ints alive[GROUP], knocked_in[GROUP];
} Paths;

static void start(const Job *job, Paths *p, const words *points, const uint32_t *shifts) {
    for (int g = 0; g < GROUP; g++) {
        for (int f = 0; f < job->n_factors; f++) {
            floats z[MOST_KNOTS];
            for (int j = 0; j < job->n_knots; j++) {
                int coordinate = j * job->n_factors + f;
                z[j] = normal(*job->quantile, points[coordinate * GROUP + g] ^ shifts[coordinate]);
            }
            for (int k = 0; k < job->n_knots; k++) {
                floats sum = {0};
                for (int j = 0; j < job->n_knots; j++)
                    sum += job->bridge[k * job->n_knots + j] * z[j];
                p->knots[k][f][g] = sum;
            }
        }
        for (int i = 0; i < job->n_assets; i++)
            p->moves[i][g] = all(0), p->variances[i][g] = all(job->assets[i].variance);
        p->paid[g] = p->owed[g] = all(0);
        p->alive[g] = (ints){0} - 1, p->knocked_in[g] = (ints){0} - job->knocked_in;
    }
}

/* Correlated standard normals for one step. Each knot keeps the part of its move still to come. */
static void shock(const Job *job, Paths *p, int step, words generator[4]) {
    int n = job->n_factors;
    floats sums[MOST_FACTORS][GROUP];
    words state[4];
    memcpy(state, generator, sizeof state);
    for (int f = 0; f < n; f++) {
        floats sum[GROUP] = {0};
        for (int k = 0; k < job->draws_a_step; k++) {
            Draw draw = job->draws[step * job->draws_a_step + k];
            floats *left = p->knots[(int)draw.knot][f];
            for (int g = 0; g < GROUP; g++) {
                floats move = draw.pull * left[g];
                if (draw.noise > 0) move += draw.noise * normal(*job->quantile, random_bits(state));
                left[g] -= move, sum[g] += move;
            }
        }
        memcpy(sums[f], sum, sizeof sum);
    }
    memcpy(generator, state, sizeof state);
    float scale = 1 / sqrtf(job->steps[step].length);
    for (int i = 0; i < n; i++) {
        floats sum[GROUP] = {0};
        for (int f = 0; f < n; f++)
            for (int g = 0; g < GROUP; g++) sum[g] += job->loadings[i * n + f] * sums[f][g];
        for (int g = 0; g < GROUP; g++) p->shocks[i][g] = scale * sum[g];
    }
}

/* The move is a quadratic in the shock, with three tables for each step and asset. */
static void step_local(const Job *job, Paths *p, int step, int i) {
    const Cubics *terms = job->tables + 3 * (step * job->n_assets + i);
    float width = job->assets[i].width;
    for (int g = 0; g < GROUP; g++) {
        floats x = p->moves[i][g], z = p->shocks[i][g];
        floats place = PIECES / 2 * (1 + x / (width + higher(x, -x)));
        p->moves[i][g] = x + look_up(terms[0], place) +
                         z * (look_up(terms[1], place) + z * look_up(terms[2], place));
    }
}

/* Andersen's quadratic-exponential step. A variance that is merely cut off at 0 would leave a bias
 * that falls only like the root of the step. */
static void step_heston(const Job *job, Paths *p, int step, int i) {
    Asset a = job->assets[i];
    float dt = job->steps[step].length, gone = -expm1f(-a.kappa * dt);
    float spread = a.xi * a.xi * gone / a.kappa, link = a.rho * (1 + a.kappa * dt / 2) / a.xi;
    for (int g = 0; g < GROUP; g++) {
        floats v = p->variances[i][g], z = p->shocks[i][g], mean = v + (a.theta - v) * gone;
        floats psi = spread * (v * (1 - gone) + a.theta * gone / 2) / (mean * mean);
        floats sure = root(higher(1 - psi / 2, all(0))); /* the share of the mean without noise */
        floats shifted = root(sure) + root(psi / (2 + 2 * sure)) * z;
        floats place = lower(higher(PIECES / 2 + z * (PIECES / 12.0f), all(0)), all(LAST_PLACE));
        floats tail = look_up(job->tables[0], place) - logarithm((1 + psi) / 2, job->tables[1]);
        floats exponential = (1 + psi) / 2 * higher(tail, all(0));
        floats next = mean * pick(psi < 1.5f, shifted * shifted, exponential);
        floats total = (v + next) * (dt / 2);
        p->moves[i][g] += a.carry * dt - total / 2 + link * (next - mean) +
                          root((1 - a.rho * a.rho) * total) * p->shocks[job->n_assets + i][g];
        p->variances[i][g] = next;
    }
}

static void settle(const Job *job, Paths *p, int step) {
    Step s = job->steps[step];
    for (int g = 0; g < GROUP; g++) {
        floats worst = p->moves[0][g] + job->assets[0].start;
        for (int i = 1; i < job->n_assets; i++)
            worst = lower(worst, p->moves[i][g] + job->assets[i].start);
        p->knocked_in[g] |= worst <= s.knock_in;
        if (s.discount == 0) continue;
        floats due = p->owed[g] + job->coupon;
        ints earns = worst >= s.coupon_barrier, ends = worst >= s.autocall;
        floats cash = pick(earns, due, all(0)) + pick(ends, all(1), all(0));
        if (job->has_memory) p->owed[g] = pick(earns, all(0), due);
        if (step == job->n_steps - 1) {
            floats share;
            for (int lane = 0; lane < LANES; lane++) share[lane] = expf(worst[lane]) / job->strike;
            cash += pick(ends, all(0), pick(p->knocked_in[g], lower(share, all(1)), all(1)));
        }
        p->paid[g] += pick(p->alive[g], s.discount * cash, all(0));
        p->alive[g] &= ~ends;
    }
}

/* The mean that is paid on a notional of 1. Points are by group, coordinate and path. */
double mean_paid(const Job *job, int n_groups, const words *points, const uint32_t *shifts,
                 const words *seed) {
    Paths p;
    words generator[4];
    memcpy(generator, seed, sizeof generator);
    double total = 0;
    for (long group = 0; group < n_groups; group++) {
        start(job, &p, points + group * job->n_knots * job->n_factors * GROUP, shifts);
        for (int step = 0; step < job->n_steps; step++) {
            shock(job, &p, step, generator);
            for (int i = 0; i < job->n_assets; i++)
                (job->n_factors > job->n_assets ? step_heston : step_local)(job, &p, step, i);
            settle(job, &p, step);
        }
        for (int g = 0; g < GROUP; g++)
            for (int lane = 0; lane < LANES; lane++) total += p.paid[g][lane];
    }
    return total / ((double)n_groups * GROUP * LANES);
}
