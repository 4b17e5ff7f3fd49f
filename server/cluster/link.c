/* Staying in touch with etcd: authentication, the lease, probes, and starting over. */
#include "proto/emit.h"
#include "server/base/log.h"
#include "server/cluster/state.h"
#include "server/store/object.h"

#include <inttypes.h>

enum {
    BACKOFF_FIRST_MS = 20,
    BACKOFF_MAX_MS = 250,
    LEAVE_MS = 1000
};

void link_send_txn(Cluster *cluster, EtcdRequest *request, CallKind kind, GatewayHandler handler)
{
    buf_add(&request->body, TEXT("]}"));
    gateway_call(cluster->gateway, "/v3/kv/txn", &request->body, kind, handler, cluster);
}

static void drop_calls(Cluster *cluster)
{
    gateway_cancel_all(cluster->gateway);
    snapshot_abandon(cluster);
    value_assign(&cluster->sync_reply, VALUE_MISSING);
    buf_free(&cluster->download);
    cluster->state = LINK_DOWN;
    cluster->renewing = false;
    cluster->probing = false;
    cluster->sent = false;
    cluster->open_writes = 0;
    cluster->behind_since = 0;
    cluster->expected = 0;
}

bool link_failed(Cluster *cluster, const Error *error)
{
    if (!error) {
        return false;
    }
    /* The first failure of a series is news; the retries are not. */
    log_write(cluster->last_failure ? LEVEL_DEBUG : LEVEL_WARN, "%s", error->message);
    error_release(cluster->last_failure);
    cluster->last_failure = error_new(error->code, "%s", error->message);
    cluster->journal.stats.failures++;
    drop_calls(cluster);
    gateway_rotate(cluster->gateway);
    cluster->retry_at = system_steady_ms() + cluster->backoff_ms;
    cluster->backoff_ms = cluster->backoff_ms > 0 ? cluster->backoff_ms * 2 : BACKOFF_FIRST_MS;
    cluster->backoff_ms =
        cluster->backoff_ms < BACKOFF_MAX_MS ? cluster->backoff_ms : BACKOFF_MAX_MS;
    return true;
}

void link_restart(Cluster *cluster, const char *reason)
{
    Error *error = error_new(CODE_UNAVAILABLE, "%s", reason);
    link_failed(cluster, error);
    error_release(error);
}

void link_rejoin(Cluster *cluster)
{
    log_write(LEVEL_WARN, "the etcd lease has ended, and with it this daemon's ephemeral keys");
    drop_calls(cluster);
    cluster->lease = 0;
    cluster->lease_lost = true;
    cluster->retry_at = 0;
}

void link_member_key(const Cluster *cluster, char key[KEY_SIZE])
{
    snprintf(key, KEY_SIZE, KEY_MEMBER "%s", cluster->instance);
}

static void call_about_lease(Cluster *cluster, const char *path, uint64_t lease, size_t seconds,
                             GatewayHandler handler)
{
    Buf body = {0};
    buf_printf(&body, "{\"ID\":\"%" PRIu64 "\"", lease);
    if (seconds > 0) {
        buf_printf(&body, ",\"TTL\":\"%zu\"", seconds);
    }
    buf_add_char(&body, '}');
    gateway_call(cluster->gateway, path, &body, CALL_QUICK, handler, cluster);
}

static void on_joined(void *context, Value reply, const Error *error)
{
    (void)reply;
    Cluster *cluster = context;
    if (!link_failed(cluster, error)) {
        cluster->lease = cluster->joining_lease;
        sync_begin(cluster);
    }
}

static void on_granted(void *context, Value reply, const Error *error)
{
    (void)reply;
    Cluster *cluster = context;
    if (link_failed(cluster, error)) {
        return;
    }
    char key[KEY_SIZE];
    char lease[KEY_SIZE];
    snprintf(cluster->instance, sizeof(cluster->instance), "%016" PRIx64, cluster->joining_lease);
    snprintf(lease, sizeof(lease), ",\"lease\":\"%" PRIu64 "\"", cluster->joining_lease);
    link_member_key(cluster, key);
    EtcdRequest request = cluster_request(cluster, "{\"success\":[");
    etcd_put(&request, key, TEXT(""), lease);
    link_send_txn(cluster, &request, CALL_QUICK, on_joined);
}

/* Each attempt takes a new lease. One whose outcome stays unknown just runs out. */
static void join(Cluster *cluster)
{
    cluster->may_renew = true;
    /* A quick call beside the slow read shows early that a member hangs. */
    cluster->renew_at = 0;
    if (cluster->lease != 0) {
        sync_begin(cluster);
        return;
    }
    cluster->joining_lease = system_random() >> 1 | 1;
    call_about_lease(cluster, "/v3/lease/grant", cluster->joining_lease,
                     cluster->settings->etcd_lease, on_granted);
}

static void on_authenticated(void *context, Value reply, const Error *error)
{
    Cluster *cluster = context;
    if (!link_failed(cluster, error)) {
        gateway_set_token(cluster->gateway, etcd_field(reply, "token"));
        join(cluster);
    }
}

/* A token may have run out, or be unknown to this member, so each connection gets a new one. */
static void connect_to_member(Cluster *cluster)
{
    const Settings *settings = cluster->settings;
    cluster->state = LINK_SYNCING;
    cluster->may_renew = false;
    if (!settings->etcd_user) {
        join(cluster);
        return;
    }
    Buf body = {0};
    buf_add(&body, TEXT("{\"name\":"));
    emit_string(&body, text_of(settings->etcd_user));
    buf_add(&body, TEXT(",\"password\":"));
    emit_string(&body, text_of(settings->etcd_password ? settings->etcd_password : ""));
    buf_add_char(&body, '}');
    gateway_set_token(cluster->gateway, VALUE_MISSING);
    gateway_call(cluster->gateway, "/v3/auth/authenticate", &body, CALL_QUICK, on_authenticated,
                 cluster);
}

static void on_renewed(void *context, Value reply, const Error *error)
{
    (void)reply;
    Cluster *cluster = context;
    if (!link_failed(cluster, error)) {
        cluster->renewing = false;
        cluster->renew_at = system_steady_ms() + (int64_t)cluster->settings->etcd_lease * 1000 / 4;
    }
}

/* Takes the live daemons off the suspects, and returns whether this one is among them. */
static bool count_members(Cluster *cluster, Value pairs)
{
    bool present = false;
    for (size_t i = 0; i < etcd_len(pairs); i++) {
        Value key = etcd_bytes(etcd_item(pairs, i), "key");
        Text name = text_from(value_text(&key), cluster->prefix.len + strlen(KEY_MEMBER));
        if (text_equal(name, text_of(cluster->instance))) {
            present = true;
            cluster->rank = i;
        }
        Value instance = value_string(name);
        object_remove(cluster->suspects, instance);
        value_release(instance);
        value_release(key);
    }
    return present;
}

static void on_probed(void *context, Value reply, const Error *error)
{
    Cluster *cluster = context;
    if (link_failed(cluster, error)) {
        return;
    }
    if (!count_members(cluster, etcd_pairs(reply, 1))) {
        link_rejoin(cluster);
        return;
    }
    /* They had joined before the probe was sent, and a name is never used again. */
    OBJECT_EACH (dead, cluster->suspects) {
        Buf line = {0};
        buf_add(&line, TEXT("[\"dead\","));
        emit_string(&line, value_text(&dead->name));
        buf_add_char(&line, ']');
        propose_control(cluster, &line);
    }
    uint64_t head = etcd_number(etcd_item(etcd_pairs(reply, 0), 0), "version");
    cluster->expected = head > 0 ? head - 1 : 0;
    snapshot_note(cluster, etcd_item(etcd_pairs(reply, 2), 0));
    cluster->probing = false;
    cluster->probed = true;
    cluster->contact_at = system_steady_ms();
    cluster->probe_at = cluster->contact_at + (int64_t)cluster->settings->etcd_timeout_ms / 10;
    cluster->backoff_ms = 0;
    error_release(cluster->last_failure);
    cluster->last_failure = NULL;
}

/* A read through a quorum: it proves contact, and shows who lives and where the log ends. */
static void probe(Cluster *cluster)
{
    value_assign(&cluster->suspects, object_new());
    OBJECT_EACH (owner, cluster_engine(cluster)->leases.owners) {
        Text name = value_text(&owner->name);
        const char *slash = memchr(name.data, '/', name.len);
        Value instance =
            value_string((Text){name.data, slash ? (size_t)(slash - name.data) : name.len});
        object_put(cluster->suspects, instance, VALUE_NULL);
        value_release(instance);
    }
    EtcdRequest request = cluster_request(cluster, "{\"success\":[");
    etcd_range(&request, KEY_HEAD, NULL, "");
    etcd_range(&request, KEY_MEMBER, KEY_MEMBER_END, "");
    etcd_range(&request, KEY_SNAPSHOT, NULL, "");
    cluster->probing = true;
    link_send_txn(cluster, &request, CALL_QUICK, on_probed);
}

/* A watch can stall or lose events without failing. */
static void check_progress(Cluster *cluster, int64_t now)
{
    if (cluster->received >= cluster->expected) {
        cluster->behind_since = 0;
    } else if (cluster->behind_since == 0) {
        cluster->behind_since = now;
    } else if (now - cluster->behind_since > (int64_t)cluster->settings->etcd_timeout_ms / 3) {
        link_restart(cluster, "etcd's watch has fallen behind its log");
    }
}

int64_t link_maintain(Cluster *cluster, int64_t now)
{
    if (cluster->state == LINK_FOLLOWING) {
        check_progress(cluster, now);
    }
    if (cluster->state == LINK_DOWN) {
        if (now < cluster->retry_at) {
            return cluster->retry_at;
        }
        connect_to_member(cluster);
    }
    int64_t next = now + (int64_t)cluster->settings->etcd_timeout_ms / 10;
    if (cluster->lease != 0 && cluster->may_renew && !cluster->renewing) {
        cluster->renewing = now >= cluster->renew_at;
        if (cluster->renewing) {
            call_about_lease(cluster, "/v3/lease/keepalive", cluster->lease, 0, on_renewed);
        } else if (cluster->renew_at < next) {
            next = cluster->renew_at;
        }
    }
    if (cluster->state == LINK_FOLLOWING && cluster->inbox.len == 0 && !cluster->probing &&
        now >= cluster->probe_at) {
        probe(cluster);
    }
    return next;
}

static void on_left(void *context, Value reply, const Error *error)
{
    (void)reply;
    (void)error;
    ((Cluster *)context)->lease = 0;
}

void link_leave(Cluster *cluster)
{
    bool reachable = cluster->state == LINK_FOLLOWING;
    drop_calls(cluster);
    if (!reachable) {
        return;
    }
    call_about_lease(cluster, "/v3/lease/revoke", cluster->lease, 0, on_left);
    int64_t deadline = system_steady_ms() + LEAVE_MS;
    struct timeval delay = system_timeval(LEAVE_MS);
    event_base_loopexit(cluster->base, &delay);
    while (cluster->lease != 0 && system_steady_ms() < deadline) {
        event_base_loop(cluster->base, EVLOOP_ONCE);
    }
}
