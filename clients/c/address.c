#include "clients/c/address.h"

#include "proto/text.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* The target is zeroed already. */
static bool copy_text(char *target, size_t room, Text text)
{
    if (text.len == 0 || text.len >= room) {
        return false;
    }
    memcpy(target, text.data, text.len);
    return true;
}

static bool is_port(const char *text)
{
    long number = strtol(text, NULL, 10);
    return text[strspn(text, "0123456789")] == '\0' && number >= 1 && number <= UINT16_MAX;
}

static bool parse_address(Address *address, Text text)
{
    if (!copy_text(address->text, sizeof(address->text), text)) {
        return false;
    }
    if (text_starts(text, TEXT("unix:"))) {
        address->local.sun_family = AF_UNIX;
        return copy_text(address->local.sun_path, sizeof(address->local.sun_path),
                         text_from(text, strlen("unix:")));
    }
    address->tls = text_starts(text, TEXT("tls:"));
    text = text_from(text, address->tls ? strlen("tls:") : 0);
    const char *colon = memrchr(text.data, ':', text.len);
    if (!colon) {
        return false;
    }
    Text host = {text.data, (size_t)(colon - text.data)};
    Text port = text_from(text, host.len + 1);
    if (text_starts(host, TEXT("[")) && host.data[host.len - 1] == ']') {
        host = (Text){host.data + 1, host.len - 2};
    } else if (memchr(host.data, ':', host.len)) {
        return false;
    }
    return copy_text(address->host, sizeof(address->host), host) &&
           copy_text(address->port, sizeof(address->port), port) && is_port(address->port);
}

Address *address_parse_list(const char *list, size_t *count, reactd_error *error)
{
    *count = 1;
    for (const char *at = list; *at; at++) {
        *count += *at == ',';
    }
    Address *addresses = calloc(*count, sizeof(*addresses));
    if (!addresses) {
        error_no_memory(error);
        return NULL;
    }
    for (size_t i = 0; i < *count; i++) {
        list += strspn(list, " ");
        Text text = {list, strcspn(list, ",")};
        list += text.len + 1;
        while (text.len > 0 && text.data[text.len - 1] == ' ') {
            text.len--;
        }
        if (!parse_address(&addresses[i], text)) {
            error_set(error, REACTD_E_USAGE,
                      "\"%.*s\" is not an address; use HOST:PORT, [IPV6]:PORT, tls:HOST:PORT or "
                      "unix:PATH (of at most %zu bytes)",
                      TEXT_SHOWN(text), sizeof(addresses->local.sun_path) - 1);
            free(addresses);
            return NULL;
        }
    }
    return addresses;
}

struct Lookup {
    atomic_int owners;
    atomic_bool done;
    int fd;
    int status;
    struct addrinfo *found;
    Address address;
};

static void free_lookup(Lookup *lookup)
{
    if (lookup->status == 0) {
        freeaddrinfo(lookup->found);
    }
    if (lookup->fd >= 0) {
        close(lookup->fd);
    }
    free(lookup);
}

static void resolve(Lookup *lookup, int flags)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = flags | AI_NUMERICSERV};
    const Address *address = &lookup->address;
    lookup->status = getaddrinfo(address->host, address->port, &hints, &lookup->found);
}

static void *resolve_in_thread(void *argument)
{
    Lookup *lookup = argument;
    resolve(lookup, 0);
    lookup->done = true;
    eventfd_write(lookup->fd, 1);
    lookup_release(lookup);
    return NULL;
}

/* The thread blocks every signal, so the host's handlers never run in it. */
static int start_thread(Lookup *lookup)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    int failure = pthread_create(&thread, NULL, resolve_in_thread, lookup);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (!failure) {
        pthread_detach(thread);
    }
    return failure;
}

Lookup *lookup_start(const Address *address)
{
    Lookup *lookup = malloc(sizeof(*lookup));
    if (!lookup) {
        return NULL;
    }
    *lookup = (Lookup){.owners = 1, .fd = -1, .address = *address};
    resolve(lookup, AI_NUMERICHOST);
    if (lookup->status == 0) {
        lookup->done = true;
        return lookup;
    }
    lookup->fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    lookup->owners++;
    int failure = lookup->fd < 0 ? errno : start_thread(lookup);
    if (failure) {
        free_lookup(lookup);
        errno = failure;
        return NULL;
    }
    return lookup;
}

int lookup_fd(const Lookup *lookup)
{
    return lookup->fd;
}

bool lookup_done(const Lookup *lookup)
{
    return lookup->done;
}

const struct addrinfo *lookup_result(const Lookup *lookup, const char **reason)
{
    *reason = gai_strerror(lookup->status);
    return lookup->status == 0 ? lookup->found : NULL;
}

void lookup_release(Lookup *lookup)
{
    if (lookup && --lookup->owners == 0) {
        free_lookup(lookup);
    }
}
