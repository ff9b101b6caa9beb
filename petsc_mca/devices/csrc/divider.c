/* How a voltage divides between two elements whose currents have their voltages' signs.
 *
 * With u + w = voltage and currents f(u) and g(w), Newton's method finds the root of h = log(f / g)
 * in t = log(u / w), within a bracket. In these variables two resistors take one step, an
 * exponential takes a few, and both voltages keep their relative accuracy. A cell that is done
 * stays where it is, so its result does not depend on its neighbours. */
#include "elementary.h"
#include "laws.h"

static const double ROUNDING = 1e-15;
/* Beyond a ratio of exp(100) between the two voltages, one element is open or the other a short. */
static const double LIMIT = 100.0;

#define AT(row) search[(row) * count + k]

INLINE void divide_at(Index count, Index k, double voltage, double t, double *search) {
    const double ratio = exponential(t).exp, second = voltage / (1.0 + ratio);
    AT(LOG_RATIO) = t, AT(FIRST_VOLTAGE) = second * ratio, AT(SECOND_VOLTAGE) = second;
}

/* Start from `log_ratio`, or if that is NULL from equal halves. */
KERNEL void begin_division(Index count, const double *voltage, const double *log_ratio,
                           double *search) {
    if (log_ratio) {
        VECTOR_FOR(k, count) divide_at(count, k, voltage[k], log_ratio[k], search);
    } else {
        VECTOR_FOR(k, count) {
            AT(LOG_RATIO) = 0.0, AT(FIRST_VOLTAGE) = AT(SECOND_VOLTAGE) = 0.5 * voltage[k];
        }
    }
    VECTOR_FOR(k, count) {
        AT(LOW) = -2 * LIMIT, AT(HIGH) = 2 * LIMIT, AT(LAST_STEP) = AT(STEP_BEFORE) = 4 * LIMIT;
    }
}

/* Take a step, and tell whether any cell has moved. One stays once its currents and voltages are
 * this `near`: the tangents' crossing at the end is one more Newton step, which squares the error. */
KERNEL int improve_division(Index count, double near, const double *voltage, const double *f,
                            const double *df, const double *g, const double *dg, double *search) {
    /* Short loops, so that the processor overlaps many cells' divisions. */
    VECTOR_FOR(k, count) AT(MISFIT) = rough_log(f[k] / g[k]);
    VECTOR_FOR(k, count) {
        const double by_t = (df[k] / f[k] + dg[k] / g[k]) * AT(FIRST_VOLTAGE) * AT(SECOND_VOLTAGE);
        AT(STEP) = -AT(MISFIT) * voltage[k] / by_t;
    }
    double moved = 0.0;
#pragma omp simd reduction(+ : moved)
    FOR(k, count) {
        const double h = AT(MISFIT), step = AT(STEP), t = AT(LOG_RATIO), last = AT(LAST_STEP);
        const double low = pick(h < 0.0, t, AT(LOW)), high = pick(h < 0.0, AT(HIGH), t);
        const double middle = 0.5 * (low + high);
        double trial = pick(2 * fabs(step) <= fabs(AT(STEP_BEFORE)), t + step, middle);
        trial = pick(low < trial, trial, middle);
        trial = pick(trial < high, trial, middle);
        trial = pick(fabs(trial) > LIMIT, copysign(LIMIT, trial), trial);
        /* NaN counts as done: the currents are both 0, or both overflow. */
        trial = pick(fabs(h) > pick(fabs(step) > near, ROUNDING, near), trial, t);
        trial = pick(fabs(last) > ROUNDING, trial, t);
        AT(LOW) = low, AT(HIGH) = high, AT(STEP_BEFORE) = last, AT(LAST_STEP) = trial - t;
        AT(LOG_RATIO) = trial;
        moved += fabs(trial - t);
    }
    if (moved == 0.0) return 0;
    VECTOR_FOR(k, count) divide_at(count, k, voltage[k], AT(LOG_RATIO), search);
    return 1;
}

/* Leaves the first voltage in `search`, and in place of the second the first element's share of a
 * small extra voltage. */
KERNEL void end_division(Index count, const double *f, const double *df, const double *g,
                         const double *dg, double *search, double *current, double *slope) {
    VECTOR_FOR(k, count) {
        /* Where both are open or saturated, the smaller current holds. */
        const double total = df[k] + dg[k], smaller = fabs(f[k]) < fabs(g[k]) ? 1.0 : 0.0;
        const int flat = fabs(total) < DBL_MIN;
        const double share = flat ? smaller : dg[k] / total;
        const double rest = flat ? 1.0 - smaller : df[k] / total;
        current[k] = f[k] * share + g[k] * rest;
        slope[k] = df[k] * share;
        AT(FIRST_VOLTAGE) += flat ? 0.0 : (g[k] - f[k]) / total;
        AT(SECOND_VOLTAGE) = share;
    }
}
