/* Runs commands from standard input: typed at a prompt, or one on each line of a script. */
#ifndef CLI_PROMPT_H
#define CLI_PROMPT_H

#include "clients/cli/session.h"

/* A script stops at its first failure, and returns that status. */
Status prompt_run(Session *session);

#endif
