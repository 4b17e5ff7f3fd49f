#include "server/commands/session.h"

#include "proto/emit.h"
#include "server/commands/command.h"
#include "server/store/codec.h"
#include "server/store/compare.h"
#include "server/store/object.h"

enum {
    REPLY_KEEP = 1 << 20
};

void session_open(Session *session, Service *service, Buf *out, void (*wake)(Session *))
{
    *session = (Session){.service = service, .out = out, .wake = wake};
    session->guarded = service->tokens.len > 0;
    scheduler_open(&service->engine, &session->subscriber);
    session->owner = value_from_index(++service->last_session);
    service->session_count++;
}

void session_close(Session *session)
{
    Service *service = session->service;
    if (service->relay) {
        service->relay->forget(service->relay, session);
    }
    scheduler_close(&session->subscriber);
    dump_end(&session->dump);
    value_release(session->owner);
    value_release(session->held_id);
    value_release(session->read_rights);
    service->session_count--;
}

bool session_is_still_entitled(Session *session)
{
    const Service *service = session->service;
    const Token *token = &session->state.token;
    session->guarded &= service->tokens.len > 0;
    if (!token->principal) {
        return session->guarded || service->tokens.len == 0;
    }
    /* Requests are checked one by one, but watchers and dumps only when they begin. */
    return service_honours(service, token) &&
           (!value_exists(session->read_rights) ||
            compare_equal(session->read_rights, token->principal->prefixes[ACCESS_READ]));
}

static inline void open_reply(Buf *out, Value id)
{
    buf_add_char(out, '{');
    if (value_exists(id)) {
        buf_add(out, TEXT("\"id\":"));
        codec_encode(out, id);
        buf_add_char(out, ',');
    }
}

void session_write_error(Buf *out, Value id, const Error *error, const Principal *viewer)
{
    open_reply(out, id);
    buf_add(out, TEXT("\"ok\":false,\"error\":{"));
    read_encode_error(out, error, viewer);
    if (error->fate_unknown) {
        buf_add(out, TEXT(",\"fate\":\"unknown\""));
    }
    buf_add(out, TEXT("}}\n"));
}

static inline void write_success(const Session *session, Value id, uint64_t rev, Text fields)
{
    Buf *out = session->out;
    open_reply(out, id);
    buf_add(out, TEXT("\"ok\":true,\"rev\":"));
    emit_integer(out, (int64_t)rev);
    if (session->service->stale) {
        buf_add(out, TEXT(",\"stale\":true"));
    }
    if (fields.len > 0) {
        buf_add(out, fields);
    }
    buf_add(out, TEXT("}\n"));
}

static inline Value id_of(const Request *request)
{
    return request->mistyped & HAS(ID) ? VALUE_MISSING : request_get(request, FIELD_ID);
}

/* Consumes the error. */
static void fail(Session *session, Value id, Error *error)
{
    if (session) {
        session->service->failures++;
        session_write_error(session->out, id, error, session->state.token.principal);
    }
    error_release(error);
}

/* Runs a valid request, answers `session` if there is one, and follows up with its cascade. */
static inline void execute(Caller *caller, Session *session, const Command *command,
                           const Request *request)
{
    Engine *engine = caller->engine;
    Buf *reply = &caller->service->reply;
    Mark mark = engine_begin(engine);
    Error *error = engine_end(engine, mark, command_run(caller, command, request, reply));
    if (session && (command->flags & COMMAND_CHANGES)) {
        scheduler_note_writer(&session->subscriber);
    }
    if (error) {
        fail(session, id_of(request), error);
    } else if (session && caller->session && session->state.waits_for != WAIT_NOTHING) {
        value_assign(&session->held_id, value_retain(id_of(request)));
    } else if (session) {
        write_success(session, id_of(request), engine->rev, buf_text(reply));
    }
    reply->len = 0;
    if (reply->cap > REPLY_KEEP) {
        buf_free(reply);
    }
    engine_cascade(engine);
}

static inline Error *admit(const Session *session, const Command *command, Text line)
{
    const Service *service = session->service;
    if (session_needs_auth(session) && !(command->flags & COMMAND_BEFORE_AUTH)) {
        return error_new(CODE_AUTH, "this daemon needs a token first: "
                                    "{\"op\":\"auth\",\"token\":\"...\"}");
    }
    if (service->absence && !(command->flags & COMMAND_BEFORE_AUTH)) {
        return error_retain(service->absence);
    }
    if (!(command->flags & COMMAND_CHANGES)) {
        return NULL;
    }
    if (service->relay && line.len > service->relay->max_line) {
        return error_new(CODE_LIMIT,
                         "in a cluster a write may have up to %zu bytes (etcd-max-request)",
                         service->relay->max_line);
    }
    return service->refusal ? error_retain(service->refusal) : NULL;
}

static bool relay_request(Session *session, const Command *command, const Request *request,
                          Text line)
{
    Relay *relay = session->service->relay;
    if (!relay->ready(relay, session)) {
        return false;
    }
    bool barrier = command == &command_tick;
    if (barrier) {
        session->state.waits_for = WAIT_BARRIER;
    }
    session->relayed++;
    session->relayed_output = 0;
    relay->submit(relay, session, line, id_of(request), barrier);
    return true;
}

static bool asks_for_ephemeral(const Request *request)
{
    Value op;
    for (size_t at = 0; value_next(request_get(request, FIELD_OPS), &at, NULL, &op);) {
        if (value_is(op, TAG_OBJECT) && value_truthy(object_field(op, "ephemeral"))) {
            return true;
        }
    }
    return request_number(request, FIELD_EPHEMERAL, false);
}

bool session_handle(Session *session, Text line)
{
    Service *service = session->service;
    Request request;
    const Command *command = NULL;
    Error *error = request_parse(&request, line, service->engine.limits.max_depth);
    error = error ? error : command_resolve(&request, &command);
    error = error ? error : admit(session, command, line);
    if (!error && (request.present & (HAS(EPHEMERAL) | HAS(OPS)))) {
        session->may_own |= asks_for_ephemeral(&request);
    }

    bool handled = true;
    if (!error && service->relay &&
        (command->flags & COMMAND_CHANGES || command == &command_tick)) {
        handled = relay_request(session, command, &request, line);
    } else if (session->relayed > 0) {
        error_release(error);
        handled = false;
    } else if (error) {
        fail(session, id_of(&request), error);
    } else {
        Caller caller = {service, &service->engine, session, session->state.token.principal,
                         .owner = session->owner};
        execute(&caller, session, command, &request);
        if (caller.principal != session->state.token.principal) {
            /* It can change its token only while it has no watcher or dump. */
            value_assign(&session->read_rights, VALUE_MISSING);
        } else if (caller.principal && (command == &command_watch || command == &command_dump) &&
                   !value_exists(session->read_rights)) {
            session->read_rights = value_retain(caller.principal->prefixes[ACCESS_READ]);
        }
    }
    service->requests += handled;
    request_free(&request);
    return handled;
}

bool session_refuse(Session *session, Error *error)
{
    bool in_order = session->relayed == 0;
    fail(in_order ? session : NULL, VALUE_MISSING, error);
    return in_order;
}

void session_dismiss(Session *session, Error *error)
{
    /* The client would take the error for the reply to a write that may yet be applied. */
    if (session->relayed > 0) {
        session->service->relay->withdraw(session->service->relay, session);
    }
    session_write_error(session->out, VALUE_MISSING, error, NULL);
    error_release(error);
}

/* Ordered requests cannot wait for their client to read, as others do, so it goes without. */
static void abandon_replies(Session *session)
{
    Service *service = session->service;
    Error *error = error_new(CODE_UNAVAILABLE,
                             "the replies to the writes under way have passed %zu bytes "
                             "(max-eval-memory); send fewer at a time",
                             service->engine.limits.max_eval_memory);
    error->fate_unknown = true;
    fail(session, VALUE_MISSING, error);
    service->relay->forget(service->relay, session);
    session->relayed = 0;
    session->state.waits_for = WAIT_NOTHING;
    session->state.quitting = true;
    session->wake(session);
}

void session_apply(Service *service, Session *session, Text line, const Principal *principal,
                   Value owner)
{
    if (session && session->relayed_output > service->engine.limits.max_eval_memory) {
        abandon_replies(session);
        session = NULL;
    }
    size_t before = session ? session->out->len : 0;
    Request request;
    const Command *command = NULL;
    Error *error = request_parse(&request, line, service->engine.limits.max_depth);
    error = error ? error : command_resolve(&request, &command);
    if (error) {
        fail(session, id_of(&request), error);
    } else if (command->flags & COMMAND_CHANGES) {
        Caller caller = {service, &service->engine, .principal = principal, .owner = owner};
        execute(&caller, session, command, &request);
    }
    if (session) {
        session->relayed_output += session->out->len - before;
    }
    request_free(&request);
}

void session_finish_relayed(Session *session, Value id, const Error *error)
{
    session->relayed--;
    if (session->relayed == 0 && session->state.waits_for == WAIT_BARRIER) {
        session->state.waits_for = error ? WAIT_NOTHING : WAIT_TICK;
        value_assign(&session->held_id, value_retain(id));
    }
    if (error) {
        fail(session, id, error_retain((Error *)error));
    }
    session->wake(session);
}

void session_rewind(Session *session, const SessionState *state)
{
    session->state = *state;
    session->subscriber.principal = state->token.principal;
}

static void continue_dump(Session *session)
{
    Dump *dump = &session->dump;
    if (!dump->export) {
        dump_begin(dump, &session->service->engine, session->state.token.principal);
    }
    if (dump_continue(dump, session->out)) {
        return;
    }
    dump_end(dump);
    Buf fields = {0};
    buf_add(&fields, TEXT(",\"op\":\"end\",\"lines\":"));
    emit_integer(&fields, (int64_t)dump->lines);
    write_success(session, session->held_id, dump->rev, buf_text(&fields));
    buf_free(&fields);
    session->state.waits_for = WAIT_NOTHING;
}

void session_flush(Session *session, bool last)
{
    Subscriber *subscriber = &session->subscriber;
    Wait wait = session->state.waits_for;
    if (!subscriber->paused || last) {
        scheduler_deliver(subscriber, session->out);
    }
    if (wait == WAIT_TICK && !scheduler_owes(subscriber) && !value_exists(subscriber->warnings)) {
        write_success(session, session->held_id, session->service->engine.rev, TEXT(""));
        session->state.waits_for = WAIT_NOTHING;
    } else if (wait == WAIT_DUMP && !subscriber->paused) {
        continue_dump(session);
    }
}
