/* Clocks, the measured phase, and the figures, which go to standard output as NAME=NUMBER lines. */
#ifndef LOAD_METER_H
#define LOAD_METER_H

#include "tests/bench/load/client.h"

/* Applies load, at least once and then while meter_is_running(), and waits for all of it to be
 * answered. Returns the number of operations. */
typedef uint64_t (*Phase)(void *work);

/* Runs a phase to warm up and another that is measured. Reports `operations`, `wall_ns`, and the
 * CPU time of all threads of the server and of the generator as `cpu_ns` and `generator_ns`. */
void meter_run(const Options *options, Phase phase, void *work);

bool meter_is_running(void);
int64_t meter_now_ns(void);
void meter_report(const char *name, int64_t figure);

/* With ping=1, a client that always has one ping outstanding. It must not move while it runs. */
typedef struct {
    Client *client;
    int64_t sent_at;
    int64_t longest_ns;
    bool stopping;
} Pinger;

void pinger_start(Pinger *pinger, Loop *loop);

/* Reports `longest_ping_ns`. */
void pinger_stop(Pinger *pinger);

#endif
