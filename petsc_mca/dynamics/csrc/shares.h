/* Between the states of a model and the shares of their range that TS advances. NumPy would take
 * longer over these few steps than a small circuit takes to solve. */
#include "loops.h"

#include <math.h>

INLINE double within(double value, double least, double most) {
    return value < least ? least : value > most ? most : value;
}

/* Set `kept` to the `shares` within 0 to 1, and `states` to those. */
KERNEL static void place_states(Index count, const double *shares, double low, double high,
                                double *kept, double *states) {
    VECTOR_FOR(k, count) {
        kept[k] = within(shares[k], 0.0, 1.0);
        states[k] = within(low + (high - low) * kept[k], low, high);
    }
}

/* Tell whether the `shares`, within 0 to 1, differ from the `known` ones by more than rounding. */
KERNEL static int shares_differ(Index count, const double *shares, const double *known) {
    FOR(k, count) if (fabs(within(shares[k], 0.0, 1.0) - known[k]) > 1e-15 * known[k]) return 1;
    return 0;
}

/* A state that is `held` at its lower end has -1 there, and one at its upper end 1. */
KERNEL static void find_speeds(Index count, const double *rates, double span, double fastest,
                               const double *held, double *speeds) {
    VECTOR_FOR(k, count) {
        const double speed = within(rates[k] * (1.0 / span), -fastest, fastest);
        speeds[k] = speed * held[k] > 0.0 ? 0.0 : speed;
    }
}
