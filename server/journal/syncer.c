#include "server/journal/syncer.h"

#include <errno.h>
#include <signal.h>
#include <unistd.h>

static void *sync_file(void *context)
{
    Syncer *syncer = context;
    syncer->failure = fdatasync(syncer->fd) == 0 ? 0 : errno;
    atomic_store(&syncer->finished, true);
    return NULL;
}

void syncer_start(Syncer *syncer, int fd)
{
    syncer->fd = fd;
    atomic_store(&syncer->finished, false);
    /* Signals are the event loop's. */
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    syncer->running = pthread_create(&syncer->thread, NULL, sync_file, syncer) == 0;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!syncer->running) {
        sync_file(syncer);
    }
}

int syncer_collect(Syncer *syncer, bool wait)
{
    if (syncer->running) {
        if (!wait && !atomic_load(&syncer->finished)) {
            return 0;
        }
        pthread_join(syncer->thread, NULL);
        syncer->running = false;
    }
    int failure = syncer->failure;
    syncer->failure = 0;
    return failure;
}
