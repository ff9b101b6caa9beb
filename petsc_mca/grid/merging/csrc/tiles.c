/* The merges within tiles, for LANES tiles at once.
 *
 * A factored panel keeps each node's conductances to the later ones, and its inverted pivot on the
 * diagonal. The factors of a merge follow those of its two halves, and so do its `kept` currents.
 * A tile that overhangs the array is filled with open cells, through which the lines run on. */
#include "merging.h"

#include <string.h>

static const double THROUGH = 1e100;

typedef struct {
    const Branches *net;
    const Tiles *tiles;
} Where;

#define SECOND(front, i, j) (front)->half[1], (i) + (front)->down, (j) + (front)->across

INLINE Index own_factors(const Front *front) {
    return front->factors - front->k * (front->k + front->p);
}

/* The number of cell (i, j) of a lane's tile in the array, or -1 beyond it. */
INLINE Index cell_at(const Where *at, Index lane, Index i, Index j) {
    if (lane >= at->tiles->count) return -1;
    i += at->tiles->row[lane], j += at->tiles->column[lane];
    return i < at->net->m && j < at->net->n ? i * at->net->n + j : -1;
}

INLINE void load_cell(const Front *front, const Where *at, Index i, Index j, Lanes *panel) {
    const Branches *net = at->net;
    const int64_t *side = front->place[0];
    double(*word)[LANES] = (double(*)[LANES])panel, (*bit)[LANES] = word + 6;
    FOR(lane, at->tiles->count) {
        const Index row = at->tiles->row[lane] + i, column = at->tiles->column[lane] + j;
        const Index cell = row * net->n + column;
        if (row < net->m && column < net->n) {
            word[1][lane] = net->device[cell];
            word[side[0]][lane] = net->word[cell + row];
            word[side[1]][lane] = net->word[cell + row + 1];
            bit[side[2]][lane] = net->bit[cell];
            bit[side[3]][lane] = net->bit[cell + net->n];
        } else {
            word[side[0]][lane] = word[side[1]][lane] = row < net->m ? THROUGH : 0.0;
            bit[side[2]][lane] = bit[side[3]][lane] = column < net->n ? THROUGH : 0.0;
        }
    }
}

INLINE void eliminate(Index k, Index f, Lanes *panel) {
    FOR(a, k) {
        Lanes *row = panel + a * f, pivot = {0};
        for (Index b = a + 1; b < f; b++) pivot += row[b];
        row[a] = pivot;
        double *inverse = (double *)(row + a);
        VECTOR_FOR(lane, LANES) inverse[lane] = invert(inverse[lane]);
        for (Index c = a + 1; c < k; c++) {
            const Lanes share = row[c] * row[a];
            for (Index b = c + 1; b < f; b++) panel[c * f + b] += share * row[b];
        }
    }
}

/* Set `matrix` to the paths between ports through the eliminated nodes, two rows at a time. */
INLINE void connect_ports(Index k, Index p, const Lanes *panel, Lanes *matrix) {
    const Index f = k + p;
    Lanes share[2][k];
    for (Index a = 0; a < p; a += 2) { /* ports come in pairs */
        FOR(c, k) FOR(s, 2) share[s][c] = panel[c * f + k + a + s] * panel[c * f + c];
        for (Index b = a; b < p; b += 2) {
            Lanes sum[2][2] = {{{0}}};
            FOR(c, k) FOR(s, 2) FOR(t, 2) sum[s][t] += share[s][c] * panel[c * f + k + b + t];
            FOR(s, 2) FOR(t, 2) matrix[(a + s) * p + b + t] = sum[s][t];
        }
    }
}

/* The result, (p, p), is at the start of `stack`. */
KERNEL static void factor(const Front *front, Index i, Index j, const Where *at, Lanes *factors,
                          Lanes *stack) {
    const Index k = front->k, p = front->p, f = k + p;
    Lanes *panel = factors + own_factors(front);
    if (!front->half[0]) {
        FOR(a, 2 * 6) panel[a] = (Lanes){0};
        load_cell(front, at, i, j, panel);
        eliminate(2, 6, panel);
        connect_ports(2, 4, panel, stack);
        return;
    }
    Lanes *halves[2] = {stack + p * p, stack + p * p + front->half[0]->p * front->half[0]->p};
    factor(front->half[0], i, j, at, factors, halves[0]);
    factor(SECOND(front, i, j), at, factors + front->half[0]->factors, halves[1]);
    FOR(a, k) FOR(b, k) panel[a * f + b] = (Lanes){0};
    FOR(which, 2) { /* each port belongs to one half, and the shared nodes to both */
        const Index ports = front->half[which]->p;
        const int64_t *place = front->place[which];
        FOR(a, k) {
            const Lanes *row = halves[which] + a * ports;
            for (Index b = a + 1; b < k; b++) panel[a * f + b] += row[b];
            for (Index b = k; b < ports; b++) panel[a * f + place[b]] = row[b];
        }
    }
    eliminate(k, f, panel);
    connect_ports(k, p, panel, stack);
    FOR(which, 2) {
        const Index ports = front->half[which]->p;
        const int64_t *place = front->place[which];
        for (Index a = k; a < ports; a++) {
            Lanes *row = stack + (place[a] - k) * p;
            for (Index b = a + 1; b < ports; b++) row[place[b] - k] += halves[which][a * ports + b];
        }
    }
}

static void factor_tiles(const Front *tile, const Branches *net, const Tiles *tiles, Lanes *factors,
                         Lanes *stack) {
    factor(tile, 0, 0, &(Where){net, tiles}, factors, stack);
}

/* Give each block its tile's matrix. Ports at a grounded edge all become its one ground. */
KERNEL static void store_tiles(const Front *tile, const Tiles *tiles, const Lanes *matrix) {
    FOR(lane, tiles->count) {
        memset(tiles->values[lane], 0, tiles->r[lane] * tiles->p[lane] * sizeof(double));
    }
    FOR(a, tile->p) FOR(lane, tiles->count) {
        const Index p = tiles->p[lane], r = tiles->r[lane], x = tiles->place[lane][a];
        const double *row = (const double *)(matrix + a * tile->p) + lane;
        for (Index b = a + 1; x >= 0 && b < tile->p; b++) {
            const Index y = tiles->place[lane][b], low = x < y ? x : y, high = x < y ? y : x;
            if (low >= 0 && low < r) tiles->values[lane][low * p + high] += row[b * LANES];
        }
    }
}

/* The nodes' currents are at the start of `stack`. */
KERNEL static void reduce(const Front *front, Index i, Index j, const Where *at,
                          const Lanes *factors, const double *rhs, Lanes *kept, Lanes *stack) {
    const Index k = front->k, f = k + front->p;
    FOR(a, f) stack[a] = (Lanes){0};
    if (!front->half[0]) {
        FOR(lane, LANES) {
            const Index cell = cell_at(at, lane, i, j);
            if (cell >= 0) FOR(a, 2) stack[a][lane] = rhs[a * at->net->m * at->net->n + cell];
        }
    } else {
        const Front *first = front->half[0], *second = front->half[1];
        reduce(first, i, j, at, factors, rhs, kept, stack + f);
        FOR(b, first->p) stack[front->place[0][b]] += stack[f + first->k + b];
        reduce(SECOND(front, i, j), at, factors + first->factors, rhs, kept + first->nodes, stack + f);
        FOR(b, second->p) stack[front->place[1][b]] += stack[f + second->k + b];
    }
    FOR(a, k) {
        const Lanes *row = factors + own_factors(front) + a * f;
        const Lanes y = kept[front->nodes - k + a] = stack[a] * row[a];
        for (Index b = a + 1; b < f; b++) stack[b] += row[b] * y;
    }
}

static void reduce_tiles(const Front *tile, const Branches *net, const Tiles *tiles, const Lanes *factors,
                         const double *rhs, Lanes *kept, Lanes *stack) {
    reduce(tile, 0, 0, &(Where){net, tiles}, factors, rhs, kept, stack);
    FOR(lane, tiles->count) {
        const int64_t *place = tiles->place[lane];
        memset(tiles->values[lane], 0, tiles->p[lane] * sizeof(double));
        FOR(b, tile->p) if (place[b] >= 0) tiles->values[lane][place[b]] += stack[tile->k + b][lane];
    }
}

/* The ports' voltages are on `stack`, after room for the eliminated nodes'. */
KERNEL static void expand(const Front *front, Index i, Index j, const Where *at,
                          const Lanes *factors, const Lanes *kept, double *x, Lanes *stack) {
    const Index k = front->k, f = k + front->p;
    for (Index a = k - 1; a >= 0; a--) {
        const Lanes *row = factors + own_factors(front) + a * f;
        Lanes sum = {0};
        for (Index b = f - 1; b > a; b--) sum += row[b] * stack[b];
        stack[a] = kept[front->nodes - k + a] + sum * row[a];
    }
    if (!front->half[0]) {
        FOR(lane, LANES) {
            const Index cell = cell_at(at, lane, i, j);
            if (cell >= 0) FOR(a, 2) x[a * at->net->m * at->net->n + cell] = stack[a][lane];
        }
        return;
    }
    const Front *first = front->half[0], *second = front->half[1];
    FOR(b, first->p) stack[f + first->k + b] = stack[front->place[0][b]];
    expand(first, i, j, at, factors, kept, x, stack + f);
    FOR(b, second->p) stack[f + second->k + b] = stack[front->place[1][b]];
    expand(SECOND(front, i, j), at, factors + first->factors, kept + first->nodes, x, stack + f);
}

static void expand_tiles(const Front *tile, const Branches *net, const Tiles *tiles, const Lanes *factors,
                         const Lanes *kept, double *x, Lanes *stack) {
    FOR(b, tile->p) FOR(lane, LANES) {
        const Index port = lane < tiles->count ? tiles->place[lane][b] : -1;
        stack[tile->k + b][lane] = port < 0 ? 0.0 : tiles->values[lane][port];
    }
    expand(tile, 0, 0, &(Where){net, tiles}, factors, kept, x, stack);
}

/* `c`, on the stack, is the derivative by the matrix of all the front's nodes. That by its ports' is
 * filled in. An eliminated node's voltage is a mean of the later ones', and so is its row. */
KERNEL static void differentiate(const Front *front, Index i, Index j, const Where *at,
                                 const Lanes *factors, double *gradient, Lanes *c) {
    const Index k = front->k, f = k + front->p;
    for (Index a = k - 1; a >= 0; a--) {
        const Lanes *row = factors + own_factors(front) + a * f;
        Lanes *own = c + a * f, diagonal = {0};
        for (Index b = a + 1; b < f; b++) own[b] = (Lanes){0};
        for (Index later = a + 1; later < f; later++) {
            const Lanes share = row[later] * row[a];
            for (Index b = a + 1; b < f; b++) own[b] += share * c[later * f + b];
        }
        for (Index b = a + 1; b < f; b++) c[b * f + a] = own[b], diagonal += row[b] * own[b];
        own[a] = diagonal * row[a];
    }
    if (!front->half[0]) {
        const Lanes by_device = (c[0] - c[1]) + (c[f + 1] - c[1]);
        FOR(lane, LANES) {
            const Index cell = cell_at(at, lane, i, j);
            if (cell >= 0) gradient[cell] = by_device[lane];
        }
        return;
    }
    FOR(which, 2) {
        const Front *half = front->half[which];
        const int64_t *place = front->place[which];
        const Index width = half->k + half->p;
        Lanes *ports = c + f * f + half->k * (width + 1);
        FOR(a, half->p) FOR(b, half->p) ports[a * width + b] = c[place[a] * f + place[b]];
        differentiate(half, i + which * front->down, j + which * front->across, at,
                      factors + which * front->half[0]->factors, gradient, c + f * f);
    }
}

static void differentiate_tiles(const Front *tile, const Branches *net, const Tiles *tiles,
                                const Lanes *factors, double *gradient, Lanes *stack) {
    const Index k = tile->k, f = k + tile->p;
    FOR(a, tile->p) FOR(lane, LANES) {
        const Index x = lane < tiles->count ? tiles->place[lane][a] : -1;
        FOR(b, tile->p) {
            const Index y = x < 0 ? -1 : tiles->place[lane][b];
            const Index low = x < y ? x : y, high = x < y ? y : x;
            const int is_known = low >= 0 && low < tiles->r[lane];
            stack[(k + a) * f + k + b][lane] =
                is_known ? tiles->values[lane][low * tiles->p[lane] + high] : 0.0;
        }
    }
    differentiate(tile, 0, 0, &(Where){net, tiles}, factors, gradient, stack);
}

const Passes SIZED(passes) = {factor_tiles, store_tiles, reduce_tiles, expand_tiles,
                              differentiate_tiles};
