/* All merges of one rank's rows. Tiles are made as they are needed, and so are merged in cache. */
#include "merging.h"

#include <stdlib.h>

enum { DEEPEST = 128 }; /* blocks that wait for their other half: one for each halving of a side */

static double *room(Index count) { return malloc((count + 1) * sizeof(double)); }

/* Make `group` the tiles of the steps from `first` on. The very last block is the `matrix`. */
static int next_tiles(Index lanes, Index first, Index count, const Step *steps, double *matrix,
                      Tiles *group) {
    group->count = 0;
    for (Index k = first; k < count && group->count < lanes; k++) {
        const Step *step = steps + k;
        if (!step->place) continue;
        const Index lane = group->count++, p = step->front->p, r = step->front->r;
        group->row[lane] = step->row, group->column[lane] = step->column;
        group->p[lane] = p, group->r[lane] = r, group->place[lane] = step->place;
        if (!(group->values[lane] = count == 1 ? matrix : room(r * p))) return 0;
    }
    return 1;
}

int merge_all(const Front *tile, const Branches *net, const Passes *passes, Index lanes,
              Lanes *factors, Index stride, Lanes *stack, Index count, const Step *steps,
              double *matrix) {
    double *waiting[DEEPEST];
    Tiles group = {0};
    Index depth = 0, taken = 0, k = 0;
    for (; k < count; k++) {
        const Step *step = steps + k;
        const Front *front = step->front;
        if (step->place) {
            if (taken == group.count) {
                taken = 0;
                if (!next_tiles(lanes, k, count, steps, matrix, &group)) break;
                passes->factor(tile, net, &group, factors, stack);
                passes->store(tile, &group, stack);
                factors = (Lanes *)((double *)factors + stride);
            }
            waiting[depth++] = group.values[taken++];
            continue;
        }
        double *panel = step->panel ?: room(front->k * (front->k + front->p));
        double *result = k == count - 1 ? matrix : room(front->r * front->p);
        const int has_room = panel && result;
        if (has_room) merge_blocks(front, waiting[depth - 2], waiting[depth - 1], panel, result);
        if (!step->panel) free(panel);
        free(waiting[--depth]), free(waiting[depth - 1]);
        waiting[depth - 1] = result;
        if (!has_room) break;
    }
    while (taken < group.count) free(group.values[taken++]);
    FOR(level, depth) if (waiting[level] != matrix) free(waiting[level]);
    return k == count;
}
