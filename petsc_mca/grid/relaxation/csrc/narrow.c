/* The same for processors whose registers hold four numbers or fewer. */
#define LANES 4
#include "relax.c"
