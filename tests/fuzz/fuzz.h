/* What the fuzz targets share. Each defines fuzz_one; a broken promise aborts. */
#ifndef FUZZ_FUZZ_H
#define FUZZ_FUZZ_H

#include "proto/text.h"
#include "server/base/limits.h"

/* Small, so that short inputs reach every limit and the code for large collections. */
#define FUZZ_LIMITS                          \
    ((Limits){                               \
        .max_depth = 12,                     \
        .max_expr_size = 1024,               \
        .max_expr_depth = 16,                \
        .max_eval_steps = 20000,             \
        .max_eval_memory = (size_t)64 << 10, \
        .max_watchers = 8,                   \
        .large_collection = 2,               \
    })

/* It must give back all the memory that it takes. */
void fuzz_one(Text input);

void fuzz_require(bool holds, const char *promise);

#endif
