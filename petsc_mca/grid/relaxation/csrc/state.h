/* What the passes of relax.c share. Arrays of nodes are (2, m, n): word lines, then bit lines. */
#include "relax.h"

#include <math.h>
#include <string.h>

typedef int64_t Bits __attribute__((vector_size(sizeof(Lanes)), aligned(8), may_alias));
/* As ?: on a scalar, which GCC takes only for vectors of the very same type. */
typedef double Plain __attribute__((vector_size(sizeof(Lanes))));
#define IF(condition, one, other) ((condition) ? (Plain)(one) : (Plain)(other))
#define MAGNITUDE(values) ((Lanes)((Bits)(values) & INT64_MAX))
#define CHOOSE(mask, one, other) ((Lanes)(((Bits)(one) & (mask)) | ((Bits)(other) & ~(mask))))
/* Of a NaN, these give the second. */
#define LESSER(one, other) CHOOSE((Bits)((one) < (other)), one, other)
#define GREATER(one, other) CHOOSE((Bits)((one) > (other)), one, other)

static const Lanes ZERO;
static const double TINY = 1e-300; /* keeps a line that touches nothing at zero */

/* What a sweep keeps for each column. */
typedef struct {
    Lanes solved, ratio;  /* this row's word line, eliminated */
    Lanes ground, inflow; /* what the eliminated rows above pass on to the bit line */
    Lanes residual;       /* the bit line's so far: in magnitude, or with their signs if lumped */
} Column;

/* The columns from one coarse line up to the next. */
typedef struct {
    Index first, stop;
    double inverse_span;
} Interval;

/* A crossbar of fewer lines, each a bundle of its neighbours. */
typedef struct {
    Index m, n;
    Interval *interval; /* (n - 1) */
    Lanes *word, *bit;  /* (m, n): the segment after each node */
    Lanes *terminal;    /* (2, m, n) */
    Lanes *device;      /* (m, n) */
    Lanes *band, *y;    /* its factors, and a solve's scratch */
    Lanes *x;           /* (2, m, n): a residual, and then its correction */
    Lanes *row;         /* (n), scratch */
    int is_factored;
} Coarse;

typedef struct {
    Index m, n;
    Lanes *base[2], *inflow[2][2]; /* by layer and end; from a source, were its line at its base */
    Lanes *x, *step;               /* nodes */
    Lanes *ratio, *slope;          /* cells: the bit lines' factors, and the devices' */
    Lanes *memory;
    Lanes *voltage, *current, *shunt, *carried; /* (n): of one row */
    Column *columns;
    Coarse coarse;
    /* For the robust sweep alone. */
    Lanes *below;     /* cells: a bit line's conductance downwards from each node */
    Lanes *foreseen;  /* cells: the change of a device's current that its word line has allowed for */
    Lanes *last_step, *last_move; /* nodes */
    Lanes *ohms;                  /* nodes: at least their resistance to a source */
} State;

INLINE Index coarse_lines(Index lines, Index spacing) {
    return spacing ? (lines + spacing - 2) / spacing + 1 : 0;
}

INLINE Index band_width(const Coarse *coarse) {
    return 2 * (coarse->m < coarse->n ? coarse->m : coarse->n);
}

/* Hand out `work`, and return how much that takes. What is seldom used comes last, untouched. */
static Index lay_out(State *s, Lanes *work, Index m, Index n, Index memories, Index spacing) {
    Coarse *c = &s->coarse;
    *s = (State){m, n, .coarse = {coarse_lines(m, spacing), coarse_lines(n, spacing)}};
    const Index cells = m * n, few = c->m * c->n, width = band_width(c);
    Lanes *columns, *intervals;
    const struct {
        Lanes **array;
        Index size;
    } parts[] = {
        {&s->base[0], m}, {&s->base[1], n}, {&s->inflow[0][0], m}, {&s->inflow[0][1], m},
        {&s->inflow[1][0], n}, {&s->inflow[1][1], n}, {&s->voltage, n}, {&s->current, n},
        {&s->shunt, n}, {&s->carried, n}, {&columns, n * (Index)(sizeof(Column) / sizeof(Lanes))},
        {&c->word, few}, {&c->bit, few}, {&c->terminal, 2 * few}, {&c->device, few},
        {&c->band, (2 * few + width) * (width + 1)}, {&c->y, 2 * few + width}, {&c->x, 2 * few},
        {&c->row, c->n}, {&intervals, c->n},
        {&s->x, 2 * cells}, {&s->step, 2 * cells}, {&s->ratio, cells},
        {&s->slope, cells}, {&s->memory, memories * cells}, {&s->below, cells},
        {&s->foreseen, cells}, {&s->last_step, 2 * cells}, {&s->last_move, 2 * cells},
        {&s->ohms, 2 * cells},
    };
    enum { STAGGER = 10 }; /* or arrays of 2^k cells would share the same lines of the cache */
    Index used = 0;
    FOR(k, (Index)(sizeof parts / sizeof *parts)) {
        *parts[k].array = work ? work + used : NULL;
        used += parts[k].size + parts[k].size % 2 + STAGGER;
    }
    s->columns = (Column *)columns, c->interval = (Interval *)intervals;
    return used;
}

/* The segment left of word-line node (i, j), and that above bit-line node (i, j). */
#define WORD_SEGMENT(word, i, j) \
    IF((word).each, (word).each[(i) * ((word).nodes + 1) + (j)], ZERO + (word).segment)
#define BIT_SEGMENT(bit, i, j) \
    IF((bit).each, (bit).each[(i) * (bit).lines + (j)], ZERO + (bit).segment)
