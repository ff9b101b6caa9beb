/* The coarse correction. Each lane has the coarse crossbar of its own wires and slopes: Galerkin's
 * with linear interpolation, and with what lies off the stencil lumped onto it. That is if anything
 * too stiff, so it does not overshoot. Its elimination is that of grid/csrc/band.c, in lanes. */

/* The fine line on which coarse line k of `few` lies. */
INLINE Index point(Index k, Index few, Index lines) { return k * (lines - 1) / (few - 1); }

/* A fine line lies `weight` of the way from coarse line `lower` to the next. */
typedef struct {
    Index lower;
    double weight;
} Place;

INLINE Place place_of(Index line, Index few, Index lines) {
    const Index reached = ((line + 1) * (few - 1) - 1) / (lines - 1);
    const Index lower = reached < few - 2 ? reached : few - 2, first = point(lower, few, lines);
    return (Place){lower, (double)(line - first) / (point(lower + 1, few, lines) - first)};
}

/* Set the coarse `row` to the restriction of n values. */
INLINE void restrict_along(const Coarse *c, Index n, const Lanes *fine) {
    Lanes carry = ZERO;
    FOR(k, c->n - 1) {
        const Index first = c->interval[k].first, stop = c->interval[k].stop;
        Lanes sum = ZERO, moment = ZERO;
        for (Index j = stop - 1; j > first; j--) sum += fine[j], moment += sum;
        moment *= c->interval[k].inverse_span;
        c->row[k] = carry + (sum + fine[first] - moment), carry = moment;
    }
    c->row[c->n - 1] = carry + fine[n - 1];
}

/* Share the coarse `row` out between the two rows of `field` that fine row i lies between. */
INLINE void add_across(const State *s, Index i, Lanes *field) {
    const Coarse *c = &s->coarse;
    const Place at = place_of(i, c->m, s->m);
    Lanes *lower = field + at.lower * c->n, *upper = lower + c->n;
    FOR(k, c->n) lower[k] += (1.0 - at.weight) * c->row[k], upper[k] += at.weight * c->row[k];
}

INLINE void restrict_row(const State *s, Index i, const Lanes *fine, Lanes *field) {
    restrict_along(&s->coarse, s->n, fine);
    add_across(s, i, field);
}

/* Add to the n values of `fine` row i of the interpolated `field`, and `more` unless that is NULL;
 * in the lanes that are `wanted`. */
INLINE void add_interpolated(const State *s, Index i, const Lanes *field, const Lanes *more,
                             const Bits *wanted, Lanes *fine) {
    const Coarse *c = &s->coarse;
    const Bits mask = *wanted;
    const Place at = place_of(i, c->m, s->m);
    const Lanes *lower = field + at.lower * c->n, *upper = lower + c->n;
    Lanes next = lower[0] + at.weight * (upper[0] - lower[0]);
    FOR(k, c->n - 1) {
        const Interval interval = c->interval[k];
        Lanes value = next;
        next = lower[k + 1] + at.weight * (upper[k + 1] - lower[k + 1]);
        const Lanes rise = (next - value) * interval.inverse_span;
        for (Index j = interval.first; j < interval.stop + (k == c->n - 2); j++) {
            fine[j] += CHOOSE(mask, IF(more, more[j] + value, value), ZERO), value += rise;
        }
    }
}

/* A coarse segment is the sum of those that it spans, over the span squared. */
KERNEL static void SIZED(coarsen_wires)(const Problem *problem, const State *s) {
    const Layer word = problem->word, bit = problem->bit;
    const Coarse *c = &s->coarse;
    const Index m = s->m, n = s->n, few = c->m * c->n;
    FOR(k, c->n - 1) {
        const Index first = point(k, c->n, n), stop = point(k + 1, c->n, n);
        c->interval[k] = (Interval){first, stop, 1.0 / (stop - first)};
    }
    FOR(k, few) c->word[k] = c->bit[k] = c->terminal[k] = c->terminal[few + k] = ZERO;
    FOR(i, m) {
        FOR(k, c->n) c->row[k] = ZERO;
        c->row[0] += word.terminal[0][i], c->row[c->n - 1] += word.terminal[1][i];
        add_across(s, i, c->terminal);
        FOR(k, c->n - 1) {
            const Index first = c->interval[k].first, span = c->interval[k].stop - first;
            Lanes sum = ZERO + (word.each ? 0.0 : span * word.segment);
            if (word.each) FOR(j, span) sum += WORD_SEGMENT(word, i, first + j + 1);
            c->row[k] = sum * (1.0 / (span * span));
        }
        c->row[c->n - 1] = ZERO;
        add_across(s, i, c->word);
    }
    FOR(end, 2) {
        restrict_along(c, n, bit.terminal[end]);
        FOR(k, c->n) c->terminal[few + end * (few - c->n) + k] = c->row[k];
    }
    FOR(k, c->m - 1) {
        const Index first = point(k, c->m, m), span = point(k + 1, c->m, m) - first;
        FOR(j, n) s->shunt[j] = ZERO + (bit.each ? 0.0 : span * bit.segment);
        if (bit.each) FOR(i, span) FOR(j, n) s->shunt[j] += BIT_SEGMENT(bit, first + i + 1, j);
        restrict_along(c, n, s->shunt);
        FOR(j, c->n) c->bit[k * c->n + j] = c->row[j] * (1.0 / (span * span));
    }
}

INLINE Index band_node(const Coarse *c, Index i, Index j) {
    return 2 * (c->m < c->n ? j * c->m + i : i * c->n + j);
}

KERNEL static void SIZED(factor_coarse)(const Coarse *c) {
    const Index w = band_width(c), few = c->m * c->n;
    memset(c->band, 0, (2 * few + w) * (w + 1) * sizeof(Lanes));
    FOR(i, c->m) FOR(j, c->n) {
        const Index at = i * c->n + j;
        Lanes *word = c->band + band_node(c, i, j) * (w + 1), *bit = word + w + 1;
        word[0] = c->terminal[at], bit[0] = c->terminal[few + at], word[1] = c->device[at];
        word[band_node(c, 0, 1)] = c->word[at], bit[band_node(c, 1, 0)] = c->bit[at];
    }
    FOR(k, 2 * few) {
        Lanes *own = c->band + k * (w + 1), pivot = ZERO;
        FOR(a, w + 1) pivot += own[a];
        const Lanes inverse = CHOOSE((Bits)(pivot > ZERO), 1.0 / pivot, ZERO);
        for (Index a = 1; a <= w; a++) {
            Lanes *other = own + a * (w + 1);
            const Lanes share = own[a] * inverse;
            own[a] = share, other[0] += share * own[0];
            FOR(b, w - a) other[1 + b] += share * own[a + 1 + b];
        }
        own[0] = inverse;
    }
}

/* Turn the word lines' residual in `x` into both layers' correction, or 0 where not `wanted`. */
KERNEL static void SIZED(solve_coarse)(const Coarse *c, const Bits *wanted) {
    const Index w = band_width(c), few = c->m * c->n;
    Lanes *y = c->y;
    memset(y, 0, (2 * few + w) * sizeof(Lanes));
    FOR(i, c->m) FOR(j, c->n) y[band_node(c, i, j)] = c->x[i * c->n + j];
    FOR(k, 2 * few) {
        const Lanes *share = c->band + k * (w + 1) + 1, current = y[k];
        FOR(a, w) y[k + 1 + a] += share[a] * current;
    }
    for (Index k = 2 * few - 1; k >= 0; k--) {
        const Lanes *own = c->band + k * (w + 1);
        Lanes odd = ZERO, even = own[0] * y[k];
        for (Index a = w; a > 0; a -= 2) even += own[a] * y[k + a], odd += own[a - 1] * y[k + a - 1];
        y[k] = even + odd;
    }
    FOR(layer, 2) FOR(i, c->m) FOR(j, c->n) {
        c->x[layer * few + i * c->n + j] = CHOOSE(*wanted, y[band_node(c, i, j) + layer], ZERO);
    }
}
