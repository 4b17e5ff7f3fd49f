#include "server/daemon.h"

#include "server/base/log.h"
#include "server/net/tls.h"
#include "server/store/compare.h"
#include "server/store/object.h"

#include <openssl/ssl.h>

static void grant(Service *service, Principal *principal, const Value *prefixes, Value changed)
{
    if (compare_equal(principal->prefixes[ACCESS_READ], prefixes[ACCESS_READ]) &&
        compare_equal(principal->prefixes[ACCESS_WRITE], prefixes[ACCESS_WRITE])) {
        return;
    }
    array_push(changed, value_pointer(principal));
    engine_set_rights(&service->engine, principal, prefixes[ACCESS_READ], prefixes[ACCESS_WRITE]);
}

Value reload_install_tokens(Service *service, const Settings *settings)
{
    Value principals = service->engine.principals;
    Value changed = array_new(0);
    Value listed = object_new();
    service->tokens.len = 0;
    for (size_t i = 0; i < settings->tokens.len; i++) {
        const TokenSetting *token = &settings->tokens.at[i];
        Value name = value_string(text_of(token->name));
        Principal *principal = rights_principal(principals, name);
        service_add_token(service, text_of(token->secret), principal);
        grant(service, principal, token->prefixes, changed);
        object_add(listed, name, VALUE_NULL);
        value_release(name);
    }
    /* What a removed token defined stays, but can read and write nothing. */
    Value none = array_new(0);
    OBJECT_EACH (member, principals) {
        if (!object_find(listed, member->name)) {
            grant(service, member->value.as.pointer, (Value[]){none, none}, changed);
        }
    }
    value_release(none);
    value_release(listed);
    return changed;
}

void reload_run(Daemon *daemon)
{
    Net *net = &daemon->net;
    Settings fresh;
    SSL_CTX *tls = NULL;
    Error *error = settings_load(&fresh, daemon->argc, daemon->argv);
    error = error ? error : net_check_exposure(net, &fresh);
    error = error ? error : tls_load(&fresh, &tls);
    if (error) {
        log_write(LEVEL_ERROR, "reload failed, and nothing changed: %s", error->message);
        error_release(error);
    } else {
        if (tls) {
            SSL_CTX_free(net->tls);
            net->tls = tls;
        }
        Value changed = reload_install_tokens(&daemon->service, &fresh);
        net_recheck_tokens(net, changed);
        value_release(changed);
        log_set_level((LogLevel)fresh.log_level);
        log_write(LEVEL_INFO, "reloaded %zu tokens%s", fresh.tokens.len,
                  tls ? " and the certificate" : "");
    }
    settings_free(&fresh);
}
