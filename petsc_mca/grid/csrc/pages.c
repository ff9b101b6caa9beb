/* An allocator in the form of PETSc's, which puts large blocks on huge pages and clears them
 * lazily: work vectors that a solve never reaches then cost neither time nor memory. */
#include "kernels.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

typedef int Allocator(size_t, int, int, const char *, const char *, void **);

static Allocator *plain;

#ifdef MADV_HUGEPAGE
static int allocate(size_t size, int flag, int line, const char *function, const char *file,
                    void **result) {
    const int clear = flag & 0xff; /* an enum in older PETSc, a bool in newer */
    if (size < (size_t)1 << 22) return plain(size, clear, line, function, file, result);
    const int error = plain(size, 0, line, function, file, result);
    if (error) return error;

    const size_t page = sysconf(_SC_PAGESIZE), head = -(uintptr_t)*result % page;
    const size_t body = (size - head) / page * page;
    char *start = *result;
    madvise(start + head, body, MADV_HUGEPAGE);
    if (clear) {
        memset(start, 0, head);
        unsigned char in_memory = 0; /* a block that is used again costs less to clear than to renew */
        mincore(start + head + body / page / 2 * page, page, &in_memory);
        if (in_memory & 1 || madvise(start + head, body, MADV_DONTNEED)) memset(start + head, 0, body);
        memset(start + head + body, 0, size - head - body);
    }
    return 0;
}
#else
#define allocate plain
#endif

size_t huge_page_allocator(size_t wrapped) {
    plain = (Allocator *)wrapped;
    return (size_t)allocate;
}
