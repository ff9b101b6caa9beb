/* For monotone devices, no terminal's current is further off than the 1-norm of the Kirchhoff
 * residual. A lane ends when a sweep that leaves it where it is finds that norm small enough, so
 * the bound is of the very voltages that are returned. No lane's arithmetic depends on another's. */
#include "relax.h"

#include <math.h>
#include <string.h>

typedef int64_t Bits __attribute__((vector_size(sizeof(Lanes)), aligned(8)));
#define MAGNITUDE(values) ((Lanes)((Bits)(values) & INT64_MAX))

static const double TINY = 1e-300; /* keeps a line that touches nothing at zero */
/* Series cells are solved this much nearer with each sweep, until their error is this share of the
 * accuracy. The norm counts that error too. */
static const double NEARER = 0.05, SERIES_SHARE = 1e-4;

/* What a sweep keeps for each column. */
typedef struct {
    Lanes solved, ratio;  /* this row's word line, eliminated; later, a correction */
    Lanes ground, inflow; /* what the eliminated rows above pass on to the bit line */
    Lanes residual;       /* its residuals so far: in magnitude, or with their signs if lumped */
} Column;

/* One row's devices. */
typedef struct {
    Lanes *voltage, *current, *slope;
} Row;

/* Eliminate word line i from the left, and add its residual to `norm`, with the share `doubt` of its
 * devices' currents. `unequal` is constant.
 *
 * Its conductance to ground so far is kept as segment * above / below. Both only ever add positive
 * numbers, and no division lies in the chain from one node to the next. */
INLINE void eliminate_word_line(const Layer word, const int unequal, Index i, const Lanes *w,
                                const Row row, double doubt, Column *columns, Lanes *norm) {
    const Index last = word.nodes - 1;
    const double ohms = 1.0 / word.segment, usual = word.lumped[i] ? 0.0 : word.segment;
    const Lanes zero = {0};
    Lanes above = zero + word.terminal[0][i] * ohms, below = zero + 1.0, driven = zero;
    Lanes entering = word.inflow[0][i] - word.terminal[0][i] * w[0], net = zero, gross = zero;
    if (doubt > 0.0) FOR(j, word.nodes) *norm += doubt * MAGNITUDE(row.current[j]);
    FOR(j, last) {
        const double wire = unequal ? word.each[i * (word.nodes + 1) + j + 1] : usual;
        const Lanes leaving = wire * (w[j] - w[j + 1]), residual = (entering - leaving) - row.current[j];
        net += residual, gross += MAGNITUDE(residual), entering = leaving;
        above += (row.slope[j] * ohms) * below;
        driven += (residual * ohms) * below;
        if (unequal && wire == 0.0) { /* a break: the next piece starts afresh */
            columns[j].solved = driven / (above + TINY), columns[j].ratio = zero;
            above = driven = zero, below = zero + 1.0;
            continue;
        }
        const double length = unequal ? word.segment / wire : 1.0;
        const Lanes further = below + length * above, inverse = 1.0 / further;
        columns[j].solved = length * driven * inverse, columns[j].ratio = below * inverse;
        below = further;
    }
    const Lanes leaving = word.terminal[1][i] * w[last] - word.inflow[1][i];
    const Lanes residual = (entering - leaving) - row.current[last];
    above += (row.slope[last] + word.terminal[1][i]) * ohms * below;
    columns[last].solved = (driven + residual * ohms * below) / (above + TINY);
    columns[last].ratio = zero;
    if (word.lumped[i]) *norm += MAGNITUDE(net + residual);
    else *norm += gross + MAGNITUDE(residual);
}

/* Move a word line by `share` of its correction, and eliminate its row of the bit lines into
 * `factors`. The flags are constant where it matters, so that the usual loop has no branches. */
INLINE void pass_to_bit_lines(const Layer bit, const int first, const int last, const int lumps,
                              const double *each, Lanes *w, const Lanes *b, const Row row,
                              Column *columns, Lanes *factors, const Lanes *share) {
    const Index n = bit.lines;
    const Lanes taken = *share;
    Lanes correction = {0};
    for (Index j = n - 1; j >= 0; j--) {
        Column *column = columns + j;
        correction = column->solved + column->ratio * correction;

        const int lumped = lumps && bit.lumped[j];
        const double g = each ? each[n + j] : bit.segment, wire = lumped ? 0.0 : g;
        const double upper = each ? each[j] : wire;
        const Lanes here = b[j], slope = row.slope[j], move = taken * correction;
        const Lanes entering =
            first ? bit.inflow[0][j] - bit.terminal[0][j] * here : upper * (b[j - n] - here);
        const Lanes leaving =
            last ? bit.terminal[1][j] * here - bit.inflow[1][j] : wire * (here - b[j + n]);
        const Lanes residual = (entering - leaving) + row.current[j];

        const Lanes ground = column->ground + slope, inflow = column->inflow + residual + slope * move;
        const Lanes inverse = 1.0 / (ground + (last ? bit.terminal[1][j] + TINY : each ? g + TINY : g));
        const Lanes ratio = g * inverse;
        w[j] += move;
        column->residual += lumped ? residual : MAGNITUDE(residual);
        column->ground = ground * ratio, column->inflow = inflow * ratio;
        factors[2 * j] = inflow * inverse, factors[2 * j + 1] = ratio;
    }
}

/* Set `norm` to the residual's as it was, and move each lane by its `share` of one relaxation. */
KERNEL static void sweep(const Problem *problem, double near, const Lanes *share, int moves,
                         Lanes *norm) {
    const Layer word = problem->word, bit = problem->bit;
    const Curve *devices = problem->devices;
    const Index m = word.lines, n = bit.lines, cells = m * n;
    Lanes *factors = problem->work, *memory = factors + 2 * cells;
    Lanes *rows = memory + devices->memories * cells, *w = problem->x, *b = w + cells;
    const Row row = {rows, rows + n, rows + 2 * n};
    Column *columns = (Column *)(rows + 3 * n);
    const Lanes zero = {0}, taken = *share;
    int lumps = 0;
    *norm = zero;
    FOR(j, n) {
        columns[j] = (Column){.ground = zero + bit.terminal[0][j]};
        lumps |= bit.lumped[j] != 0.0;
    }
    FOR(i, m) {
        const Index at = i * n;
        const Lanes base = word.base[i];
        FOR(j, n) row.voltage[j] = (base - bit.base[j]) + (w[at + j] - b[at + j]);
        devices->evaluate(devices, (Span){at, n, LANES, (double *)memory, cells, near},
                          (double *)row.voltage, (double *)row.current, (double *)row.slope);
        if (word.each) eliminate_word_line(word, 1, i, w + at, row, near * near, columns, norm);
        else eliminate_word_line(word, 0, i, w + at, row, near * near, columns, norm);
        const double *each = bit.each ? bit.each + at : NULL;
        Lanes *kept = factors + 2 * at;
        if (i == 0 || i == m - 1 || lumps) {
            pass_to_bit_lines(bit, i == 0, i == m - 1, lumps, each, w + at, b + at, row, columns,
                              kept, share);
        } else if (each) {
            pass_to_bit_lines(bit, 0, 0, 0, each, w + at, b + at, row, columns, kept, share);
        } else {
            pass_to_bit_lines(bit, 0, 0, 0, NULL, w + at, b + at, row, columns, kept, share);
        }
    }
    FOR(j, n) *norm += MAGNITUDE(columns[j].residual);
    if (!moves) return;

    Lanes *correction = row.voltage;
    FOR(j, n) correction[j] = zero;
    for (Index at = cells - n; at >= 0; at -= n) FOR(j, n) {
        const Lanes next = factors[2 * (at + j)] + factors[2 * (at + j) + 1] * correction[j];
        correction[j] = next, b[at + j] += taken * next;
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

KERNEL static void measure_widest(const Problem *problem) {
    const Index m = problem->word.lines, n = problem->bit.lines;
    const Lanes *w = problem->x, *b = w + m * n;
    double widest[LANES] = {0};
    FOR(i, m) FOR(j, n) {
        const Lanes across = MAGNITUDE((problem->word.base[i] - problem->bit.base[j]) + (w[i * n + j] - b[i * n + j]));
        VECTOR_FOR(lane, LANES) widest[lane] = across[lane] > widest[lane] ? across[lane] : widest[lane];
    }
    memcpy(problem->widest, widest, sizeof widest);
}

/* One lane's course. Over-relaxation follows Young's theory for two blocks: plain sweeps shrink the
 * error by some `rho` each, and sweeps that go 2 / (1 + sqrt(1 - rho)) times as far by that less 1. */
typedef struct {
    double reach;     /* times the correction */
    double norms[4];  /* the last ones, newest first */
    Index seen, kept; /* norms so far, and sweeps since the last change of reach had settled */
    int is_repeat;    /* the next norm is of the same voltages as the last */
    int has_ended;
} Course;

static const double LONGEST_REACH = 1.8;
static const double SLOW = 0.7; /* a rate above (reach - 1) to this power asks for more reach */
enum { FAIR_TRIAL = 10 };       /* sweeps before a lane may be given up as too slow */

static void learn(Course *course, double norm) {
    const double reach = course->reach, *norms = course->norms;
    memmove(course->norms + 1, course->norms, 3 * sizeof(double));
    course->norms[0] = norm, course->seen++;
    const double rate = fmin(norm / norms[1], sqrt(norm / norms[reach > 1.0 ? 2 : 1]));
    if (course->kept >= 2 && rate < 1.0 && rate > pow(reach - 1.0, SLOW)) {
        const double rho = pow(rate + reach - 1.0, 2) / (rate * reach * reach);
        course->reach = fmin(2.0 / (1.0 + sqrt(fmax(1.0 - rho, 0.0))), LONGEST_REACH);
        course->kept = -1;
    }
}

/* Return the lane's share of the next sweep, after one in which it had `share`. */
static double steer(Course *course, double share, double norm, double allowed, Index sweeps_left,
                    double *leftover) {
    const int is_new = !course->is_repeat;
    if (course->has_ended) return 0.0;
    if (share == 0.0 && norm <= allowed) return course->has_ended = 1, *leftover = norm, 0.0;
    if (is_new) learn(course, norm);
    course->is_repeat = share == 0.0;
    course->kept += share != 0.0;

    /* A lane may yet get twice as fast, as its reach grows. */
    const double *norms = course->norms, at_best = norm * pow(norm / norms[3], 2.0 * sweeps_left / 3);
    const int is_hopeless = course->seen > FAIR_TRIAL && course->kept > 3 && !(at_best <= allowed);
    if (!(norm < INFINITY) || is_hopeless) return course->has_ended = 1, 0.0;
    const double rate = course->seen > 1 ? fmax(norm / norms[1], course->reach - 1.0) : 1.0;
    const int may_be_there = norm <= allowed || (is_new && norm * rate <= allowed);
    return share != 0.0 && may_be_there ? 0.0 : course->reach;
}

Index SIZED(relax)(const Problem *problem) {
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
    double near = 1.0;
    for (int busy = 1, moves = 1; busy && sweeps < problem->most_sweeps;) {
        near = fmax(near * NEARER, sqrt(SERIES_SHARE * problem->accuracy));
        sweep(problem, problem->devices->memories ? near : 0.0, &share, moves, &norm);
        measure_edges(problem, allowed);
        sweeps++, busy = moves = 0;
        FOR(lane, LANES) {
            share[lane] = steer(courses + lane, share[lane], norm[lane], allowed[lane],
                                problem->most_sweeps - sweeps, leftover + lane);
            busy |= !courses[lane].has_ended, moves |= share[lane] != 0.0;
        }
    }
    measure_widest(problem);
    return sweeps;
}
