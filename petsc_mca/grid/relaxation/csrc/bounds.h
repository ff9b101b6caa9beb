/* What a residual may be, for currents and voltages to be accurate. */

/* The current that enters each line of a layer at one of its ends. */
#define ENTERING(problem, s, layer, end, line)                                                     \
    ((s)->inflow[layer][end][line] -                                                               \
     ((layer) ? (problem)->bit : (problem)->word).terminal[end][line] *                            \
         (s)->x[(layer) ? ((s)->m + (end) * ((s)->m - 1)) * (s)->n + (line)                        \
                        : (line) * (s)->n + (end) * ((s)->n - 1)])

/* Set `allowed` to the norm that keeps the terminals' currents to the accuracy. */
KERNEL static void SIZED(allow_for_currents)(const Problem *problem, const State *s, Lanes *allowed) {
    *allowed = ZERO + INFINITY;
    FOR(layer, 2) FOR(end, 2) {
        Lanes largest = ZERO;
        FOR(line, layer ? s->n : s->m) {
            const Lanes current = MAGNITUDE(ENTERING(problem, s, layer, end, line));
            largest = GREATER(current, largest);
        }
        /* The true largest current is at least this one less the error. */
        const Lanes limit = largest * (problem->accuracy / (1.0 + problem->accuracy));
        FOR(lane, problem->members) if (problem->member[lane].counts[2 * layer + end]) {
            (*allowed)[lane] = fmin((*allowed)[lane], limit[lane]);
        }
    }
}

/* A device counts as this many times its resistance, as its slope may differ at the true voltage. */
static const double CAUTION = 2.0;

/* Shorten the paths of row i by its devices, if they count, and then along its word line. */
INLINE void shorten_row(const Layer word, const State *s, Index i, int by_devices) {
    const Index n = s->n;
    Lanes *w = s->ohms + i * n, *b = w + s->m * n, *device = s->voltage, *segment = s->current;
    FOR(j, n) {
        const Lanes slope = s->slope[i * n + j];
        device[j] = IF(by_devices, CAUTION / GREATER(slope, ZERO), ZERO + INFINITY);
        segment[j] = 1.0 / WORD_SEGMENT(word, i, j), w[j] = LESSER(b[j] + device[j], w[j]);
    }
    for (Index j = 1; j < n; j++) w[j] = LESSER(w[j - 1] + segment[j], w[j]);
    for (Index j = n - 1; j > 0; j--) w[j - 1] = LESSER(w[j] + segment[j], w[j - 1]);
    FOR(j, n) b[j] = LESSER(w[j] + device[j], b[j]);
}

/* No node is further off than the norm times its resistance to a source, which is at most that of
 * any one path. Set `most` to the largest such resistance; inf if some node has no simple path. */
KERNEL static void SIZED(bound_resistance)(const Problem *problem, const State *s, Lanes *most) {
    const Layer word = problem->word, bit = problem->bit;
    const Index m = s->m, n = s->n, cells = m * n;
    Lanes *b = s->ohms + cells;
    FOR(k, 2 * cells) s->ohms[k] = ZERO + INFINITY;
    FOR(end, 2) {
        FOR(i, m) {
            Lanes *node = s->ohms + i * n + end * (n - 1);
            *node = LESSER(1.0 / word.terminal[end][i], *node);
        }
        FOR(j, n) {
            Lanes *node = b + end * (m - 1) * n + j;
            *node = LESSER(1.0 / bit.terminal[end][j], *node);
        }
    }
    /* Up and down the bit lines; with floating pieces twice, for those that others hold. */
    FOR(pass, problem->is_floating ? 4 : 2) FOR(k, m) {
        const int down = pass % 2;
        const Index i = down ? k : m - 1 - k;
        if (k > 0) FOR(j, n) {
            const Lanes beyond = b[(down ? i - 1 : i + 1) * n + j];
            const Lanes through = beyond + 1.0 / BIT_SEGMENT(bit, down ? i : i + 1, j);
            b[i * n + j] = LESSER(through, b[i * n + j]);
        }
        if (problem->is_floating || pass == 0) shorten_row(word, s, i, problem->is_floating);
    }
    Lanes largest = ZERO;
    FOR(k, 2 * cells) largest = GREATER(s->ohms[k], largest);
    *most = largest;
}

/* Write the results of the lanes that are `solved`. */
KERNEL static void SIZED(deliver)(const Problem *problem, const State *s, const Bits *solved) {
    const Index m = s->m, n = s->n, cells = m * n;
    Lanes widest = ZERO;
    FOR(i, m) FOR(j, n) {
        const Lanes across = (s->base[0][i] - s->base[1][j]) + (s->x[i * n + j] - s->x[cells + i * n + j]);
        widest = GREATER(MAGNITUDE(across), widest);
    }
    Index at = 0;
    FOR(layer, 2) FOR(end, 2) FOR(line, layer ? n : m) {
        const Lanes current = (end ? -1.0 : 1.0) * ENTERING(problem, s, layer, end, line) + 0.0; /* never -0 */
        FOR(lane, problem->members) if ((*solved)[lane]) problem->member[lane].currents[at] = current[lane];
        at++;
    }
    FOR(lane, problem->members) if ((*solved)[lane]) {
        const Member *member = problem->member + lane;
        member->report[WIDEST] = widest[lane];
        if (member->deviation) FOR(k, 2 * cells) member->deviation[k] = ((double *)s->x)[k * LANES + lane];
    }
}
