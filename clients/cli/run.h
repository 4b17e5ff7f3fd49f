/* What the commands do. Each reports its own failures. */
#ifndef CLI_RUN_H
#define CLI_RUN_H

#include "clients/cli/session.h"

/* Also for a command line that has only --help or --version. */
Status run_command(Session *session, const Command *command);

Status run_request(Session *session, const Command *command);
Status run_set(Session *session, const Command *command);
Status run_keys(Session *session, const Command *command);
Status run_call(Session *session, const Command *command);
Status run_auth(Session *session, const Command *command);
Status run_quit(Session *session, const Command *command);
Status run_help(Session *session, const Command *command);
Status run_dump(Session *session, const Command *command);
Status run_load(Session *session, const Command *command);
Status run_wait(Session *session, const Command *command);

/* At the prompt the watchers go on after it returns. */
Status run_watch(Session *session, const Command *command);
Status run_unwatch(Session *session, const Command *command);
void run_end_watches(Session *session);

#endif
