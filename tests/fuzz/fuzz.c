#include "tests/fuzz/fuzz.h"

#include "proto/mem.h"

#include <stdio.h>
#include <stdlib.h>

void fuzz_require(bool holds, const char *promise)
{
    if (!holds) {
        fprintf(stderr, "broken promise: %s\n", promise);
        abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    size_t before = mem_used();
    fuzz_one((Text){(const char *)data, size});
    fuzz_require(mem_used() == before, "all memory is given back");
    return 0;
}
