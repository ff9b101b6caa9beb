/* One whole circuit, followed from instant to instant as its states and sources change. As in
 * equations/, the unknowns are deviations from a base voltage for each line. */
#ifndef PETSC_MCA_TRACKING_H
#define PETSC_MCA_TRACKING_H

#include "kernels.h"
#include "law.h"

/* The Jacobian and its preconditioner: the cycle of pc/levels.py for weak devices, with one coarse
 * grid; or, without that grid, the whole circuit's band. With transistors, each array of slopes has
 * the bit lines' after the word lines'. */
typedef struct {
    Network stencil; /* without ideal wires; its devices are `slope` */
    Lines lines;     /* its devices are `factored` */
    Network coarse;  /* its devices are `coarse_device`; m is 0 if there is none */
    Axis rows, columns;
    double *slope, *factored, *coarse_device;
    double *line_slopes; /* (m + n): `factored`, summed along each line */
    double *band, *upper_band, *band_scratch, *half, *coarse_x, *chain, *zeros;
    double *z, *p, *q; /* nodes */
    double path;       /* ohms: from any node of the better layer to a source, at most; or inf */
    int is_factored;
    double drift;       /* of the slopes since then, relatively */
    double stiffness;   /* how many times a device may outweigh the wires that hold it */
    double contraction; /* of late, from one step of the conjugate gradients to the next */
} Linear;

/* linear.c. Both return 0 where they cannot vouch for a result. */
CLONED(int, renew_factors)(Linear *linear);
/* Set `step` to the voltages that draw the currents `r`, which it spoils, and `size` to the largest.
 * They are within `allowed` volts, or within the `share` of their size. */
CLONED(int, solve_linear)(Linear *linear, double *r, double allowed, double share, double *step,
                          double *size);

enum { HISTORY = 3 };

typedef struct {
    Linear linear;
    const Curve *curve, *rate;
    const Access *access; /* NULL, or the transistors, which `curve` and `rate` then leave out */
    double *bit, *inner;  /* (m, n) and (2, m, n), for those */
    double *curve_memory, *rate_memory;
    double accuracy;  /* of each node's voltage, as a share of the sources' span */
    int is_pinned;    /* every line has its source's voltage */
    Index open_cells; /* with more, a line might lose its way to a source */
    double *corners;  /* (2, 2 m + 2 n): the sources at both ends of the interval */
    double *source, *base;      /* (2 m + 2 n) and (m + n), at present */
    double *current, *drawn;    /* (m, n); and summed along each line */
    double *x, *residual, *step; /* nodes */
    Index known;                /* earlier solutions, the latest first */
    double *earlier[HISTORY], earlier_share[HISTORY];
    double bend; /* a Newton step leaves at most this times its square, in spans */
    double power;
} Tracker;

/* tracking.c. Solve the circuit at this `share` of the interval. Set the cells' voltages, their
 * states' rates, the (n) outputs and `power`; or return 0 and leave it to a more careful solver. */
CLONED(int, track)(Tracker *tracker, double share, double *across, double *rates, double *outputs);
/* Take another solver's (2, m, n) node `voltages` for the latest solution. */
void adopt_voltages(Tracker *tracker, double share, const double *voltages);
/* `bit` is NULL, or the bit lines' voltages, at which transistors take their part of `across`. */
void evaluate_rates(const Tracker *tracker, const double *across, const double *bit, double *rates);

#endif
