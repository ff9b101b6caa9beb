/* A block of cells meets the rest only at its ports, the middles of the segments that leave it, and
 * is described by the conductances between them: the strict upper triangle of a matrix. Two blocks
 * merge by adding theirs and eliminating the ports that they share.
 *
 * A pivot is always taken as the sum of its node's remaining conductances. So nothing is ever
 * subtracted, and each entry is accurate relative to itself, however widely they spread. */
#ifndef PETSC_MCA_MERGING_H
#define PETSC_MCA_MERGING_H

#include "loops.h"

/* One merge. Its nodes are the `k` that it eliminates and then the `p` ports of the result. Only
 * the first `r` ports have a row: the conductances among the others are not wanted. */
typedef struct Front {
    Index k, p, r;
    const struct Front *half[2]; /* NULL for one cell, whose two nodes are its `k` */
    const int64_t *place[2];     /* each half's ports among our nodes, rising; a cell's four sides */
    Index down, across;          /* from the first half's corner to the second's, in cells */
    Index factors, nodes;        /* of this merge and all below it: entries of panels, and `k`s */
} Front;

/* One rank's rows. A cell reaches a port through half a segment, or at an edge through a terminal. */
typedef struct {
    Index m, n;
    const double *device; /* (m, n) */
    const double *word;   /* (m, n + 1): left of each cell */
    const double *bit;    /* (m + 1, n): above each cell */
} Branches;

/* Up to LANES tiles of one shape, side by side. `place` gives each port's number in the block that
 * its tile becomes, or -1 on a line beyond the array's edge. `values` belong to those blocks. */
typedef struct {
    Index count, row[MOST_LANES], column[MOST_LANES], p[MOST_LANES], r[MOST_LANES];
    const int64_t *place[MOST_LANES];
    double *values[MOST_LANES];
} Tiles;

typedef void Gemm(char *, char *, int *, int *, int *, double *, const double *, int *,
                  const double *, int *, double *, double *, int *);
typedef void Syrk(char *, char *, int *, int *, double *, const double *, int *, double *, double *,
                  int *);
typedef void Trsm(char *, char *, char *, char *, int *, int *, double *, const double *, int *,
                  double *, int *);

/* tiles.c: the merges within a tile, which are too small for BLAS */
typedef struct {
    void (*factor)(const Front *tile, const Branches *net, const Tiles *tiles, Lanes *factors,
                   Lanes *stack);
    void (*store)(const Front *tile, const Tiles *tiles, const Lanes *matrix);
    void (*reduce)(const Front *tile, const Branches *net, const Tiles *tiles, const Lanes *factors,
                   const double *rhs, Lanes *kept, Lanes *stack);
    void (*expand)(const Front *tile, const Branches *net, const Tiles *tiles, const Lanes *factors,
                   const Lanes *kept, double *x, Lanes *stack);
    void (*differentiate)(const Front *tile, const Branches *net, const Tiles *tiles,
                          const Lanes *factors, double *gradient, Lanes *stack);
} Passes;

extern const Passes passes_4, passes_8;

/* fronts.c: the merges of tiles and larger blocks. A panel is (k, k + p). */
void use_blas(Gemm *gemm, Syrk *syrk, Trsm *trsm);
CLONED(void, merge_blocks)(const Front *front, const double *first, const double *second,
                           double *panel, double *matrix);
CLONED(void, reduce_front)(const Front *front, const double *panel, const double *first,
                           const double *second, double *currents);
CLONED(void, expand_front)(const Front *front, const double *panel, double *voltages,
                           double *first, double *second);
CLONED(void, differentiate_front)(const Front *front, const double *panel,
                                  const double *derivative, double *first, double *second,
                                  double *work);

/* tree.c. A step makes a block: from the last two, or if it has a `place` from the tile at a corner. */
typedef struct {
    const Front *front;
    Index row, column;
    const int64_t *place;
    double *panel; /* NULL unless it is to be kept */
} Step;

/* Set `matrix` to the last step's, or return 0 for lack of memory. The factors of each group of
 * `lanes` tiles lie `stride` numbers after those of the one before. */
int merge_all(const Front *tile, const Branches *net, const Passes *passes, Index lanes,
              Lanes *factors, Index stride, Lanes *stack, Index count, const Step *steps,
              double *matrix);

#endif
