/* Steady states of LANES circuits with the same wires, by relaxing word lines and bit lines in turn.
 * As in equations/, the unknowns are deviations from a base voltage for each line. */
#ifndef PETSC_MCA_RELAX_H
#define PETSC_MCA_RELAX_H

#include "law.h"

/* One layer, whose `lines` have `nodes` each. Terminals and segments are in siemens. */
typedef struct {
    Index lines, nodes;
    double segment;
    const double *each;        /* NULL, or every segment's own, as in a Network of grid/ */
    const double *terminal[2]; /* (lines): at the start and at the end */
    const double *lumped;      /* (lines): 1 if its voltage differences show no currents, else 0 */
    const Lanes *base;         /* (lines) */
    const Lanes *inflow[2];    /* (lines): from each source, were the line at its base */
    Lanes *current[2];         /* (lines), the result: into the start, and out of the end */
} Layer;

typedef struct {
    Layer word, bit;
    const Curve *devices;
    Lanes *x;            /* (2, m, n), the result */
    Lanes *work;         /* (2 + memories, m, n), and then (WORK_ROWS, n) */
    const Lanes *counts; /* (4): 1 for each edge whose largest current sets the accuracy, else 0 */
    double accuracy;
    Index most_sweeps;
    Lanes *leftover;     /* the result: the residual's 1-norm, or NaN if it is too large */
    Lanes *widest;       /* the result: the largest magnitude of a device's voltage */
} Problem;

enum { WORK_ROWS = 8 };

/* Return the number of sweeps. */
Index relax_4(const Problem *problem), relax_8(const Problem *problem);

#endif
