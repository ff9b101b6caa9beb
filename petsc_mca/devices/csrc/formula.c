/* A recorded formula, one step at a time over a chunk of voltages. Each value carries its slope. */
#include "elementary.h"
#include "laws.h"

#include <string.h>

static const Chunk ZEROS, ONES = {[0 ... CHUNK - 1] = 1.0};

/* Within this many volts of 0, a formula's slope is taken just beside it. At 0 V itself,
 * sign(V) f(|V|) would have no slope, and V exp(-1 / |V|) none that is a number. */
static const double BESIDE_ZERO = 1e-60;
/* The slope of a root at 0 is this, and not inf, so that V sqrt(V) has one. It is also about
 * the largest number that can be squared. */
static const double STEEPEST = 1e150;
/* A divisor this large is about to overflow, and its slope may have. The quotient is then flat. */
static const double ALMOST_INFINITE = 1e280;

typedef struct {
    double value, slope;
} Dual;

/* The slope is ZEROS itself where it is known to vanish. */
typedef struct {
    const double *value, *slope;
} Register;

/* What is flat stays so, even if what it depends on has overflowed. */
INLINE double chain(double outer, double inner) { return pick(outer == 0.0, 0.0, outer * inner); }

INLINE Dual scale_of(double x) { return (Dual){x, 1.0}; }

/* These five are given the exponential that they need. */
INLINE Dual exp_of(double x, Exponential e) { return (Dual){e.exp, e.exp}; }

INLINE Dual expm1_of(double x, Exponential e) { return (Dual){e.expm1, e.exp}; }

INLINE Dual sinh_of(double x, Exponential e) {
    const double inverse = 1.0 / e.exp; /* sinh is (e - 1) (1 + 1 / e) / 2 */
    return (Dual){0.5 * copysign(e.expm1 * (1.0 + inverse), x), 0.5 * (e.exp + inverse)};
}

INLINE Dual cosh_of(double x, Exponential e) {
    const Dual sinh = sinh_of(x, e);
    return (Dual){sinh.slope, sinh.value};
}

INLINE Dual tanh_of(double x, Exponential e) {
    const double inverse = 1.0 / (1.0 + e.exp);
    return (Dual){copysign(e.expm1 * inverse, x), 4.0 * e.exp * inverse * inverse};
}

INLINE Dual log_of(double x) { return (Dual){logarithm(x), 1.0 / x}; }

INLINE Dual log1p_of(double x) { return (Dual){logarithm_1p(x), 1.0 / (1.0 + x)}; }

INLINE Dual sqrt_of(double x) {
    const double root = sqrt(x);
    return (Dual){root, pick(root == 0.0, STEEPEST, 0.5 / root)};
}

INLINE Dual arcsinh_of(double x) {
    const double size = fabs(x), root = pick(size > STEEPEST, size, sqrt(1.0 + x * x));
    const double excess = pick(size > STEEPEST, size, size * size / (1.0 + root)); /* root - 1 */
    return (Dual){copysign(logarithm_1p(size + excess), x), 1.0 / root};
}

/* These three are rare in devices, and come from the C library, one value at a time. */
INLINE Dual arctan_of(double x) { return (Dual){atan(x), 1.0 / (1.0 + x * x)}; }
INLINE Dual sin_of(double x) { return (Dual){sin(x), cos(x)}; }
INLINE Dual cos_of(double x) { return (Dual){cos(x), -sin(x)}; }

INLINE Dual absolute_of(double x) { return (Dual){fabs(x), pick(x < 0.0, -1.0, 1.0)}; }

INLINE Dual sign_of(double x) { return (Dual){pick(x > 0.0, 1.0, pick(x < 0.0, -1.0, x)), 0.0}; }

INLINE int is_whole(double x) { return (fabs(x) + 0x1p52) - 0x1p52 == fabs(x); }

INLINE Dual power_of(Dual x, Dual y) {
    const double log = logarithm(fabs(x.value));
    const double size = exponential(pick(y.value == 0.0, 0.0, y.value * log)).exp;
    const double sign = pick(is_whole(y.value), pick(is_whole(0.5 * y.value), 1.0, -1.0), NAN);
    const double value = size * pick(x.value < 0.0, sign, 1.0);
    const double at_zero = pick(y.value > 1.0, 0.0, y.value * pick(y.value == 1.0, 1.0, STEEPEST));
    const double by_base = pick(x.value == 0.0, at_zero, y.value * value / x.value);
    return (Dual){value, chain(by_base, x.slope) + chain(y.slope, chain(value, log))};
}

INLINE Dual quotient_of(Dual x, Dual y) {
    const double value = x.value / y.value, slope = (x.slope - value * y.slope) / y.value;
    return (Dual){value, pick(fabs(y.value) > ALMOST_INFINITE, 0.0, slope)};
}

INLINE Dual either(int condition, Dual one, Dual other) {
    return (Dual){pick(condition, one.value, other.value), pick(condition, one.slope, other.slope)};
}

/* As NumPy's, an extreme of NaN is NaN. */
INLINE Dual extreme(int is_first, Dual x, Dual y) {
    return either(x.value != x.value, x, either(is_first, x, y));
}

#define AT(operand) ((Dual){operand.value[k], operand.slope[k]})
#define EACH(...)                                                                                  \
    VECTOR_FOR(k, count) {                                                                         \
        const Dual result = (__VA_ARGS__);                                                         \
        value[k] = result.value, slope[k] = result.slope;                                          \
    }                                                                                              \
    break
/* factor f(u), where u = rate x, and the factor is y, or z below 0 V. */
#define FUNCTION(f_of_u)                                                                           \
    VECTOR_FOR(k, count) {                                                                         \
        const double factor = pick(v[k] >= 0.0, y.value[k], z.value[k]), u = rate[k] * x.value[k]; \
        const Dual inner = f_of_u;                                                                 \
        const double by_x = factor * rate[k] * inner.slope, dx = x.slope[k];                       \
        value[k] = factor * inner.value, slope[k] = chain(by_x, dx);                               \
    }                                                                                              \
    break
/* Three short loops take two thirds of the time of one, since the processor overlaps more values. */
#define EXPONENTIAL(f, exponent_of_u)                                                              \
    VECTOR_FOR(k, count) {                                                                         \
        const double u = rate[k] * x.value[k];                                                     \
        const Exponent parts = split_exponent(exponent_of_u);                                      \
        half[k] = parts.half, rest[k] = parts.r;                                                   \
    }                                                                                              \
    VECTOR_FOR(k, count) rest[k] = small_expm1(rest[k]);                                           \
    FUNCTION(f(u, joined(half[k], rest[k])))

/* Compute `value` and `slope`, and return where the slope is. */
INLINE const double *run_step(const Step *step, const Register *registers, Index count,
                              double *value, double *slope) {
    const Register x = registers[step->operand[0]], y = registers[step->operand[1]];
    const Register z = registers[step->operand[2]];
    const double *v = registers[0].value, *rate = registers[step->operand[3]].value;
    int is_flat = x.slope == ZEROS && y.slope == ZEROS;
    Chunk half, rest;
    switch ((Operation)step->operation) {
    case ADD: EACH((Dual){x.value[k] + y.value[k], x.slope[k] + y.slope[k]});
    case SUBTRACT: EACH((Dual){x.value[k] - y.value[k], x.slope[k] - y.slope[k]});
    case MULTIPLY:
        EACH((Dual){x.value[k] * y.value[k],
                    chain(x.slope[k], y.value[k]) + chain(y.slope[k], x.value[k])});
    case DIVIDE: EACH(quotient_of(AT(x), AT(y)));
    case POWER: EACH(power_of(AT(x), AT(y)));
    case MINIMUM: EACH(extreme(x.value[k] <= y.value[k], AT(x), AT(y)));
    case MAXIMUM: EACH(extreme(x.value[k] >= y.value[k], AT(x), AT(y)));
    case LESS:
        VECTOR_FOR(k, count) value[k] = pick(x.value[k] < y.value[k], 1.0, 0.0);
        return ZEROS;
    case LESS_EQUAL:
        VECTOR_FOR(k, count) value[k] = pick(x.value[k] <= y.value[k], 1.0, 0.0);
        return ZEROS;
    case WHERE:
        is_flat = y.slope == ZEROS && z.slope == ZEROS;
        EACH(either(x.value[k] != 0.0, AT(y), AT(z)));
    case SCALE: FUNCTION(scale_of(u));
    case EXP: EXPONENTIAL(exp_of, u);
    case EXPM1: EXPONENTIAL(expm1_of, u);
    case SINH: EXPONENTIAL(sinh_of, fabs(u));
    case COSH: EXPONENTIAL(cosh_of, fabs(u));
    case TANH: EXPONENTIAL(tanh_of, -2.0 * fabs(u));
    case LOG: FUNCTION(log_of(u));
    case LOG1P: FUNCTION(log1p_of(u));
    case SQRT: FUNCTION(sqrt_of(u));
    case ARCSINH: FUNCTION(arcsinh_of(u));
    case ARCTAN: FUNCTION(arctan_of(u));
    case SIN: FUNCTION(sin_of(u));
    case COS: FUNCTION(cos_of(u));
    case ABSOLUTE: FUNCTION(absolute_of(u));
    case SIGN: FUNCTION(sign_of(u));
    case CONSTANT:
    case STATE: break;
    }
    return is_flat ? ZEROS : slope;
}

KERNEL static void run_steps(const Law *law, Span span, const double *v, double *current,
                             double *slope) {
    const Index count = span.cells * span.width;
    Chunk room[law->registers][2];
    Register registers[law->registers];
    registers[0] = (Register){v, law->by_state ? ZEROS : ONES}, registers[1] = (Register){ONES, ZEROS};
    FOR(k, law->steps) {
        const Step *step = law->step + k;
        const int is_last = k == law->steps - 1;
        double *value = is_last ? current : room[step->result][0];
        Register result = {value, step->operation == STATE ? ONES : ZEROS};
        if (step->operation <= STATE) result.value = spread(law, step->operand[0], span, value);
        else result.slope = run_step(step, registers, count, value, is_last ? slope : room[step->result][1]);
        if (is_last && result.slope == ZEROS) memset(slope, 0, count * sizeof(double));
        registers[step->result] = result;
    }
}

KERNEL void evaluate_formula(const Law *law, Span span, const double *v, double *current,
                             double *slope) {
    run_steps(law, span, v, current, slope);
    if (!law->may_have_corner) return;
    const Index count = span.cells * span.width;
    Chunk beside, unused;
    double zeros = 0.0;
#pragma omp simd reduction(+ : zeros)
    FOR(k, count) {
        beside[k] = pick(fabs(v[k]) < BESIDE_ZERO, pick(v[k] < 0.0, -BESIDE_ZERO, BESIDE_ZERO), v[k]);
        zeros += pick(fabs(v[k]) < BESIDE_ZERO, 1.0, 0.0);
    }
    if (zeros > 0.0) run_steps(law, span, beside, unused, slope);
}
