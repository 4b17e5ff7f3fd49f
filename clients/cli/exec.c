#include "clients/cli/exec.h"

#include <errno.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

/* Linux refuses to start a program with a variable of twice this size. */
enum {
    VARIABLE_MAX = 64 << 10
};

static void export_value(const char *name, const json_t *value, bool raw)
{
    Buf text = {0};
    if (value) {
        output_format(&text, value, raw);
    }
    if (value && text.len <= VARIABLE_MAX && strlen(buf_string(&text)) == text.len) {
        setenv(name, text.data, 1);
    } else {
        unsetenv(name);
    }
    buf_free(&text);
}

static void export_event(const reactd_event *event, bool raw)
{
    export_value("REACTD_KEY", json_object_get(event->json, "key"), true);
    export_value("REACTD_VALUE", event->value, raw);
    export_value("REACTD_OLD", event->old, raw);
    export_value("REACTD_EXISTS", json_boolean(event->exists), false);
    json_t *rev = json_integer(event->rev);
    export_value("REACTD_REV", rev, false);
    json_decref(rev);
}

/* A file, unlike a pipe, does not mind a command that never reads it. -1 on failure. */
static int make_input(const json_t *value, bool raw)
{
    Buf text = {0};
    output_format(&text, value, raw);
    buf_add_char(&text, '\n');
    int fd = memfd_create("value", MFD_CLOEXEC);
    if (fd >= 0 && pwrite(fd, text.data, text.len, 0) != (ssize_t)text.len) {
        close(fd);
        fd = -1;
    }
    buf_free(&text);
    return fd;
}

static int spawn(const char *command, int input, pid_t *child)
{
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, input, STDIN_FILENO);
    char *arguments[] = {"sh", "-c", (char *)command, NULL};
    int failure = posix_spawn(child, "/bin/sh", &actions, NULL, arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return failure;
}

bool exec_event(const char *command, const reactd_event *event, bool raw)
{
    export_event(event, raw);
    int input = make_input(event->value, raw);
    if (input < 0) {
        return output_fail(false, "cannot pass the value on: %s", strerror(errno));
    }
    pid_t child;
    int failure = spawn(command, input, &child);
    close(input);
    if (failure) {
        return output_fail(false, "cannot run /bin/sh: %s", strerror(failure));
    }
    int status = 0;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR) {
        /* Ctrl-C at the prompt reaches the command as well. */
    }
    if (WIFSIGNALED(status)) {
        return output_fail(false, "the command was ended by signal %d", WTERMSIG(status));
    }
    return status == 0 || output_fail(false, "the command exited with %d", WEXITSTATUS(status));
}
