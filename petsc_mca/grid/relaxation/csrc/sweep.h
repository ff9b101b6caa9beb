/* One sweep: down the rows, each word line is solved and its row of the bit lines eliminated; then
 * up again, the bit lines are substituted. Only the word lines have a residual after that.
 *
 * The plain sweep solves a word line against bit lines that stay where they are. That creeps where
 * a short, or a floating piece, makes the two move together. So the robust sweep gives a word line
 * each device in series with all of its bit line: Gauss-Seidel on the Schur complement. */

/* Of a device's slope: its bit line holds it by at least this, even if both are cut off. */
static const double LEAST_HOLD = 1e-9;

/* What a row's loops do. It is constant in the usual ones, which then have no branches. */
typedef struct {
    int robust, unequal;
    int is_inner; /* neither the first row nor the last, and no bit line is lumped */
    int measures; /* the residual's norm is all that is wanted */
} Way;

#define BIT_WIRE(i) IF(way.unequal, BIT_SEGMENT(bit, i, j), ZERO + bit.segment)

/* Eliminate word line i from the left, and add its residual to `norm`. Add the bit lines' residuals
 * to their columns.
 *
 * With equal wires, the conductance to ground so far is kept as segment * above / below. Both only
 * ever add positive numbers, and no division lies in the chain from one node to the next. */
INLINE void eliminate_word_line(const Layer word, const Layer bit, const State s, const Way way,
                                Index i, Lanes *norm) {
    const Index n = s.n, at = i * n, cells = s.m * n;
    const Lanes *w = s.x + at, *b = w + cells, *slope = s.slope + at;
    const int is_first = !way.is_inner && i == 0, is_last = !way.is_inner && i == s.m - 1;
    const double ohms = 1.0 / word.segment, shown = word.lumped[i] ? 0.0 : 1.0;
    Lanes above = word.terminal[0][i] * (way.unequal ? 1.0 : ohms), below = ZERO + 1.0, driven = ZERO;
    Lanes entering = s.inflow[0][0][i] - word.terminal[0][i] * w[0], net = ZERO, gross = ZERO;
    FOR(j, n) {
        Column *column = s.columns + j;
        const Index ahead = at + 2 * n + j + j % 2 * cells; /* for the next row's `move_row` */
        __builtin_prefetch(s.x + ahead, 1, 2), __builtin_prefetch(s.step + ahead, 1, 2);

        const int lumped = !way.is_inner && bit.lumped[j];
        const Lanes upper = IF(lumped, ZERO, BIT_WIRE(i)), lower = IF(lumped, ZERO, BIT_WIRE(i + 1));
        const Lanes from_above =
            IF(is_first, s.inflow[1][0][j] - bit.terminal[0][j] * b[j], upper * (b[j - n] - b[j]));
        const Lanes to_below =
            IF(is_last, bit.terminal[1][j] * b[j] - s.inflow[1][1][j], lower * (b[j] - b[j + n]));
        const Lanes bit_residual = (from_above - to_below) + s.current[j];
        column->residual += IF(lumped, bit_residual, MAGNITUDE(bit_residual));

        const int is_end = j == n - 1;
        const Lanes wire = IF(way.unequal, WORD_SEGMENT(word, i, j + 1), ZERO + word.segment);
        const Lanes leaving = IF(is_end, word.terminal[1][i] * w[j] - s.inflow[0][1][i],
                                 (shown * wire) * (w[j] - w[j + 1]));
        const Lanes residual = (entering - leaving) - s.current[j];
        net += residual, gross += MAGNITUDE(residual), entering = leaving;
        if (way.measures) continue;

        column->inflow += bit_residual;
        if (way.unequal) {
            Lanes shunt = slope[j], drive = residual;
            if (way.robust) {
                const Lanes hold = column->ground + s.below[at + j] + LEAST_HOLD * slope[j];
                const Lanes share = s.carried[j] = slope[j] / (slope[j] + hold + TINY);
                s.shunt[j] = shunt = share * hold, drive += share * column->inflow;
            }
            const Lanes onward = IF(is_end, word.terminal[1][i], wire);
            const Lanes inverse = 1.0 / (above + (shunt + (onward + TINY)));
            const Lanes ratio = IF(is_end, ZERO, wire * inverse);
            column->solved = (driven + drive) * inverse, column->ratio = ratio;
            above = ((above + shunt) * wire) * inverse, driven = (driven + drive) * ratio;
        } else if (is_end) {
            above += (slope[j] + word.terminal[1][i]) * ohms * below;
            column->solved = (driven + residual * ohms * below) / (above + TINY), column->ratio = ZERO;
        } else {
            above += (slope[j] * ohms) * below, driven += (residual * ohms) * below;
            const Lanes further = below + above, inverse = 1.0 / further;
            column->solved = driven * inverse, column->ratio = below * inverse;
            below = further;
        }
    }
    *norm += IF(word.lumped[i], MAGNITUDE(net), gross);
}

/* Substitute word line i, and eliminate its row of the bit lines. */
INLINE void pass_to_bit_lines(const Layer bit, const State s, const Way way, Index i) {
    const Index at = i * s.n, cells = s.m * s.n;
    const int is_last = !way.is_inner && i == s.m - 1;
    Lanes move = ZERO;
    for (Index j = s.n - 1; j >= 0; j--) {
        Column *column = s.columns + j;
        __builtin_prefetch((j % 2 ? s.slope : s.ratio) + at + s.n + j, 1, 2);
        move = column->solved + column->ratio * move;
        const Lanes slope = s.slope[at + j], wire = BIT_WIRE(i + 1);
        const Lanes ground = column->ground + slope, inflow = column->inflow + slope * move;
        const Lanes inverse = 1.0 / (ground + (IF(is_last, bit.terminal[1][j], wire) + TINY));
        const Lanes ratio = wire * inverse;
        column->ground = ground * ratio, column->inflow = inflow * ratio;
        s.step[at + j] = move, s.step[cells + at + j] = inflow * inverse, s.ratio[at + j] = ratio;
        if (way.robust) s.foreseen[at + j] = s.carried[j] * inflow;
    }
}

INLINE void relax_row(const Layer word, const Layer bit, const State s, const Way way, Index i,
                      Lanes *norm) {
    eliminate_word_line(word, bit, s, way, i, norm);
    if (!way.measures) pass_to_bit_lines(bit, s, way, i);
}

/* Take row i's `step`, and if `corrects` the coarse correction, in the lanes that are `moving`. */
INLINE void move_row(const State s, Index i, const Bits *moving, int corrects) {
    const Bits mask = *moving;
    FOR(layer, 2) {
        const Index at = (layer * s.m + i) * s.n;
        Lanes *x = s.x + at, *step = s.step + at;
        const Lanes *correction = s.coarse.x + layer * s.coarse.m * s.coarse.n;
        if (corrects) add_interpolated(&s, i, correction, step, moving, x);
        else FOR(j, s.n) x[j] += CHOOSE(mask, step[j], ZERO);
    }
}

typedef struct {
    int robust;
    double near;        /* as in a Span */
    const Bits *moving; /* NULL, or the lanes that take the last sweep's step on the way */
    int corrects;       /* and the coarse correction with it */
    int coarsens;       /* the coarse crossbar gets the present slopes */
    int measures;       /* as in a Way */
} Plan;

/* Set `norm` to the 1-norm of the residual, with what series cells may be off by. */
KERNEL static void SIZED(sweep_down)(const Problem *problem, const State *state, Plan plan,
                                     Lanes *norm) {
    const State s = *state;
    const Layer word = problem->word, bit = problem->bit;
    const int unequal = plan.robust || word.each || bit.each; /* the general loops serve both */
    const Curve *devices = problem->devices;
    const Index m = s.m, n = s.n, cells = m * n;
    int lumps = 0;
    *norm = ZERO;
    FOR(j, n) {
        s.columns[j].ground = bit.terminal[0][j], s.columns[j].inflow = s.columns[j].residual = ZERO;
        lumps |= bit.lumped[j] != 0.0;
    }
    if (plan.coarsens) FOR(k, s.coarse.m * s.coarse.n) s.coarse.device[k] = ZERO;
    if (plan.moving) move_row(s, 0, plan.moving, plan.corrects);
    FOR(i, m) {
        const Index at = i * n;
        const Lanes base = s.base[0][i], *w = s.x + at, *b = w + cells;
        if (plan.moving && i + 1 < m) move_row(s, i + 1, plan.moving, plan.corrects);
        FOR(j, n) s.voltage[j] = (base - s.base[1][j]) + (w[j] - b[j]);
        devices->evaluate(devices, (Span){at, n, LANES, (double *)s.memory, cells, plan.near},
                          (double *)s.voltage, (double *)s.current, (double *)(s.slope + at));
        if (plan.near > 0.0) FOR(j, n) *norm += (plan.near * plan.near) * MAGNITUDE(s.current[j]);
        if (i == 0 || i == m - 1 || lumps) {
            relax_row(word, bit, s, (Way){plan.robust, unequal, 0, plan.measures}, i, norm);
        } else if (plan.measures) {
            relax_row(word, bit, s, (Way){.unequal = 1, .is_inner = 1, .measures = 1}, i, norm);
        } else if (plan.robust) {
            relax_row(word, bit, s, (Way){.robust = 1, .unequal = 1, .is_inner = 1}, i, norm);
        } else if (unequal) {
            relax_row(word, bit, s, (Way){.unequal = 1, .is_inner = 1}, i, norm);
        } else {
            relax_row(word, bit, s, (Way){.is_inner = 1}, i, norm);
        }
        if (plan.coarsens) restrict_row(&s, i, plan.robust ? s.shunt : s.slope + at, s.coarse.device);
    }
    FOR(j, n) *norm += MAGNITUDE(s.columns[j].residual);
}

/* Set row i of `below`, from the row under it and that row's `slope`, or without devices. */
INLINE void look_down(const Layer bit, const State s, Index i, const Lanes *slope) {
    Lanes *below = s.below + i * s.n;
    if (i == s.m - 1) FOR(j, s.n) below[j] = bit.terminal[1][j];
    else FOR(j, s.n) {
        const Lanes beyond = below[s.n + j] + IF(slope, slope[j], ZERO);
        const Lanes wire = BIT_SEGMENT(bit, i + 1, j);
        below[j] = beyond * (wire / (beyond + wire + TINY));
    }
}

/* Finish the `step`. Restrict the residual that it will leave, and set `left` to its 1-norm. */
KERNEL static void SIZED(sweep_up)(const Problem *problem, const State *state, int robust,
                                   Lanes *left) {
    const State s = *state;
    const Index n = s.n, cells = s.m * n;
    Lanes *residual = s.current, sum = ZERO;
    FOR(k, s.coarse.m * s.coarse.n) s.coarse.x[k] = ZERO;
    for (Index i = s.m - 1; i >= 0; i--) {
        const Lanes *ratio = s.ratio + i * n, *slope = s.slope + i * n;
        Lanes *move = s.step + cells + i * n;
        FOR(j, n) {
            __builtin_prefetch((j % 2 ? slope : ratio) + j - n, 0, 2), __builtin_prefetch(move + j - n, 1, 2);
            if (i < s.m - 1) move[j] += ratio[j] * move[n + j];
            residual[j] = slope[j] * move[j] - IF(robust, s.foreseen[i * n + j], ZERO);
            sum += MAGNITUDE(residual[j]);
        }
        if (robust) look_down(problem->bit, s, i, slope + n);
        if (s.coarse.m) restrict_row(&s, i, residual, s.coarse.x);
    }
    *left = sum;
}

/* Most that the slowest mode is taken to need, in steps. */
static const double LONGEST_LEAP = 1e3;

/* The robust sweep's move. In the lanes that `leap`, it mixes this step with the last so that the
 * next is least (Anderson's method), which removes the few slow modes that a cluster of shorts or
 * floating lines leaves. No node goes beyond the sources, between `range[0]` and `range[1]`. */
KERNEL static void SIZED(move_robustly)(const State *state, const Bits *moving, const Bits *leap,
                                        int corrects, const Lanes *range) {
    const State s = *state;
    Lanes along = ZERO, square = ZERO;
    FOR(layer, 2) FOR(i, s.m) {
        const Index at = (layer * s.m + i) * s.n;
        Lanes *step = s.step + at;
        const Lanes *correction = s.coarse.x + layer * s.coarse.m * s.coarse.n;
        if (corrects) add_interpolated(&s, i, correction, NULL, moving, step);
        FOR(j, s.n) {
            const Lanes change = step[j] - s.last_step[at + j];
            along += change * step[j], square += change * change;
        }
    }
    const Lanes best = along / (square + TINY);
    const Lanes mix = CHOOSE(*leap & (Bits)(MAGNITUDE(best) < ZERO + LONGEST_LEAP), best, ZERO);
    const Bits mask = *moving;
    FOR(layer, 2) FOR(i, s.m) FOR(j, s.n) {
        const Index k = (layer * s.m + i) * s.n + j;
        const Lanes base = s.base[layer][layer ? j : i], step = s.step[k], before = s.x[k];
        const Lanes aim = before + (step - mix * (s.last_move[k] + (step - s.last_step[k])));
        const Lanes raised = GREATER(range[0] - base, aim), after = LESSER(range[1] - base, raised);
        s.x[k] = CHOOSE(mask, after, before), s.last_move[k] = after - before, s.last_step[k] = step;
    }
}
