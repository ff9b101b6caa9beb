/* Cells with an access transistor, whose current depends on both lines' voltages. */
#ifndef PETSC_MCA_ACCESS_H
#define PETSC_MCA_ACCESS_H

#include "laws.h"

static const double THERMAL_VOLTAGE = 0.025852;
/* A table's drain axis is even in sqrt(Vds + this). */
static const double DRAIN_OFFSET = 0.02;

/* Evenly spaced knots, which have two more B-spline coefficients than that. */
typedef struct {
    Index count;
    double first, step;
} Knots;

typedef struct {
    Access access;
    int touches_word_line;
    /* For each cell. EKV has the pinch-off voltage and 2 slope beta Ut^2. A table has the place on
     * its gate axis in steps; or, unless it `blends`, the number of the cell's own plane. */
    const double *gate, *scale;
    const double *coefficient; /* of access/table.py: (planes, source + 2, drain + 2); NULL for EKV */
    int blends, is_logarithmic;
    Index planes;
    Knots source, drain;
} Channel;

/* The transistors alone, with `own` of the cells' voltages `across`. Sets the first three of `out`,
 * by the terminals on the word line's side and on the bit line's. */
void evaluate_channels(const Channel *channel, Index cells, const double *across, const double *bit,
                       const double *own, Point out);

void evaluate_access(const Access *channel, const Curve *rest, Index cells, const double *across,
                     const double *bit, double *memory, Point out);

#endif
