#include "server/base/system.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

int64_t system_wall_ms(void)
{
    return read_clock(CLOCK_REALTIME) / 1000000;
}

int64_t system_steady_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

uint64_t system_random(void)
{
    uint64_t bits;
    if (getentropy(&bits, sizeof(bits)) != 0) {
        perror("getentropy");
        abort();
    }
    return bits;
}

void system_random_id(char id[SYSTEM_ID_SIZE])
{
    snprintf(id, SYSTEM_ID_SIZE, "%016" PRIx64, system_random());
}
