/* The columns of a gate-driven array. Each is independent of the others, so the loops run across
 * them, a strip at a time, and no column's arithmetic depends on its neighbours. */
#ifndef PETSC_MCA_LADDERS_H
#define PETSC_MCA_LADDERS_H

#include "law.h"

typedef struct {
    Index m, n;
    double source_line, bit_line;    /* ohms a segment */
    const double *r_source, *r_bottom; /* (n) */
    int from_top;                    /* where the supply enters; the output leaves at the bottom */
    const double *conductance;       /* (m, n), or NULL for nonlinear `devices` */
    const Curve *devices;
    double accuracy;                 /* of each column's current, relative to itself */
    double *work;                    /* (CELL_ARRAYS * m + COLUMN_ARRAYS, the widest strip) */
    double *memory;                  /* (memories, m, n) */
} Ladders;

enum { CELL_ARRAYS = 10, COLUMN_ARRAYS = 24 };

/* Columns `first` to `first + width`, with the gates of the `count` rows in `on` switched on. */
typedef struct {
    const int64_t *on;
    Index count, first, width;
} Part;

/* Set the part's columns of the (n) `outputs`, to NaN where Newton's method fails. If `across` and
 * `currents` are not NULL, also set its cells in those (m, n). Return the Newton steps. */
Index solve_ladders(const Ladders *ladders, Part part, const double *voltage, double *outputs,
                    double *across, double *currents);

/* Of one pattern's `weights` times its outputs. */
typedef struct {
    const double *gates, *weights; /* (m) and (n) */
    double *by_gate, *by_supply;   /* likewise; added to */
    /* (m, n). For linear cells, the derivative by each conductance is added to it. For others it is
     * set to that by an extra current through each cell, and `across` to their voltages. */
    double *by_state, *across;
} Derivatives;

/* Nonlinear cells set `outputs` as above. Return a cell that is on a falling branch, or -1. */
Index differentiate_ladders(const Ladders *ladders, Part part, const int64_t *every_row,
                            const double *voltage, double *outputs, Derivatives out);

/* rails.c. `wires` is (2, m + 1, n): the source lines' and the bit lines' conductances above each
 * node, and below the last; those at the ends lead to the sources. `slopes` is (2, m, n): each
 * cell's by its source line and by minus its bit line. `x` is (2, m, n), and turns from the currents
 * that enter the nodes into their voltages. `work` is (4 m + 4, n). */
CLONED(void, solve_rails)(Index m, Index n, const double *wires, const double *slopes, int transposed,
                          double *x, double *work);

#endif
