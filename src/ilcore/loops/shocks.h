/* From fractions and a random shift to the shocks of one set. A block holds HALF of them, and their
 * negatives. */

#define HALF (IL_BLOCK / 2)

/* Normal quantiles of n fractions, shifted modulo 1 or else bit by bit; n is a multiple of HALF. */
static void normals(const uint32_t *points, uint32_t shift, int additive, int n, float *out) {
    const uint32_t added = additive ? shift : 0, flipped = additive ? 0 : shift;
    for (int j = 0; j < n; j += 2 * W) {
        const vf x = vquantile((load_bits(points + j) + added) ^ flipped);
        const vf y = vquantile((load_bits(points + j + W) + added) ^ flipped);
        store(out + j, x);
        store(out + j + W, y);
    }
}

/* The same for HALF fractions of shock a, of which the cluster's `tail_share` goes to its tails.
 * The log2 of the weight that undoes this is added to `exponents`. */
static void stratified(const il_cluster *cluster, int a, const uint32_t *points, uint32_t shift,
                       float *out, float *exponents) {
    const uint32_t added = cluster->additive ? shift : 0, flipped = cluster->additive ? 0 : shift;
    const float share = cluster->tail_share, chance = cluster->tails[a];
    const float far = chance / share, near = (1.0f - chance) / (1.0f - share);
    const vf log_far = splat(log2f(far)), log_near = splat(log2f(near));
    for (int j = 0; j < HALF; j += W) {
        const vi u = (load_bits(points + j) + added) ^ flipped;
        const vf drawn = both_tails(u), edge = splat(share);
        const vf twice = if_above(drawn, edge, chance + near * (drawn - share), far * drawn);
        store(out + j, quantile_of(vmin(vmax(twice, splat(2e-10f)), splat(1.0f)), u));
        store(exponents + j, load(exponents + j) + if_above(drawn, edge, log_near, log_far));
    }
}

/* n independent normals, rounded up to HALF, from the SplitMix64 stream of a seed (Steele, Lea and
 * Flood, 2014). */
static void seeded_normals(uint64_t seed, int n, float *out) {
    uint32_t fractions[HALF];
    for (int first = 0; first < n; first += HALF) {
        for (int j = 0; j < HALF; j += 2) {
            uint64_t x = seed += 0x9e3779b97f4a7c15u;
            x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9u;
            x = (x ^ (x >> 27)) * 0x94d049bb133111ebu;
            x ^= x >> 31;
            fractions[j] = (uint32_t)x;
            fractions[j + 1] = (uint32_t)(x >> 32);
        }
        normals(fractions, 0, 0, HALF, out + first);
    }
}

/* A uniformly random turn, as one mirror for each n = 1, 2, ...: it acts on the first n axes, and
 * takes the last of them to a random direction (Stewart, 1980). Each is stored as a normal of
 * length sqrt(2). The sign of its last entry also says whether to negate that axis first, which
 * keeps the normal away from 0. */
static void draw_mirrors(const il_sphere *sphere, const uint32_t *shifts, float *mirrors) {
    const int d = sphere->n_dims;
    seeded_normals((uint64_t)shifts[1] << 32 | shifts[2], d * (d + 1) / 2, mirrors);
    for (int n = 1; n <= d; mirrors += n, n++) {
        mirrors[n - 1] += copysignf(1e-9f, mirrors[n - 1]); /* a quantile can round to 0 */
        float square = 0.0f;
        for (int a = 0; a < n; a++) square += mirrors[a] * mirrors[a];
        const float length = sqrtf(square), last = fabsf(mirrors[n - 1]) + length;
        const float scale = 1.0f / sqrtf(length * last);
        mirrors[n - 1] = copysignf(last, mirrors[n - 1]);
        for (int a = 0; a < n; a++) mirrors[a] *= scale;
    }
}

/* The sphere's points from number `first`, turned, and the base 2 logs of their weights. */
static void turn_sphere(const il_sphere *sphere, uint32_t shift, const float *mirrors, int first,
                        float *z, float *log2_weights) {
    enum { N = HALF / W };
    const int d = sphere->n_dims;
    vf radius[N], along[N];
    normals(sphere->strata + first, shift / sphere->n_points, 1, HALF, log2_weights);
    FIRST(N) {
        const vf x = load(log2_weights + v * W);
        radius[v] = vmax(sphere->mean_radius + x, splat(1e-30f));
        const vf ratio = vlog(radius[v] * (1.0f / sphere->mean_radius));
        const vf exponent = (d - 1.0f) * ratio - sphere->mean_radius * x + sphere->log_weight;
        store(log2_weights + v * W, 1.442695041f * exponent);
    }
    for (int n = 1; n <= d; mirrors += n, n++) {
        const float *directions = sphere->directions + (n - 1) * sphere->n_points + first;
        const float sign = -copysignf(1.0f, mirrors[n - 1]);
        FIRST(N) store(z + (n - 1) * HALF + v * W, sign * radius[v] * load(directions + v * W));
        FIRST(N) along[v] = splat(0.0f);
        for (int a = 0; a < n; a++) {
            FIRST(N) along[v] += mirrors[a] * load(z + a * HALF + v * W);
        }
        for (int a = 0; a < n; a++) {
            float *row = z + a * HALF;
            FIRST(N) store(row + v * W, load(row + v * W) - mirrors[a] * along[v]);
        }
    }
}

/* One block's shocks and weights. Beyond the sphere's dimensions, z = width * normal, with the
 * weight prod width * exp((normal^2 - z^2) / 2). */
INLINE void draw_shocks(const il_cluster *cluster, const uint32_t *shifts, const float *mirrors,
                        int first, float log2_widths, float *z, float *weights) {
    const int n_turned = cluster->sphere.n_dims;
    if (n_turned) turn_sphere(&cluster->sphere, shifts[0], mirrors, first, z, weights);
    else memset(weights, 0, HALF * sizeof(float));
    for (int a = n_turned; a < cluster->n_dims; a++) {
        const uint32_t *points = cluster->points + (ptrdiff_t)a * cluster->n_pairs + first;
        if (a < cluster->n_tails && cluster->tails[a] > 0.0f)
            stratified(cluster, a, points, shifts[a], z + a * HALF, weights);
        else
            normals(points, shifts[a], cluster->additive, HALF, z + a * HALF);
    }
    for (int j = 0; j < HALF; j += W) {
        vf exponent = log2_widths + load(weights + j);
        for (int a = n_turned; a < cluster->n_dims; a++) {
            const float width = cluster->widths[a];
            if (width == 1.0f) continue;
            const vf x = load(z + a * HALF + j);
            store(z + a * HALF + j, width * x);
            exponent += (0.7213475204f * (1.0f - width * width)) * x * x;
        }
        const vf weight = vexp2(exponent);
        store(weights + j, weight);
        store(weights + HALF + j, weight);
    }
}

INLINE float log2_of_widths(const il_cluster *cluster) {
    double sum = 0.0;
    for (int a = cluster->sphere.n_dims; a < cluster->n_dims; a++)
        if (cluster->widths[a] != 1.0f) sum += log2(cluster->widths[a]);
    return (float)sum;
}

/* One whole set, and then its mirror image: row a of the shocks is at z + a * stride. `scratch` is
 * a row for each shock, and il_sphere_rows and one more. */
static void draw_set(const il_cluster *cluster, const uint32_t *shifts, float *z, ptrdiff_t stride,
                     float *weights, float *scratch) {
    const int n = cluster->n_pairs;
    const float log2_widths = log2_of_widths(cluster);
    float *own = scratch + (ptrdiff_t)cluster->n_dims * IL_BLOCK, *mirrors = own + IL_BLOCK;
    if (cluster->sphere.n_dims) draw_mirrors(&cluster->sphere, shifts, mirrors);
    for (int first = 0; first < n; first += HALF) {
        draw_shocks(cluster, shifts, mirrors, first, log2_widths, scratch, own);
        memcpy(weights + first, own, HALF * sizeof(float));
        memcpy(weights + n + first, own, HALF * sizeof(float));
        for (int a = 0; a < cluster->n_dims; a++) {
            for (int j = 0; j < HALF; j += W) {
                const vf x = load(scratch + a * HALF + j);
                store(z + a * stride + first + j, x);
                store(z + a * stride + n + first + j, -x);
            }
        }
    }
}
