/* Seen from a row, all that lies above it is a star of three resistors: to the supply, to the row's
 * source-line node and to its bit-line node. Going down, a segment adds to an arm, and a cell closes
 * a triangle that is turned into a star again. With the last two arms at k / G and l / G, where
 * k + l = 1, and Z the resistance from the supply to both nodes joined, nothing is ever subtracted.
 * So the pass is exact for open cells, shorts and ideal wires alike.
 *
 * A nonlinear cell is its tangent, d u + e. If J is the column's current and u the row's cell
 * voltage, the bit line carries G u + k J + h below the row, and the supply's voltage is
 * Z J + t above the mean of the two nodes' with the weights l and k. */
#include "ladders.h"

#include <math.h>
#include <string.h>

/* As in equations/step.py, which explains the search along a Newton step. */
static const double LONGEST = 1.1, TOO_SHORT_TO_BEND = 1e-6, OVERSHOOT = -0.1, SHORTFALL = 0.3,
                    NARROW = 0.01;
enum { MOST_TRIALS = 60, MOST_ROUNDS = 1000 };
static const double SERIES_NEAR = 1e-7;

/* Hands out rows of the work array. */
INLINE double *take(double **room, Index rows, Index width) {
    double *taken = *room;
    *room += rows * width;
    return taken;
}

/* What lies between the supply and the first row that is on, and between the last and 0 V. A supply
 * at the bottom makes a plain ladder, with both rails' resistance in one. */
INLINE double lead(const Ladders *ladders, Part part, Index j) {
    const double rows = ladders->from_top ? part.on[0] + 1 : 0;
    return ladders->r_source[part.first + j] + rows * ladders->source_line;
}

INLINE double bit_segment(const Ladders *ladders) {
    return ladders->bit_line + (ladders->from_top ? 0.0 : ladders->source_line);
}

INLINE double tail(const Ladders *ladders, Part part, Index j) {
    const double rows = ladders->m - part.on[part.count - 1];
    return ladders->r_bottom[part.first + j] + rows * bit_segment(ladders);
}

/* Solve for cells `d` and, unless it is NULL, `e`. Their rows are the part's if they are `packed`,
 * and else the array's. Set the columns' `total` currents and, unless it is NULL, the cells' voltages `u`. */
INLINE void pass(const Ladders *ladders, Part part, int packed, const double *d, const double *e,
                 const double *voltage, double *total, double *u, double *room) {
    const Index width = part.width, last = part.count - 1;
    double *G = take(&room, 1, width), *k = take(&room, 1, width), *l = take(&room, 1, width);
    double *Z = take(&room, 1, width), *h = take(&room, 1, width), *t = take(&room, 1, width);
    double *ratio = take(&room, last, width), *by_total = take(&room, last, width);
    FOR(j, width) G[j] = k[j] = h[j] = t[j] = 0.0, l[j] = 1.0, Z[j] = lead(ladders, part, j);
    FOR(r, part.count) {
        const double *slope = packed ? d + r * width : d + part.on[r] * ladders->n + part.first;
        VECTOR_FOR(j, width) G[j] += slope[j];
        if (e) VECTOR_FOR(j, width) h[j] += e[r * width + j];
        if (r == last) break;
        const double rows = part.on[r + 1] - part.on[r], b = rows * bit_segment(ladders);
        const double a = ladders->from_top ? rows * ladders->source_line : 0.0;
        VECTOR_FOR(j, width) {
            const double f = 1.0 / (1.0 + (a + b) * G[j]), skew = (a * l[j] - b * k[j]) * f;
            if (u) {
                ratio[r * width + j] = f, by_total[r * width + j] = skew;
                u[r * width + j] = e ? -(a + b) * f * h[j] : 0.0;
            }
            Z[j] += (a * l[j] * l[j] + b * k[j] * k[j] + a * b * G[j]) * f;
            k[j] = (k[j] + a * G[j]) * f, l[j] = (l[j] + b * G[j]) * f, G[j] *= f;
            if (e) t[j] -= skew * h[j], h[j] *= f;
        }
    }
    VECTOR_FOR(j, width) {
        const double z = Z[j] + tail(ladders, part, j), v = voltage[j] - t[j];
        const double f = 1.0 / (G[j] * z + l[j] * l[j]);
        total[j] = (G[j] * v + l[j] * h[j]) * f;
        if (u) u[last * width + j] = (l[j] * v - z * h[j]) * f;
    }
    for (Index at = (last - 1) * width; u && at >= 0; at -= width) VECTOR_FOR(j, width) {
        u[at + j] += ratio[at + j] * u[at + width + j] + by_total[at + j] * total[j];
    }
}

KERNEL static void solve_linear(const Ladders *ladders, Part part, const double *voltage,
                                double *total, double *across, double *currents) {
    double *room = ladders->work, *u = take(&room, part.count, part.width);
    const double *d = ladders->conductance;
    if (!across) {
        pass(ladders, part, 0, d, NULL, voltage, total, NULL, room);
        return;
    }
    pass(ladders, part, 0, d, NULL, voltage, total, u, room);
    FOR(r, part.count) {
        const Index at = part.on[r] * ladders->n + part.first;
        VECTOR_FOR(j, part.width) {
            across[at + j] = u[r * part.width + j], currents[at + j] = d[at + j] * across[at + j];
        }
    }
}

/* One column's search along its Newton step. */
typedef struct {
    double low, high, longest, first_slope;
    int trials;
    enum { SEARCHING, STEPPING, DONE } next;
} Search;

/* Take the trial at `*length`, where the energy has this `slope`, or choose another. */
static void judge(Search *search, double *length, double slope) {
    const double remaining = slope / search->first_slope;
    const int falls = 0.0 < remaining && remaining < INFINITY;
    const int is_good = !(search->first_slope < 0.0) || (falls && *length == search->longest) ||
                        (OVERSHOOT <= remaining && remaining <= SHORTFALL);
    const int is_over = ++search->trials > MOST_TRIALS ||
                        (falls && search->high - *length < NARROW * *length);
    search->next = isfinite(slope) && (is_good || is_over) ? STEPPING : SEARCHING;
    if (search->next == STEPPING) return;
    if (falls) search->low = *length;
    else search->high = *length;
    *length = search->high < INFINITY ? 0.5 * (search->low + search->high)
                                      : fmin(2.0 * *length, search->longest);
}

/* Each point on the way satisfies the wires' equations: u holds the cells' voltages and c the
 * currents that the wires then bring them. As in relaxation/, the 1-norm of what the devices take
 * beyond that bounds the error of the column's current. */
KERNEL static Index solve_nonlinear(const Ladders *ladders, Part part, const double *voltage,
                                    double *total, double *across, double *currents) {
    const Index width = part.width, count = part.count, cells = ladders->m * ladders->n;
    const Curve *devices = ladders->devices;
    double *room = ladders->work;
    double *u0 = take(&room, count, width), *c0 = take(&room, count, width); /* the step's start */
    double *u1 = take(&room, count, width), *c1 = take(&room, count, width); /* and its end */
    double *d = take(&room, count, width), *e = take(&room, count, width);
    double *aim = take(&room, count, width), *aimed_total = take(&room, 1, width);
    double *length = take(&room, 1, width), *norm = take(&room, 1, width);
    double *slope = take(&room, 1, width), *largest = take(&room, 1, width);
    double *trial = take(&room, 1, width), *moves = take(&room, 1, width);
    Search *searches = (Search *)take(&room, sizeof(Search) / sizeof(double) + 1, width);
    FOR(j, width) total[j] = 0.0, length[j] = 1.0, searches[j] = (Search){.high = INFINITY};
    FOR(r, count) {
        FOR(j, width) u0[r * width + j] = u1[r * width + j] = voltage[j];
        FOR(j, width) c0[r * width + j] = c1[r * width + j] = 0.0;
        FOR(k, devices->memories) {
            double *kept = ladders->memory + k * cells + part.on[r] * ladders->n + part.first;
            memset(kept, 0, width * sizeof(double));
        }
    }

    Index steps = 0;
    FOR(round, MOST_ROUNDS) {
        FOR(j, width) norm[j] = slope[j] = 0.0;
        FOR(r, count) {
            const Index at = r * width;
            const Span span = {part.on[r] * ladders->n + part.first, width, 1, ladders->memory,
                               cells, SERIES_NEAR};
            VECTOR_FOR(j, width) trial[j] = u1[at + j] + (length[j] - 1) * (u1[at + j] - u0[at + j]);
            devices->evaluate(devices, span, trial, e + at, d + at);
            VECTOR_FOR(j, width) {
                const double brought = c1[at + j] + (length[j] - 1) * (c1[at + j] - c0[at + j]);
                const double misfit = e[at + j] - brought;
                norm[j] += fabs(misfit), slope[j] += misfit * (u1[at + j] - u0[at + j]);
                d[at + j] = d[at + j] < 0.0 ? 0.0 : d[at + j];
                e[at + j] -= d[at + j] * trial[j];
            }
        }
        int busy = 0, stepping = 0;
        FOR(j, width) {
            Search *search = searches + j;
            const double ohms = lead(ladders, part, j) + tail(ladders, part, j);
            if (length[j] == 1.0 && norm[j] <= ladders->accuracy * fabs(total[j])) search->next = DONE;
            if (search->next != DONE) judge(search, length + j, slope[j]);
            if (round == 0 && ohms > 0.0 && !(norm[j] * ohms <= 10 * fabs(voltage[j]))) {
                /* The wires cannot bring that much. Start again, from cells that are shorts. */
                FOR(r, count) d[r * width + j] = 1e6 / ohms, e[r * width + j] = 0.0;
                search->next = STEPPING, search->trials = -1, length[j] = 1.0;
            }
            moves[j] = search->next == STEPPING;
            busy |= search->next != DONE, stepping |= search->next == STEPPING;
        }
        if (!busy) break;
        if (!stepping) continue;

        steps++;
        pass(ladders, part, 1, d, e, voltage, aimed_total, aim, room);
        FOR(j, width) slope[j] = largest[j] = 0.0;
        for (Index at = 0; at < count * width; at += width) VECTOR_FOR(j, width) {
            const Index k = at + j;
            const double u = u1[k] + (length[j] - 1) * (u1[k] - u0[k]), step = aim[k] - u;
            const double c = c1[k] + (length[j] - 1) * (c1[k] - c0[k]);
            const double old[] = {u0[k], c0[k], u1[k], c1[k]}, current = d[k] * aim[k] + e[k];
            slope[j] += (d[k] * u + e[k] - c) * step;
            largest[j] = fabs(step) > largest[j] ? fabs(step) : largest[j];
            u0[k] = moves[j] != 0.0 ? u : old[0], c0[k] = moves[j] != 0.0 ? c : old[1];
            u1[k] = moves[j] != 0.0 ? aim[k] : old[2], c1[k] = moves[j] != 0.0 ? current : old[3];
        }
        FOR(j, width) if (moves[j] != 0.0) {
            const double span = fabs(voltage[j]);
            const int is_whole = searches[j].trials < 0 || !(largest[j] > TOO_SHORT_TO_BEND * span);
            const double longest = is_whole ? 1.0 : LONGEST * span / largest[j];
            searches[j] = (Search){0.0, INFINITY, longest, is_whole ? 0.0 : slope[j], 0, SEARCHING};
            length[j] = fmin(1.0, longest), total[j] = aimed_total[j];
        }
    }
    FOR(j, width) if (searches[j].next != DONE) total[j] = NAN;
    if (across) FOR(r, count) {
        const Index at = part.on[r] * ladders->n + part.first;
        memcpy(across + at, u1 + r * width, width * sizeof(double));
        memcpy(currents + at, c1 + r * width, width * sizeof(double));
    }
    return steps;
}

Index solve_ladders(const Ladders *ladders, Part part, const double *voltage, double *outputs,
                    double *across, double *currents) {
    voltage += part.first, outputs += part.first;
    if (part.count == 0) {
        FOR(j, part.width) outputs[j] = 0.0;
        return 0;
    }
    if (!ladders->conductance) return solve_nonlinear(ladders, part, voltage, outputs, across, currents);
    solve_linear(ladders, part, voltage, outputs, across, currents);
    return 1;
}

/* By reciprocity, an extra current through a cell reaches the output in the share of the supply's
 * voltage that the cell has in the linearised circuit. The passes take in the rows that are off, as
 * open cells, since a gate's derivative needs their voltages. */
KERNEL static Index add_derivatives(const Ladders *ladders, Part part, Part all, const double *voltage,
                                    Derivatives out) {
    const Index m = ladders->m, n = ladders->n, width = part.width;
    double *room = ladders->work;
    double *d = take(&room, m, width), *current = take(&room, m, width), *u = take(&room, m, width);
    double *total = take(&room, 1, width), *unit = take(&room, 1, width);
    double *weight = take(&room, 1, width);
    const double *conductance = ladders->conductance;
    Index falling = -1;
    FOR(j, width) unit[j] = 1.0, weight[j] = out.weights[part.first + j] * (conductance ? voltage[j] : 1.0);
    if (conductance) {
        FOR(i, m) VECTOR_FOR(j, width) d[i * width + j] = out.gates[i] * conductance[i * n + part.first + j];
    } else {
        /* `by_state` holds the currents of the cells that are on, and `across` their voltages. */
        FOR(i, m) FOR(j, width) {
            d[i * width + j] = 0.0;
            current[i * width + j] = out.gates[i] ? out.by_state[i * n + part.first + j] : 0.0;
        }
        pass(ladders, all, 1, d, current, voltage, total, u, room);
        FOR(i, m) {
            double *across = out.across + i * n + part.first, *slope = d + i * width;
            const Span span = {i * n + part.first, width, 1, NULL, m * n, SERIES_NEAR};
            if (!out.gates[i]) memcpy(across, u + i * width, width * sizeof(double));
            ladders->devices->evaluate(ladders->devices, span, across, current + i * width, slope);
            if (!out.gates[i]) memset(slope, 0, width * sizeof(double));
            FOR(j, width) if (slope[j] < 0.0 && falling < 0) falling = span.first + j;
        }
    }
    pass(ladders, all, 1, d, NULL, unit, total, u, room);
    FOR(j, width) out.by_supply[part.first + j] += out.weights[part.first + j] * total[j];
    FOR(i, m) {
        const Index at = i * n + part.first;
        const double *share = u + i * width, gate = out.gates[i];
        double *by_state = out.by_state + at, sum = 0.0;
        if (conductance) {
#pragma omp simd reduction(+ : sum)
            FOR(j, width) {
                const double by_conductance = weight[j] * share[j] * share[j];
                by_state[j] += gate * by_conductance, sum += by_conductance * conductance[at + j];
            }
        } else {
#pragma omp simd reduction(+ : sum)
            FOR(j, width) {
                by_state[j] = gate * weight[j] * share[j];
                sum += weight[j] * share[j] * current[i * width + j];
            }
        }
        out.by_gate[i] += sum;
    }
    return falling;
}

Index differentiate_ladders(const Ladders *ladders, Part part, const int64_t *every_row,
                            const double *voltage, double *outputs, Derivatives out) {
    if (!ladders->conductance) solve_ladders(ladders, part, voltage, outputs, out.across, out.by_state);
    const Part all = {every_row, ladders->m, part.first, part.width};
    return add_derivatives(ladders, part, all, voltage + part.first, out);
}
