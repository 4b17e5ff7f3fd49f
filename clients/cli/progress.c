#include "clients/cli/progress.h"

#include "clients/cli/session.h"

#include <stdio.h>
#include <unistd.h>

enum {
    REDRAW_MS = 100
};

static void erase(void)
{
    fputs("\r\033[K", stderr);
}

Progress progress_start(const char *verb, const char *unit)
{
    return (Progress){verb, unit, .visible = isatty(STDERR_FILENO), .start_ms = session_now()};
}

void progress_step(Progress *progress, size_t done, size_t total)
{
    progress->count++;
    if (!progress->visible || session_now() < progress->next_ms) {
        return;
    }
    progress->next_ms = session_now() + REDRAW_MS;
    output_set_overlay(erase);
    erase();
    fprintf(stderr, "%s %zu %s, ", progress->verb, progress->count, progress->unit);
    if (total > 0) {
        fprintf(stderr, "%zu%%", 100 * done / total);
    } else {
        fprintf(stderr, "%.1f MB", (double)done / 1e6);
    }
}

void progress_end(const Progress *progress, bool succeeded)
{
    if (!progress->visible) {
        return;
    }
    output_set_overlay(NULL);
    erase();
    if (succeeded) {
        fprintf(stderr, "%s %zu %s in %.1f s\n", progress->verb, progress->count, progress->unit,
                (double)(session_now() - progress->start_ms) / 1e3);
    }
}
