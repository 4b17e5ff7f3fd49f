/* Listening sockets. Private to net/. */
#ifndef NET_LISTENER_H
#define NET_LISTENER_H

#include "server/net/net.h"

struct Listener {
    Net *net;
    int fd;
    bool tls;
    bool http;
    bool remote;           /* other machines may be able to reach it */
    char *name;            /* the address that it got, without tls: */
    const char *unix_path; /* inside `name` */
    struct event *acceptable;
    struct event *pause;
    bool starved; /* of descriptors, when it last tried */
};

/* Adds a listener to the net for each address that the text resolves to. */
Error *listener_open(Net *net, const char *address, bool http);

/* Begins to take connections on the address that listener_open bound. */
Error *listener_start(Listener *listener);
void listener_free(Listener *listener);

#endif
