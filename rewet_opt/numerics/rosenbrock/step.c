/* One Rosenbrock step on a chain of blocks, and its derivative. There is no physics here: the link kernels,
   their sparsity and the method's coefficients are generated, and stand before this text. */

#define B BLOCK
#define UNDISTURBED 1e-11
#define MARGIN 8 /* undisturbed blocks that are stepped too */
#define FOR(i, n) for (int i = 0; i < (n); i++)
/* Unrolled, a block's entries stay in registers, and the zeros of COUPLED cost nothing. */
#define IN_BLOCK(i) _Pragma("GCC unroll 16") FOR(i, B)

typedef struct {
  long long all_blocks, directions;
  long long blocks;        /* those that are stepped: the rest are still as they began */
  double *coefficients, *links, *scale;
  double *state, *trial;
  double *tangent, *seeds; /* a row for each state or coefficient, and a column for each direction */
  double *work;            /* work_size() numbers */
} Chain;

typedef struct {
  double *rates, *jacobian, *factors, *stages, *points, *tangent_stages, *tangent_point;
} Work;

enum { BELOW = 0, ON = B * B, ABOVE = 2 * B * B, ROW = 3 * B * B };

static Work divide(const Chain *c) {
  size_t n = (size_t)c->blocks * B;
  Work w;
  w.rates = c->work;
  w.jacobian = w.rates + n;
  w.factors = w.jacobian + c->blocks * ROW;
  w.stages = w.factors + c->blocks * ROW;
  w.points = w.stages + STAGES * n;
  w.tangent_stages = w.points + STAGES * n;
  w.tangent_point = w.tangent_stages + STAGES * n * c->directions;
  return w;
}

long long work_size(long long blocks, long long directions) {
  return blocks * (2 * ROW + B * (1 + 2 * STAGES + (STAGES + 1) * directions));
}

/* A kernel takes the links in batches, so that the compiler can give each a vector lane. Batch 0 is the wet
   face alone. The last batch is filled up with copies of its last link. */
#define BATCHES(first, count) \
  for (long long first = 0, count = 1; first < c->blocks - 1; \
       first += count, count = c->blocks - 1 - first < BATCH ? c->blocks - 1 - first : BATCH)

static inline void gather(double lanes[][BATCH], const double *rows, const int width, const int stride,
                          long long first, long long count) {
  FOR(v, BATCH) FOR(i, width) lanes[i][v] = rows[(first + (v < count ? v : count - 1)) * stride + i];
}

static inline void add_rates(double *restrict rates, double added[][BATCH], long long first, long long count) {
  FOR(v, count) IN_BLOCK(i) {
    rates[(first + v) * B + i] += added[i][v];
    rates[(first + v + 1) * B + i] = added[B + i][v];
  }
}

static void evaluate(const Chain *c, const double *state, double *restrict rates) {
  double pair[2 * B][BATCH], link[LINK][BATCH], added[2 * B][BATCH];
  IN_BLOCK(i) rates[i] = 0;
  BATCHES(first, count) {
    gather(pair, state, 2 * B, B, first, count);
    gather(link, c->links, LINK, LINK, first, count);
    (first ? link_rates_batch : face_rates_batch)(pair, link, c->coefficients, added);
    add_rates(rates, added, first, count);
  }
}

static void linearise_blocks(const Chain *c) {
  Work w = divide(c);
  double pair[2 * B][BATCH], link[LINK][BATCH], added[2 * B][BATCH], slopes[4 * B * B][BATCH];
  memset(w.rates, 0, (w.factors - w.rates) * sizeof(double));
  BATCHES(first, count) {
    gather(pair, c->state, 2 * B, B, first, count);
    gather(link, c->links, LINK, LINK, first, count);
    (first ? link_linearised_batch : face_linearised_batch)(pair, link, c->coefficients, added, slopes);
    add_rates(w.rates, added, first, count);
    FOR(v, count)
      (first ? link_linearised_scatter : face_linearised_scatter)(&slopes[0][v], w.jacobian + (first + v) * ROW);
  }
}

/* Block LU of shift I - J, with the inverse of each pivot block. It does not pivot: a small enough step
   makes the diagonal dominate, and the error test rejects a step that went wrong. */
static void factorise(const Chain *c, const Work *w, double shift) {
  FOR(b, c->blocks) {
    const double *restrict j = w->jacobian + (size_t)b * ROW;
    double *restrict f = w->factors + (size_t)b * ROW;
    double d[B][B];
    IN_BLOCK(r) IN_BLOCK(s) d[r][s] = (r == s ? shift : 0) - j[ON + r * B + s];
    if (b) IN_BLOCK(r) IN_BLOCK(k) if (COUPLED[r][k])
      IN_BLOCK(s) d[r][s] -= j[BELOW + r * B + k] * f[ABOVE - ROW + k * B + s];
    IN_BLOCK(k) {
      double pivot = 1 / d[k][k];
      d[k][k] = 1;
      IN_BLOCK(s) d[k][s] *= pivot;
      IN_BLOCK(r) if (r != k) {
        double factor = d[r][k];
        d[r][k] = 0;
        IN_BLOCK(s) d[r][s] -= factor * d[k][s];
      }
    }
    IN_BLOCK(r) IN_BLOCK(s) {
      double above = 0, below = 0;
      IN_BLOCK(k) if (COUPLED[k][s]) {
        above += d[r][k] * j[ABOVE + k * B + s];
        below += d[r][k] * j[BELOW + k * B + s];
      }
      f[BELOW + r * B + s] = below;
      f[ON + r * B + s] = d[r][s];
      f[ABOVE + r * B + s] = above;
    }
  }
}

/* Solves in place for one column, or for `Lanes` adjacent ones, of x, whose rows are `stride` apart. */
#define SOLVER(name, Value)                                                    \
  static void name(const Chain *c, const Work *w, double *x, size_t stride) { \
    Value last[B] = {0}, next[B] = {0};                                       \
    FOR(b, c->blocks) {                                                       \
      const double *f = w->factors + (size_t)b * ROW;                         \
      double *at = x + b * B * stride;                                        \
      IN_BLOCK(r) {                                                             \
        next[r] = f[ON + r * B] * *(Value *)at;                               \
        IN_BLOCK(s) if (s) next[r] += f[ON + r * B + s] * *(Value *)(at + s * stride); \
        IN_BLOCK(s) next[r] += f[BELOW + r * B + s] * last[s];                  \
      }                                                                       \
      IN_BLOCK(r) *(Value *)(at + r * stride) = last[r] = next[r];              \
    }                                                                         \
    for (long long b = c->blocks - 2; b >= 0; b--) {                          \
      const double *f = w->factors + b * ROW;                                 \
      double *at = x + b * B * stride;                                        \
      IN_BLOCK(r) {                                                             \
        next[r] = *(Value *)(at + r * stride);                                \
        IN_BLOCK(s) next[r] += f[ABOVE + r * B + s] * last[s];                  \
      }                                                                       \
      IN_BLOCK(r) *(Value *)(at + r * stride) = last[r] = next[r];              \
    }                                                                         \
  }
SOLVER(solve, double)
SOLVER(solve_lanes, Lanes)

/* sum = base + factor * (the first `count` stages, weighted); no base counts as zero. */
static void combine(double *sum, const double *base, const double *restrict stages, const double *weights,
                    double factor, int count, size_t size) {
  if (!base) memset(sum, 0, size * sizeof(double));
  else if (base != sum) memcpy(sum, base, size * sizeof(double));
  FOR(j, count) {
    double weight = factor * weights[j];
    if (weight != 0) for (size_t i = 0; i < size; i++) sum[i] += weight * stages[j * size + i];
  }
}

static double attempt_blocks(const Chain *c, double h) {
  Work w = divide(c);
  size_t n = (size_t)c->blocks * B;
  factorise(c, &w, 1 / (GAMMA * h));
  double *point = 0, *stage = 0;
  FOR(i, STAGES) {
    point = w.points + i * n;
    stage = w.stages + i * n;
    combine(point, c->state, w.stages, A[i], 1, i, n);
    if (i) evaluate(c, point, stage);
    combine(stage, i ? stage : w.rates, w.stages, C[i], 1 / h, i, n);
    solve(c, &w, stage, 1);
  }
  double sum = 0;
  for (size_t i = 0; i < n; i++) {
    c->trial[i] = point[i] + stage[i];
    double error = stage[i] / (c->scale[i] + fabs(c->state[i]));
    sum += error * error;
  }
  return sum / (c->all_blocks * B);
}

/* Whether a stepped block has left the state of the far end. */
static int disturbed(const Chain *c, const double *state, long long block) {
  const double *far = c->state + (c->all_blocks - 1) * B, *scale = c->scale + block * B;
  IN_BLOCK(i) if (fabs(state[block * B + i] - far[i]) > UNDISTURBED * scale[i]) return 1;
  return 0;
}

static void widen(Chain *c, long long more) {
  c->blocks = c->blocks + more < c->all_blocks ? c->blocks + more : c->all_blocks;
}

void linearise(Chain *c) {
  while (c->blocks < c->all_blocks && (c->blocks <= MARGIN || disturbed(c, c->state, c->blocks - MARGIN)))
    widen(c, BATCH);
  linearise_blocks(c);
}

/* Steps from `state` to `trial`, and returns the mean square of the scaled error. */
double attempt(Chain *c, double h) {
  double error = attempt_blocks(c, h);
  while (c->blocks < c->all_blocks && error < 1 && disturbed(c, c->trial, c->blocks - 1)) {
    widen(c, MARGIN + c->blocks / 8);
    linearise_blocks(c);
    error = attempt_blocks(c, h);
  }
  return error;
}

/* Carries the tangent over the step last attempted. */
void differentiate(const Chain *c, double h) {
  Work w = divide(c);
  size_t n = (size_t)c->blocks * B, m = c->directions;
  double pair[2 * B][BATCH], link[LINK][BATCH], point[2 * B][BATCH], change[2 * B][BATCH];
  double slopes[2 * B * (4 * B + COEFFICIENTS)][BATCH];
  FOR(i, STAGES) {
    double *stage = w.tangent_stages + i * n * m;
    combine(w.tangent_point, c->tangent, w.tangent_stages, A[i], 1, i, n * m);
    combine(stage, 0, w.tangent_stages, C[i], 1 / h, i, n * m);
    BATCHES(first, count) {
      gather(pair, c->state, 2 * B, B, first, count);
      gather(link, c->links, LINK, LINK, first, count);
      gather(point, w.points + i * n, 2 * B, B, first, count);
      gather(change, w.stages + i * n, 2 * B, B, first, count);
      (first ? link_stage_slopes_batch : face_stage_slopes_batch)(pair, link, c->coefficients, point, change, slopes);
      FOR(l, count) for (size_t v = 0; v < m; v += LANES) {
        size_t at = (first + l) * B * m + v;
        (first ? link_stage_slopes_apply : face_stage_slopes_apply)(
            &slopes[0][l], c->tangent + at, w.tangent_point + at, c->seeds + v, stage + at, m);
      }
    }
    for (size_t v = 0; v < m; v += LANES) solve_lanes(c, &w, stage + v, m);
  }
  for (size_t i = 0; i < n * m; i++) c->tangent[i] = w.tangent_point[i] + w.tangent_stages[(STAGES - 1) * n * m + i];
}
