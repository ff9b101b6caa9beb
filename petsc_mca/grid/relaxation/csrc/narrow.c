/* The same for processors whose registers hold four numbers or fewer. */
#define LANES 4
#include "relax.c"

Index relax_room(Index m, Index n, Index memories, Index spacing) {
    State state;
    return lay_out(&state, NULL, m, n, memories, spacing);
}
