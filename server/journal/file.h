/* The journal in a local folder: one append for each tick, and compaction in a child process. */
#ifndef JOURNAL_FILE_H
#define JOURNAL_FILE_H

#include "server/journal/journal.h"

/* Loads the store, or starts one. The journal is compacted once it is larger than both
 * `compact_min` bytes and the last snapshot. */
Error *file_open_journal(Service *service, const char *path, FsyncMode mode, size_t compact_min,
                         Journal **out);

#endif
