/* The prompt's line editor, on libedit: history, completion, and pushes printed above the line. */
#ifndef CLI_EDITOR_H
#define CLI_EDITOR_H

#include "clients/cli/session.h"

/* There is one editor at a time. The session must be connected. */
bool editor_open(Session *session);
void editor_close(void);

/* Replaces *line. False at the end of the input; Ctrl-C gives an empty line. */
bool editor_read(Buf *line);

/* Adds a line to the history, and to its file. */
void editor_remember(const char *line);

#endif
