/* Steady states of LANES circuits of one shape, by a two-grid method with line relaxation.
 * As in equations/, the unknowns are deviations from a base voltage for each line. */
#ifndef PETSC_MCA_RELAX_H
#define PETSC_MCA_RELAX_H

#include "law.h"

/* One layer, whose `lines` have `nodes` each. Terminals and segments are in siemens. */
typedef struct {
    Index lines, nodes;
    double segment;
    const Lanes *each;        /* NULL, or every segment's own, as in a Network of grid/ */
    const Lanes *terminal[2]; /* (lines): at the start and at the end */
    const double *lumped;     /* (lines): 1 if its voltage differences show no currents, else 0 */
} Layer;

/* One lane's sources and results. The edges are left, right, top and bottom. */
typedef struct {
    const double *base;   /* (m + n) */
    const double *offset; /* (2 m + 2 n): each source's voltage above its line's base */
    const double *counts; /* (4): 1 for each edge whose largest current sets the accuracy, else 0 */
    const double *range;  /* (2): the lowest and the highest source */
    double *currents;     /* (2 m + 2 n): into the lines' starts, and out of their ends */
    double *report;       /* (REPORT) */
    double *deviation;    /* (2, m, n), or NULL */
} Member;

enum {
    LEFTOVER, /* the residual's 1-norm, or NaN if it is too large */
    WIDEST,   /* the largest magnitude of a device's voltage */
    SWEEPS,
    REPORT,
};

typedef struct {
    Layer word, bit;
    const Curve *devices;
    double accuracy;
    Index spacing;    /* of the coarse grid's lines; 0 for no such grid */
    int is_floating;  /* some nodes reach a source through devices alone */
    Index members;    /* up to LANES; all or none have a `deviation`, which is then bounded too */
    Member member[MOST_LANES];
    Lanes *work;      /* of the size that `relax_room` gives */
} Problem;

Index relax_room(Index m, Index n, Index memories, Index spacing);
void relax_4(const Problem *problem), relax_8(const Problem *problem);

#endif
