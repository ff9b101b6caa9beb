/* A compiled I-V curve, as the loops that use one see it. devices/csrc has the rest. */
#ifndef PETSC_MCA_LAW_H
#define PETSC_MCA_LAW_H

#include "loops.h"

/* Consecutive cells, each with `width` voltages side by side: 1, 4 or 8. */
typedef struct {
    Index first, cells, width;
    double *memory;  /* NULL, or where each series element keeps its last division of a voltage */
    Index all_cells; /* `memory` is (memories, all_cells, width), and zero at first */
    double near;     /* a series element's current may be off by its square, relatively */
} Span;

typedef struct Curve {
    void (*evaluate)(const struct Curve *, Span, const double *voltage, double *current,
                     double *slope);
    Index memories;
} Curve;

/* The operating points of cells with access transistors. */
typedef struct {
    double *current, *by_word, *by_bit; /* and its derivatives by Vw and by -Vb */
    double *inner, *share; /* the rest's voltage, and its part of a small extra one */
} Point;

/* Transistors in series with the `rest`, whose bit lines are at the voltages `bit`. `memory` is NULL,
 * or (1 + the rest's memories, cells) and zero at first. */
typedef struct Access {
    void (*evaluate)(const struct Access *, const Curve *rest, Index cells, const double *across,
                     const double *bit, double *memory, Point out);
} Access;

#endif
