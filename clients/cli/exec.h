/* Runs the command of `watch --exec`. Values reach it as data only, never as part of its text. */
#ifndef CLI_EXEC_H
#define CLI_EXEC_H

#include "clients/cli/output.h"

/* Waits for it, and reports a failure. With `raw`, strings come without their quotes. */
bool exec_event(const char *command, const reactd_event *event, bool raw);

#endif
