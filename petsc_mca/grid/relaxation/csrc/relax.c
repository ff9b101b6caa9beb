/* For monotone devices, no terminal's current is further off than the 1-norm of the Kirchhoff
 * residual. A lane ends as soon as a sweep finds that norm small enough, and before it moves, so the
 * bound is of the very voltages that are returned. No lane's arithmetic depends on another's.
 *
 * A lane that is slow with the plain sweep starts again with the robust one. */
#include "state.h"

#include "bounds.h"
#include "coarse.h"
#include "sweep.h"

/* Series cells are solved this much nearer with each sweep, until their error is this share of the
 * accuracy. The norm counts that error too. */
static const double NEARER = 0.05, SERIES_SHARE = 1e-4;

/* The coarse correction is left out while the first sweep has left less than the first of these
 * shares of the residual, and each later one less than the second of what the last one left. It is
 * also left out near the end, since its kinks have a residual of their own. */
static const double WORTH_CORRECTING = 0.03, BRISK = 0.25;
enum { COARSE_LIFE = 8 }; /* sweeps, after which the coarse crossbar gets new slopes */

/* A plain sweep has half the robust one's cost, and is too slow if it does not halve the norm;
 * unless it had foreseen less than this share of it, and the rest comes from steep devices. */
static const double SLOW = 0.5, FORESEEN = 0.03;
/* It is judged from sweep FAIR_TRIAL on, and kept if LAST_STRETCH more sweeps would finish. */
enum { FAIR_TRIAL = 3, LAST_STRETCH = 4 };
/* A lane has stalled if the norm has not halved in so many sweeps. */
enum { PATIENCE = 12, MOST_SWEEPS = 120 }; /* the latter is about what one member costs SNES */
enum { FIRST_LEAP = 3 };                   /* earlier steps say more of the devices than of a mode */

typedef struct {
    double norm, left; /* of the last sweep: the residual that it found, and what it was to leave */
    double record;     /* a norm that has not been halved since */
    Index record_sweep;
} Course;

/* Tell whether a lane should go on after the `norm` of this sweep, counted from 1. */
static int has_hope(Course *course, Index sweep, double norm) {
    if (sweep == 1 || norm < SLOW * course->record) course->record = norm, course->record_sweep = sweep;
    return norm < INFINITY && sweep < MOST_SWEEPS && sweep - course->record_sweep < PATIENCE;
}

/* Tell whether the plain sweep is too slow, now that this one is to leave `left`. */
static int creeps(const Course *course, Index sweep, double norm, double left, double allowed) {
    const double rate = left / course->left;
    const int is_nearly_there = rate < 1.0 && norm * pow(rate, LAST_STRETCH) <= allowed;
    return sweep >= FAIR_TRIAL && rate > SLOW && course->left > FORESEEN * norm && !is_nearly_there;
}

static int any(const Bits *flags) {
    int found = 0;
    FOR(lane, LANES) found |= (*flags)[lane] != 0;
    return found;
}

/* Spare lanes repeat the last member. */
static void load_sources(const Problem *problem, const State *s, Lanes *range) {
    FOR(lane, LANES) {
        const Member *member = problem->member + (lane < problem->members ? lane : problem->members - 1);
        const double *base = member->base, *offset = member->offset;
        FOR(layer, 2) {
            const Layer *wires = layer ? &problem->bit : &problem->word;
            FOR(line, wires->lines) s->base[layer][line][lane] = *base++;
            FOR(end, 2) FOR(line, wires->lines) {
                s->inflow[layer][end][line][lane] = wires->terminal[end][line][lane] * *offset++;
            }
        }
        range[0][lane] = member->range[0], range[1][lane] = member->range[1];
    }
}

static void start(const Problem *problem, const State *s, int robust) {
    const Index cells = s->m * s->n;
    memset(s->x, 0, 2 * cells * sizeof(Lanes));
    memset(s->memory, 0, problem->devices->memories * cells * sizeof(Lanes));
    if (!robust) return;
    memset(s->last_step, 0, 2 * cells * sizeof(Lanes));
    memset(s->last_move, 0, 2 * cells * sizeof(Lanes));
    for (Index i = s->m - 1; i >= 0; i--) look_down(problem->bit, *s, i, NULL);
}

/* Sweep down, and set `allowed` to what the `norm` may be. `ohms` lasts from sweep to sweep. */
static void examine(const Problem *problem, const State *s, Plan plan, const Lanes *range,
                    Lanes *ohms, Lanes *norm, Lanes *allowed) {
    SIZED(sweep_down)(problem, s, plan, norm);
    SIZED(allow_for_currents)(problem, s, allowed);
    if (!problem->member[0].deviation) return;
    if (problem->is_floating) { /* the slopes count, and so must be nearly final */
        const Bits has_currents = (Bits)(*norm <= *allowed);
        if (any(&has_currents)) SIZED(bound_resistance)(problem, s, ohms);
        *ohms = CHOOSE(has_currents, *ohms, ZERO);
    }
    *allowed = LESSER(problem->accuracy * (range[1] - range[0]) / *ohms, *allowed);
}

/* Solve the `wanted` lanes from the ideal voltages, and leave in `wanted` those that are not. */
static void attempt(const Problem *problem, State *s, int robust, const Lanes *range, Bits *wanted) {
    Course courses[LANES] = {0};
    Bits moving = *wanted, solved = {0}, is_loaded = {0}, leap = {0};
    Lanes norm, allowed, left, ohms = ZERO;
    Plan plan = {robust, problem->devices->memories ? 1.0 : 0.0};
    start(problem, s, robust);
    if (problem->member[0].deviation && !problem->is_floating) SIZED(bound_resistance)(problem, s, &ohms);
    for (Index sweep = 1;; sweep++) {
        if (plan.near > 0.0) plan.near = fmax(plan.near * NEARER, sqrt(SERIES_SHARE * problem->accuracy));
        plan.coarsens = s->coarse.m && (sweep % COARSE_LIFE == 1 || (robust && sweep == 2));
        if (plan.measures) {
            Plan check = plan;
            check.coarsens = 0;
            examine(problem, s, check, range, &ohms, &norm, &allowed);
            const Bits unfinished = moving & ~(Bits)(norm <= allowed);
            plan.moving = NULL, plan.measures = !any(&unfinished);
        }
        if (!plan.measures) examine(problem, s, plan, range, &ohms, &norm, &allowed);
        FOR(lane, problem->members) if (moving[lane]) {
            double *report = problem->member[lane].report;
            report[SWEEPS]++;
            if (norm[lane] <= allowed[lane]) solved[lane] = -1, report[LEFTOVER] = norm[lane];
            if (solved[lane] || !has_hope(courses + lane, sweep, norm[lane])) moving[lane] = 0;
        }
        if (!any(&moving)) break;

        SIZED(sweep_up)(problem, s, robust, &left);
        FOR(lane, problem->members) {
            Course *course = courses + lane;
            if (!robust && creeps(course, sweep, norm[lane], left[lane], allowed[lane])) moving[lane] = 0;
            if (sweep == 1) is_loaded[lane] = -(robust || left[lane] > WORTH_CORRECTING * norm[lane]);
            if (sweep > 1 && left[lane] > BRISK * course->left) is_loaded[lane] = -1;
            leap[lane] = -(sweep >= FIRST_LEAP && SLOW * norm[lane] < course->norm);
            course->norm = norm[lane], course->left = left[lane];
        }
        if (!any(&moving)) break;
        const Bits unfinished = moving & ~(Bits)(left <= allowed), corrected = unfinished & is_loaded;
        /* Series cells move on with each evaluation, and so must have one for each sweep. */
        plan.measures = !any(&unfinished) && !problem->devices->memories;
        plan.corrects = s->coarse.m && any(&corrected);
        s->coarse.is_factored &= !plan.coarsens;
        if (plan.corrects) {
            if (!s->coarse.is_factored) SIZED(factor_coarse)(&s->coarse);
            s->coarse.is_factored = 1;
            SIZED(solve_coarse)(&s->coarse, &corrected);
        }
        if (robust) SIZED(move_robustly)(s, &moving, &leap, plan.corrects, range);
        else plan.moving = &moving;
    }
    if (any(&solved)) SIZED(deliver)(problem, s, &solved);
    *wanted &= ~solved;
}

void SIZED(relax)(const Problem *problem) {
    State state;
    lay_out(&state, problem->work, problem->word.lines, problem->bit.lines,
            problem->devices->memories, problem->spacing);
    Lanes range[2];
    Bits wanted = {0};
    load_sources(problem, &state, range);
    if (problem->spacing) SIZED(coarsen_wires)(problem, &state);
    FOR(lane, problem->members) {
        double *report = problem->member[lane].report;
        report[LEFTOVER] = NAN, report[WIDEST] = report[SWEEPS] = 0.0, wanted[lane] = -1;
    }
    attempt(problem, &state, 0, range, &wanted);
    if (any(&wanted)) attempt(problem, &state, 1, range, &wanted);
}
