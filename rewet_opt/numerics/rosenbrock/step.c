/* One Rosenbrock step on a chain of blocks, and its derivative. There is no physics here: the link kernels,
   their sparsity and the method's coefficients are generated, and stand before this text. */

#include <string.h>

#define B BLOCK
#define FOR(i, n) for (int i = 0; i < (n); i++)

typedef struct {
  long long blocks, directions;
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

CASADI_SYMBOL_EXPORT long long work_size(long long blocks, long long directions) {
  return blocks * (2 * ROW + B * (1 + 2 * STAGES + (STAGES + 1) * directions));
}

static void evaluate(const Chain *c, const double *state, double *restrict rates) {
  FOR(i, B) rates[i] = 0;
  FOR(l, c->blocks - 1) {
    double added[2 * B], *res[] = {added};
    const double *arg[] = {state + l * B, c->links + l * LINK, c->coefficients};
    if (l) link_rates(arg, res, 0, 0, 0); else face_rates(arg, res, 0, 0, 0);
    FOR(i, B) {
      rates[l * B + i] += added[i];
      rates[(l + 1) * B + i] = added[B + i];
    }
  }
}

CASADI_SYMBOL_EXPORT void linearise(const Chain *c) {
  Work w = divide(c);
  memset(w.rates, 0, (w.factors - w.rates) * sizeof(double));
  FOR(l, c->blocks - 1) {
    double added[2 * B], slopes[4 * B * B], *res[] = {added, slopes};
    const double *arg[] = {c->state + l * B, c->links + l * LINK, c->coefficients};
    if (l) link_linearised(arg, res, 0, 0, 0); else face_linearised(arg, res, 0, 0, 0);
    const Pattern *p = l ? &link_linearised_pattern : &face_linearised_pattern;
    FOR(i, 2 * B) w.rates[l * B + i] += added[i];
    double *jacobian = w.jacobian + (size_t)l * ROW;
    FOR(k, p->count) jacobian[p->place[k]] += slopes[k];
  }
}

/* Block LU of shift I - J, with the inverse of each pivot block. It does not pivot: a small enough step
   makes the diagonal dominate, and the error test rejects a step that went wrong. */
static void factorise(const Chain *c, const Work *w, double shift) {
  FOR(b, c->blocks) {
    const double *restrict j = w->jacobian + (size_t)b * ROW;
    double *restrict f = w->factors + (size_t)b * ROW;
    double d[B][B];
    FOR(r, B) FOR(s, B) d[r][s] = (r == s ? shift : 0) - j[ON + r * B + s];
    if (b) FOR(r, B) FOR(k, B) if (COUPLED[r][k])
      FOR(s, B) d[r][s] -= j[BELOW + r * B + k] * f[ABOVE - ROW + k * B + s];
    FOR(k, B) {
      double pivot = 1 / d[k][k];
      d[k][k] = 1;
      FOR(s, B) d[k][s] *= pivot;
      FOR(r, B) if (r != k) {
        double factor = d[r][k];
        d[r][k] = 0;
        FOR(s, B) d[r][s] -= factor * d[k][s];
      }
    }
    FOR(r, B) FOR(s, B) {
      double above = 0, below = 0;
      FOR(k, B) if (COUPLED[k][s]) {
        above += d[r][k] * j[ABOVE + k * B + s];
        below += d[r][k] * j[BELOW + k * B + s];
      }
      f[BELOW + r * B + s] = below;
      f[ON + r * B + s] = d[r][s];
      f[ABOVE + r * B + s] = above;
    }
  }
}

/* Solves in place for `width` adjacent columns of x, whose rows are `stride` apart. */
static inline void solve(const Chain *c, const Work *w, double *x, const int width, const size_t stride) {
  double last[B][LANES] = {{0}}, next[B][LANES];
  FOR(b, c->blocks) {
    const double *f = w->factors + (size_t)b * ROW;
    double *at = x + b * B * stride;
    FOR(r, B) {
      FOR(v, width) next[r][v] = 0;
      FOR(s, B) FOR(v, width) next[r][v] += f[ON + r * B + s] * at[s * stride + v];
      FOR(s, B) FOR(v, width) next[r][v] += f[BELOW + r * B + s] * last[s][v];
    }
    FOR(r, B) FOR(v, width) at[r * stride + v] = last[r][v] = next[r][v];
  }
  for (long long b = c->blocks - 2; b >= 0; b--) {
    const double *f = w->factors + b * ROW;
    double *at = x + b * B * stride;
    FOR(r, B) {
      FOR(v, width) next[r][v] = at[r * stride + v];
      FOR(s, B) FOR(v, width) next[r][v] += f[ABOVE + r * B + s] * last[s][v];
    }
    FOR(r, B) FOR(v, width) at[r * stride + v] = last[r][v] = next[r][v];
  }
}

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

/* Steps from `state` to `trial`, and returns the mean square of the scaled error. */
CASADI_SYMBOL_EXPORT double attempt(const Chain *c, double h) {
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
    solve(c, &w, stage, 1, 1);
  }
  double sum = 0;
  for (size_t i = 0; i < n; i++) {
    c->trial[i] = point[i] + stage[i];
    double error = stage[i] / (c->scale[i] + fabs(c->state[i]));
    sum += error * error;
  }
  return sum / n;
}

/* Carries the tangent over the step last attempted. */
CASADI_SYMBOL_EXPORT void differentiate(const Chain *c, double h) {
  Work w = divide(c);
  size_t n = (size_t)c->blocks * B, m = c->directions;
  FOR(i, STAGES) {
    double *stage = w.tangent_stages + i * n * m;
    combine(w.tangent_point, c->tangent, w.tangent_stages, A[i], 1, i, n * m);
    combine(stage, 0, w.tangent_stages, C[i], 1 / h, i, n * m);
    FOR(l, c->blocks - 1) {
      double slopes[2 * B * (4 * B + COEFFICIENTS)], *res[] = {slopes};
      size_t at = (size_t)l * B;
      const double *arg[] = {c->state + at, c->links + l * LINK, c->coefficients, w.points + i * n + at,
                             w.stages + i * n + at};
      if (l) link_stage_slopes(arg, res, 0, 0, 0); else face_stage_slopes(arg, res, 0, 0, 0);
      for (size_t v = 0; v < m; v += LANES)
        (l ? link_stage_slopes_apply : face_stage_slopes_apply)(
            slopes, c->tangent + at * m + v, w.tangent_point + at * m + v, c->seeds + v, stage + at * m + v, m);
    }
    for (size_t v = 0; v < m; v += LANES) solve(c, &w, stage + v, LANES, m);
  }
  for (size_t i = 0; i < n * m; i++) c->tangent[i] = w.tangent_point[i] + w.tangent_stages[(STAGES - 1) * n * m + i];
}
