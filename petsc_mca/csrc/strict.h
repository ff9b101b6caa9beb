/* Known values that show whether a module was compiled to the rules of IEEE arithmetic. */
#ifndef PETSC_MCA_STRICT_H
#define PETSC_MCA_STRICT_H

#include <math.h>

static int arithmetic_is_strict(void) {
    volatile double given[] = {2.5, 1e308, 49.0}; /* so that the answers come at run time */
    const double x = given[0], huge = given[1] * given[1], undefined = huge - huge;
    const int keeps_order = (x + 0x1.8p52) - 0x1.8p52 == 2.0;
    const int divides = given[2] / 49.0 == 1.0; /* 49 * (1 / 49) is less */
    const int has_double_constants = 0.1 != (float)0.1;
    return keeps_order && divides && has_double_constants && isinf(huge) && isnan(undefined);
}

#endif
