/* The running daemon: what main.c starts, tick.c drives and reload.c updates. */
#ifndef SERVER_DAEMON_H
#define SERVER_DAEMON_H

#include "server/net/net.h"

typedef struct {
    int argc;
    char **argv;
    Settings settings;
    struct event_base *base;
    struct event *timer; /* wakes the loop for work that no socket announces */
    int64_t timer_due;   /* on the steady clock; INT64_MAX if it is not set */
    Service service;
    Journal *journal;
    Net net;
    bool stopping;
} Daemon;

/* tick.c: runs one tick, and returns whether the next should follow without waiting. */
bool tick_run(Daemon *daemon);

/* reload.c: installs the tokens of `settings` in place of the present ones. */
void reload_install_tokens(Service *service, const Settings *settings);

/* Reads the settings again and takes their tokens, certificate and log level. If anything is wrong
 * with them, it logs that and changes nothing. */
void reload_run(Daemon *daemon);

/* readiness.c: tells systemd, if it is listening, a state such as "READY=1". */
void readiness_notify(const char *state);

#endif
