#include "tests/bench/load/meter.h"

#include <err.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <time.h>

static int64_t deadline_ns;
static volatile sig_atomic_t cut_short;

static void note_signal(int number)
{
    (void)number;
    cut_short = 1;
}

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    if (clock_gettime(clock, &now) != 0) {
        err(1, "cannot read a clock");
    }
    return now.tv_sec * INT64_C(1000000000) + now.tv_nsec;
}

int64_t meter_now_ns(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

bool meter_is_running(void)
{
    return !cut_short && meter_now_ns() < deadline_ns;
}

void meter_report(const char *name, int64_t figure)
{
    printf("%s=%" PRId64 "\n", name, figure);
}

static uint64_t run_for(uint64_t duration_ms, Phase phase, void *work)
{
    deadline_ns = meter_now_ns() + (int64_t)duration_ms * 1000000;
    return phase(work);
}

void meter_run(const Options *options, Phase phase, void *work)
{
    clockid_t server_clock = 0;
    if (clock_getcpuclockid((pid_t)options->pid, &server_clock) != 0) {
        errx(1, "there is no process %" PRIu64, options->pid);
    }
    signal(SIGUSR1, note_signal);
    if (options->warm_ms > 0) {
        run_for(options->warm_ms, phase, work);
    }
    int64_t generator = read_clock(CLOCK_PROCESS_CPUTIME_ID);
    int64_t server = read_clock(server_clock);
    int64_t wall = meter_now_ns();
    uint64_t operations = run_for(options->measure_ms, phase, work);
    meter_report("wall_ns", meter_now_ns() - wall);
    meter_report("cpu_ns", read_clock(server_clock) - server);
    meter_report("generator_ns", read_clock(CLOCK_PROCESS_CPUTIME_ID) - generator);
    meter_report("operations", (int64_t)operations);
}

static void ping_again(Client *client)
{
    Pinger *pinger = client->work;
    int64_t now = meter_now_ns();
    if (now - pinger->sent_at > pinger->longest_ns) {
        pinger->longest_ns = now - pinger->sent_at;
    }
    if (!pinger->stopping) {
        pinger->sent_at = now;
        client_ask(client, REQUEST_PING, 0, 0);
        client_flush(client);
    }
}

void pinger_start(Pinger *pinger, Loop *loop)
{
    *pinger = (Pinger){0};
    if (loop->options->ping) {
        pinger->client = client_open(loop);
        pinger->client->work = pinger;
        pinger->client->handlers.answered = ping_again;
        pinger->sent_at = meter_now_ns();
        ping_again(pinger->client);
    }
}

void pinger_stop(Pinger *pinger)
{
    if (pinger->client) {
        pinger->stopping = true;
        client_finish(pinger->client);
        meter_report("longest_ping_ns", pinger->longest_ns);
    }
}
