/* The same for processors whose registers hold four numbers or fewer. */
#define LANES 4
/* clang 14 exports the resolvers of static kernels, so these need names of their own. */
#define factor factor_4
#define store_tiles store_tiles_4
#define reduce reduce_4
#define expand expand_4
#define differentiate differentiate_4
#include "tiles.c"
