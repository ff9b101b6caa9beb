/* The same for processors whose registers hold four numbers or fewer. */
#define LANES 4
/* clang 14 exports the resolvers of static kernels, so these need names of their own. */
#define sweep sweep_4
#define measure_edges measure_edges_4
#define measure_widest measure_widest_4
#include "relax.c"
