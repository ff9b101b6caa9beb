/* For monotone devices, no terminal's current is further off than the 1-norm of the Kirchhoff
 * residual. A lane ends when a sweep that leaves it where it is finds that norm small enough, so
 * the bound is of the very voltages that are returned. No lane's arithmetic depends on another's. */
#include "relax.h"

#include <math.h>
#include <string.h>

typedef int64_t Bits __attribute__((vector_size(sizeof(Lanes)), aligned(8)));
#define MAGNITUDE(values) ((Lanes)((Bits)(values) & INT64_MAX))

static const double TINY = 1e-300; /* keeps a line that touches nothing at zero */

typedef struct {
    Lanes *voltage, *current, *slope; /* of one row's devices */
    Lanes *solved, *ratio;            /* its word line, eliminated */
    Lanes *ground, *inflow;           /* what the eliminated rows above pass on to its bit lines */
    Lanes *net, *gross;               /* each bit line's residuals so far: summed, and in magnitude */
} Row;

/* Eliminate word line i from the left, and add its residual to `norm`.
 *
 * Its conductance to ground so far is kept as segment * above / below. Both only ever add positive
 * numbers, and no division lies in the chain from one node to the next. */
INLINE void eliminate_word_line(const Problem *problem, Index i, const Row *row, Lanes *norm) {
    const Layer *word = &problem->word;
    const Index n = word->nodes;
    const double ohms = 1.0 / word->segment, wire = word->segment * (1.0 - word->lumped[i]);
    const Lanes *w = problem->x + i * n, zero = {0};
    Lanes above = zero + word->terminal[0][i] * ohms, below = zero + 1.0, driven = zero;
    Lanes entering = word->inflow[0][i] - word->terminal[0][i] * w[0], net = zero, gross = zero;
    FOR(j, n) {
        const int last = j == n - 1;
        const Lanes leaving =
            last ? word->terminal[1][i] * w[j] - word->inflow[1][i] : wire * (w[j] - w[j + 1]);
        const Lanes residual = (entering - leaving) - row->current[j];
        net += residual, gross += MAGNITUDE(residual), entering = leaving;
        above += (row->slope[j] * ohms) * below;
        driven += (residual * ohms) * below;
        const Lanes next = last ? above + word->terminal[1][i] * ohms * below + TINY : above + below;
        const Lanes inverse = 1.0 / next;
        row->solved[j] = driven * inverse, row->ratio[j] = below * inverse;
        below = next;
    }
    *norm += word->lumped[i] ? MAGNITUDE(net) : gross;
}

/* Move word line i by `share` of its correction, and eliminate its row of the bit lines. */
INLINE void pass_to_bit_lines(const Problem *problem, Index i, const Row *row, const Lanes *share) {
    const Layer *bit = &problem->bit;
    const Index m = bit->nodes, n = bit->lines;
    const int first = i == 0, last = i == m - 1;
    const double g = bit->segment;
    Lanes *w = problem->x + i * n, *solved = problem->work + i * n, *ratio = solved + m * n;
    const Lanes *b = w + m * n, zero = {0}, taken = *share;
    Lanes correction = zero;
    for (Index j = n - 1; j >= 0; j--) {
        correction = row->solved[j] + row->ratio[j] * correction;
        w[j] += taken * correction;

        const double wire = g * (1.0 - bit->lumped[j]);
        const Lanes entering =
            first ? bit->inflow[0][j] - bit->terminal[0][j] * b[j] : wire * (b[j - n] - b[j]);
        const Lanes leaving =
            last ? bit->terminal[1][j] * b[j] - bit->inflow[1][j] : wire * (b[j] - b[j + n]);
        const Lanes residual = (entering - leaving) + row->current[j];
        row->net[j] += residual, row->gross[j] += MAGNITUDE(residual);

        const Lanes ground = row->ground[j] + row->slope[j];
        const Lanes inverse = 1.0 / (ground + (last ? bit->terminal[1][j] + TINY : g));
        const Lanes inflow = row->inflow[j] + residual + row->slope[j] * (taken * correction);
        solved[j] = inflow * inverse, ratio[j] = g * inverse;
        row->ground[j] = ground * ratio[j], row->inflow[j] = inflow * ratio[j];
    }
}

/* Set `norm` to the residual's as it was, and move each lane by its `share` of one relaxation. */
KERNEL static void sweep(const Problem *problem, const Lanes *share, int moves, Lanes *norm) {
    const Layer *word = &problem->word, *bit = &problem->bit;
    const Index m = word->lines, n = bit->lines, cells = m * n;
    Lanes *memory = problem->work + 2 * cells, *at = memory + problem->devices->memories * cells;
    const Row row = {at,         at + n,     at + 2 * n, at + 3 * n, at + 4 * n,
                     at + 5 * n, at + 6 * n, at + 7 * n, at + 8 * n};
    const Lanes zero = {0};
    Lanes *w = problem->x, *b = w + cells;
    *norm = zero;
    FOR(j, n) {
        row.ground[j] = zero + bit->terminal[0][j];
        row.inflow[j] = row.net[j] = row.gross[j] = zero;
    }
    FOR(i, m) {
        FOR(j, n) row.voltage[j] = (word->base[i] - bit->base[j]) + (w[i * n + j] - b[i * n + j]);
        const Span span = {i * n, n, LANES, (double *)memory, cells};
        problem->devices->evaluate(problem->devices, span, (double *)row.voltage,
                                   (double *)row.current, (double *)row.slope);
        eliminate_word_line(problem, i, &row, norm);
        pass_to_bit_lines(problem, i, &row, share);
    }
    FOR(j, n) *norm += bit->lumped[j] ? MAGNITUDE(row.net[j]) : row.gross[j];
    if (!moves) return;

    const Lanes *solved = problem->work, *ratio = solved + cells, taken = *share;
    Lanes *correction = row.solved;
    FOR(j, n) correction[j] = zero;
    for (Index i = m - 1; i >= 0; i--) FOR(j, n) {
        correction[j] = solved[i * n + j] + ratio[i * n + j] * correction[j];
        b[i * n + j] += taken * correction[j];
    }
}

/* Find the terminals' currents, and from them the norm that each lane may leave. */
KERNEL static void measure_edges(const Problem *problem, double *allowed) {
    const Index m = problem->word.lines, n = problem->bit.lines;
    FOR(lane, LANES) allowed[lane] = INFINITY;
    FOR(edge, 4) {
        const Layer *layer = edge < 2 ? &problem->word : &problem->bit;
        const Index end = edge % 2, step = edge < 2 ? n : 1;
        const Lanes *x = problem->x + (edge < 2 ? end * (n - 1) : (m + end * (m - 1)) * n);
        double largest[LANES] = {0};
        FOR(k, layer->lines) {
            const Lanes entering = layer->inflow[end][k] - layer->terminal[end][k] * x[k * step];
            layer->current[end][k] = (end ? -1.0 : 1.0) * entering + 0.0; /* never -0 */
            const double *current = (const double *)(layer->current[end] + k);
            VECTOR_FOR(lane, LANES) {
                largest[lane] = fabs(current[lane]) > largest[lane] ? fabs(current[lane]) : largest[lane];
            }
        }
        FOR(lane, LANES) if (problem->counts[edge][lane]) {
            /* The true largest current is at least this one less the error. */
            const double limit = largest[lane] * problem->accuracy / (1.0 + problem->accuracy);
            allowed[lane] = fmin(allowed[lane], limit);
        }
    }
}

/* One lane's course. Over-relaxation follows Young's theory for two blocks: plain sweeps shrink the
 * error by some `rho` each, and sweeps that go 2 / (1 + sqrt(1 - rho)) times as far by that less 1. */
typedef struct {
    double reach;     /* times the correction */
    double norms[4];  /* the last ones, newest first */
    Index seen, kept; /* norms so far, and sweeps at this reach */
    int is_repeat;    /* the next norm is of the same voltages as the last */
    int has_ended;
} Course;

static const double LONGEST_REACH = 1.8;
static const double SLOW = 0.7; /* a rate above (reach - 1) to this power asks for more reach */

static void learn(Course *course, double norm) {
    memmove(course->norms + 1, course->norms, 3 * sizeof(double));
    course->norms[0] = norm, course->seen++;
    const double rate = norm / course->norms[1], reach = course->reach;
    if (course->kept >= 2 && rate < 1.0 && rate > pow(reach - 1.0, SLOW)) {
        const double rho = pow(rate + reach - 1.0, 2) / (rate * reach * reach);
        course->reach = fmin(2.0 / (1.0 + sqrt(fmax(1.0 - rho, 0.0))), LONGEST_REACH);
        course->kept = -1;
    }
}

/* Return the lane's share of the next sweep, after one in which it had `share`. */
static double steer(Course *course, double share, double norm, double allowed, Index sweeps_left,
                    double *leftover) {
    if (course->has_ended) return 0.0;
    if (share == 0.0 && norm <= allowed) return course->has_ended = 1, *leftover = norm, 0.0;
    if (!course->is_repeat) learn(course, norm);
    course->is_repeat = share == 0.0;
    course->kept += share != 0.0;

    const double *norms = course->norms, lately = cbrt(norm / norms[3]);
    const int is_hopeless = course->seen > 10 && !(norm * pow(lately, 2 * sweeps_left) <= allowed);
    if (!(norm < INFINITY) || (is_hopeless && course->kept > 3)) return course->has_ended = 1, 0.0;
    const double rate = course->seen > 1 ? fmin(norm / norms[1], 1.0) : 1.0;
    return share != 0.0 && (norm == 0.0 || norm * rate <= allowed) ? 0.0 : course->reach;
}

Index relax(const Problem *problem) {
    const Index cells = problem->word.lines * problem->bit.lines;
    memset(problem->x, 0, 2 * cells * sizeof(Lanes));
    memset(problem->work + 2 * cells, 0, problem->devices->memories * cells * sizeof(Lanes));
    Course courses[LANES];
    Lanes share, norm;
    double allowed[LANES], *leftover = (double *)problem->leftover;
    FOR(lane, LANES) {
        courses[lane] = (Course){.reach = 1.0};
        share[lane] = 1.0, leftover[lane] = NAN;
    }
    Index sweeps = 0;
    for (int busy = 1, moves = 1; busy && sweeps < problem->most_sweeps;) {
        sweep(problem, &share, moves, &norm);
        measure_edges(problem, allowed);
        sweeps++, busy = moves = 0;
        FOR(lane, LANES) {
            share[lane] = steer(courses + lane, share[lane], norm[lane], allowed[lane],
                                problem->most_sweeps - sweeps, leftover + lane);
            busy |= !courses[lane].has_ended, moves |= share[lane] != 0.0;
        }
    }
    return sweeps;
}
