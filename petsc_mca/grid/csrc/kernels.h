/* Loops over the cells of one rank's rows. Arrays are row by row; a vector holds the word-line
 * nodes and then the bit-line nodes. */
#ifndef PETSC_MCA_KERNELS_H
#define PETSC_MCA_KERNELS_H

#include "loops.h"

/* Columns `start` to `stop` of a row. A pass takes a strip through all its steps while it is in the
 * first-level cache, and asks meanwhile for the same strip of the next row. The processor's own
 * prefetcher, which sees one short loop after another, reaches a third of the memory's speed. */
typedef struct {
    Index start, stop;
} Strip;

enum { STRIP = 64, CACHE_LINE = 8 };

#define FOR_STRIPS(strip, n)                                                                       \
    for (Strip strip = {0, STRIP < (n) ? STRIP : (n)}; strip.start < (n);                          \
         strip.start = strip.stop, strip.stop = strip.stop + STRIP < (n) ? strip.stop + STRIP : (n))
#define STRIP_FOR(j, strip) _Pragma("omp simd") for (Index j = strip.start; j < strip.stop; j++)

INLINE void fetch_line(const double *address) { __builtin_prefetch(address, 0, 2); }

INLINE void fetch(const double *row, Strip strip) {
    for (Index j = strip.start; j < strip.stop; j += CACHE_LINE) fetch_line(row + j);
}

/* A linear crossbar's conductances. A segment's is its own value times its line's weight. Where
 * all lines of a layer are alike, its stride is 0; otherwise each row has values of its own. */
typedef struct {
    Index m, n;                 /* this rank's rows; columns */
    const double *device;       /* (m, n) */
    const double *word_weight;  /* (m) */
    const double *word_segment; /* (n + 1) or (m, n + 1): left of each node; 0 at both ends */
    const double *bit_weight;   /* (n) or (m + 1, n) */
    const double *bit_segment;  /* (m + 1): above each node; 0 at the array's ends */
    const double *left, *right; /* (m) */
    const double *top, *bottom; /* (n); 0 where another rank has that edge */
    Index word_stride, bit_stride;
    /* NULL, or with transistors (m, n): what the cells add to the bit lines' diagonal, while
     * `device` is the word lines'. Each column of the matrix sums to 0, or each row if `transposed`. */
    const double *bit_device;
    int transposed;
} Network;

INLINE const double *bit_devices(const Network *net) { return net->bit_device ?: net->device; }

/* The currents that a volt on the other layer drives into the word lines, and into the bit lines. */
INLINE const double *into_word(const Network *net) { return net->transposed ? net->device : bit_devices(net); }
INLINE const double *into_bit(const Network *net) { return net->transposed ? bit_devices(net) : net->device; }

INLINE const double *word_segments(const Network *net, Index i) {
    return net->word_segment + i * net->word_stride;
}

/* Of the segments above row i. */
INLINE const double *bit_weights(const Network *net, Index i) {
    return net->bit_weight + i * net->bit_stride;
}

/* The factors of all word lines and of this rank's part of all bit lines. */
typedef struct {
    Network net;
    int paired;         /* each line is solved together with the nodes that it crosses */
    double *word_pivot; /* (groups, n, LANES), inverted */
    double *word_link;  /* likewise, the segment after each node; NULL if word_stride is 0 */
    double *bit_pivot;  /* (m, n), inverted */
    double *spike;      /* (m, n): response to the node above the slab; NULL in the first slab */
    double *scratch;    /* (2 LANES + 4, n) */
} Lines;

/* Linear interpolation along one axis: fine line k lies `weight[k]` of the way from coarse line
 * `lower[k]` to coarse line `lower[k] + step`. `step` is 0 if there is only one. */
typedef struct {
    Index fine, coarse, step;
    const int64_t *lower;
    const double *weight;
} Axis;

/* stencil.c */
const char *instruction_set(void);
CLONED(void, kirchhoff)(const Network *net, const double *x, const double *above,
                        const double *below, const double *word_base, const double *bit_base,
                        int currents_given, const double *rhs, double *out);
CLONED(void, device_voltages)(Index m, Index n, const double *word, const double *bit,
                              const double *word_base, const double *bit_base, double *out);
CLONED(void, guard_slopes)(Index cells, const double *voltage, const double *current,
                           const double *slope, double *out);
CLONED(void, device_sums)(const Network *net, double *row_sums, double *column_sums,
                          double *extremes);
CLONED(void, csr_columns)(Index m, Index n, int wide, void *columns);
CLONED(void, csr_values)(const Network *net, double *values);

/* csr.c. With m and n above 1, set the (m, n) `device` and the row sums at the left, right, top and
 * bottom `ends`. Tell whether the matrix is a crossbar's, with these two layers' `wires`. */
typedef struct {
    const void *starts, *columns;
    const double *values;
    int wide; /* 64-bit indices */
} Csr;
CLONED(int, read_csr)(Csr csr, Index m, Index n, const double *wires, double *device, double *ends);

/* lines.c */
CLONED(void, factor_lines)(const Lines *lines, double *chain);
CLONED(void, factor_reduced_word_lines)(const Lines *lines, const double *beyond, double *shunt);
CLONED(void, solve_chain)(Index links, Index n, const double *chain, double *ends, double *scratch);
CLONED(void, solve_word_lines)(const Lines *lines, const double *rhs, double *x);
CLONED(void, bit_lines_down)(const Lines *lines, const double *word, int solve_word,
                             const double *bit_rhs, double *u, double *ends);
CLONED(void, bit_lines_up)(const Lines *lines, const double *ends, double *u,
                           const double *word_rhs, double *word);
CLONED(void, bit_lines_up_restrict)(const Lines *lines, const double *ends, const double *u,
                                    const double *before, const Axis *rows, double *half);
CLONED(void, bit_lines_down_correct)(const Lines *lines, const Axis *rows, const double *half,
                                     double *u, double *ends);
CLONED(void, relax_rows)(const Lines *lines, Index first, const double *rhs, double *x,
                         const double *above, const double *below);
CLONED(void, relax_columns_down)(const Lines *lines, const double *rhs, const double *x, double *u,
                                 double *ends);
CLONED(void, relax_columns_up)(const Lines *lines, Index first, const double *rhs, double *x,
                               double *u, const double *ends);

/* transfer.c */
CLONED(void, restrict_rows)(const Axis *rows, Index n, const double *fine, double *half);
CLONED(void, interpolate_rows)(const Axis *rows, Index n, const double *half, double *fine);
CLONED(void, restrict_columns)(const Axis *columns, Index m, const double *half, double *coarse);
CLONED(void, interpolate_columns)(const Axis *columns, Index m, const double *coarse, double *half);

/* paths.c. A segment at an edge includes its terminal. */
typedef struct {
    Index m, n;
    const double *device, *word, *bit; /* (m, n); (m, n + 1), left of each; (m + 1, n), above each */
} Segments;
Index sum_paths(const Segments *net, double accuracy, Index most, double *matrix);

/* pages.c */
size_t huge_page_allocator(size_t wrapped);

/* band.c */
CLONED(void, factor_band)(const Network *net, double *band);
CLONED(void, factor_two_bands)(const Network *net, double *down, double *up);
CLONED(void, solve_band)(Index m, Index n, const double *down, const double *up, const double *rhs,
                         double *x, double *y);

#endif
