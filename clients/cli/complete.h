/* Completes commands, flags and keys at the prompt. */
#ifndef CLI_COMPLETE_H
#define CLI_COMPLETE_H

#include "clients/cli/session.h"

typedef struct {
    size_t replaced; /* how many bytes before the cursor each choice stands for */
    Words choices;   /* owned; one that needs nothing after it ends in a space */
} Completion;

/* `line` is the text before the cursor. Keys are asked of the daemon. */
Completion complete_line(Session *session, const char *line);

#endif
