/* exp and log without branches or calls, so that a loop over them is vectorised on any processor.
 * The C library's vector versions exist only on some, and only with -ffast-math. */
#include "loops.h"

#include <float.h>
#include <math.h>

typedef union {
    double real;
    uint64_t bits;
} Word;

static const double LN2_HIGH = 0x1.62e42fee00000p-1, LN2_LOW = 0x1.a39ef35793c76p-33;
static const double ROUNDER = 0x1.8p52; /* adding it leaves the nearest integer in the last bits */

/* As ?: but with both values loaded, which processors without masks need. */
INLINE double pick(int condition, double one, double other) { return condition ? one : other; }

typedef struct {
    double exp, expm1;
} Exponential;

/* exp(x) = 2 half exp(r), with |r| < 0.35. Below 1e-307 it is 0. */
typedef struct {
    double half, r;
} Exponent;

INLINE Exponent split_exponent(double x) {
    x = x < -708.0 ? -709.0 : x;
    x = x > 710.0 ? 710.0 : x;
    const Word rounded = {x * 0x1.71547652b82fep0 + ROUNDER};
    const double k = rounded.real - ROUNDER;
    const Word power = {.bits = (rounded.bits + 1022) << 52}; /* 2^(k - 1), as k reaches 1024 */
    return (Exponent){x < -708.0 ? 0.0 : power.real, (x - k * LN2_HIGH) - k * LN2_LOW};
}

/* exp(r) - 1, by Taylor's series in even and odd terms. */
INLINE double small_expm1(double r) {
    const double s = r * r;
    double even = 1.0 / 479001600, odd = 1.0 / 6227020800;
    even = even * s + 1.0 / 3628800, odd = odd * s + 1.0 / 39916800;
    even = even * s + 1.0 / 40320, odd = odd * s + 1.0 / 362880;
    even = even * s + 1.0 / 720, odd = odd * s + 1.0 / 5040;
    even = even * s + 1.0 / 24, odd = odd * s + 1.0 / 120;
    even = even * s + 1.0 / 2, odd = odd * s + 1.0 / 6;
    return r + s * (even + r * odd);
}

INLINE Exponential joined(double half, double rest) {
    return (Exponential){2.0 * (half * rest + half), 2.0 * (half * rest + (half - 0.5))};
}

/* Both to about a unit in the last place. */
INLINE Exponential exponential(double x) {
    const Exponent parts = split_exponent(x);
    return joined(parts.half, small_expm1(parts.r));
}

/* |x| = 2^exponent (1 + z) / (1 - z), with |z| < 0.172. The logarithm of that ratio is 2 atanh z. */
typedef struct {
    double exponent, z;
} Reduced;

INLINE Reduced reduced(double x) {
    const Word whole = {fabs(x)}, root = {0x1.6a09e667f3bcdp-1}, one = {1.0};
    const uint64_t exponent = (whole.bits + (one.bits - root.bits)) >> 52;
    const Word mantissa = {.bits = whole.bits - (exponent << 52) + one.bits}; /* near 1 */
    const Word counted = {.bits = exponent | ((Word){0x1p52}).bits};
    return (Reduced){counted.real - (0x1p52 + 1023), (mantissa.real - 1.0) / (mantissa.real + 1.0)};
}

/* log |x| to 1e-6 of itself, which is all that a Newton step needs; ±709 for inf and 0. */
INLINE double rough_log(double x) {
    const Reduced parts = reduced(x);
    const double z = parts.z, s = z * z;
    const double series = z * (2.0 + s * (2.0 / 3 + s * (2.0 / 5 + s * (2.0 / 7))));
    return pick(x == x, parts.exponent * (LN2_HIGH + LN2_LOW) + series, x);
}

/* To about two units in the last place. */
INLINE double logarithm(double x) {
    const Reduced parts = reduced(pick(x < DBL_MIN, x * 0x1p54, x));
    const double k = parts.exponent - pick(x < DBL_MIN, 54.0, 0.0), z = parts.z, s = z * z;
    double series = 2.0 / 21;
    series = series * s + 2.0 / 19, series = series * s + 2.0 / 17, series = series * s + 2.0 / 15;
    series = series * s + 2.0 / 13, series = series * s + 2.0 / 11, series = series * s + 2.0 / 9;
    series = series * s + 2.0 / 7, series = series * s + 2.0 / 5, series = series * s + 2.0 / 3;
    const double usual = k * LN2_HIGH + (2.0 * z + (z * s * series + k * LN2_LOW));
    return pick(x > 0.0, pick(x < INFINITY, usual, x), pick(x == 0.0, -INFINITY, NAN));
}

/* log(1 + x), with what rounding takes from that sum put back. */
INLINE double logarithm_1p(double x) {
    const double sum = 1.0 + x, lost = (x - (sum - 1.0)) / sum;
    return logarithm(sum) + pick(lost == lost, lost, 0.0);
}
