#include "server/store/rights.h"

#include "server/store/object.h"

Principal *rights_principal(Value table, Value name)
{
    Principal *principal = object_get(table, name).as.pointer;
    if (!principal) {
        principal = mem_alloc(sizeof(*principal));
        *principal =
            (Principal){.name = value_retain(name), .prefixes = {array_new(0), array_new(0)}};
        object_add(table, name, value_pointer(principal));
    }
    return principal;
}

void rights_free_table(Value table)
{
    OBJECT_EACH (member, table) {
        Principal *principal = member->value.as.pointer;
        value_release(principal->name);
        value_release(principal->prefixes[ACCESS_READ]);
        value_release(principal->prefixes[ACCESS_WRITE]);
        mem_free(principal);
    }
    value_release(table);
}

static bool segment_matches(const Value *rule, const Value *segment, bool last)
{
    if (!value_is_string(*segment)) {
        return false;
    }
    Text want = value_text(rule);
    if (last && want.len > 0 && want.data[want.len - 1] == '*') {
        want.len--;
        return text_starts(value_text(segment), want);
    }
    return text_equal(value_text(segment), want);
}

static bool any_prefix_matches(Value prefixes, Path path, bool whole)
{
    for (size_t i = 0; i < value_len(prefixes); i++) {
        Path prefix = path_in(array_items(prefixes)[i]);
        size_t at = 0;
        while (at < prefix.len && at < path.len &&
               segment_matches(&prefix.at[at], &path.at[at], at + 1 == prefix.len)) {
            at++;
        }
        if (at == prefix.len || (!whole && at == path.len)) {
            return true;
        }
    }
    return false;
}

void rights_grant(Principal *principal, Access access, Value prefixes)
{
    value_assign(&principal->prefixes[access], value_retain(prefixes));
    principal->total[access] = any_prefix_matches(prefixes, (Path){NULL, 0}, true);
}

bool rights_cover(const Principal *principal, Access access, Path path)
{
    return rights_total(principal, access) ||
           any_prefix_matches(principal->prefixes[access], path, true);
}

bool rights_reach(const Principal *principal, Access access, Path path)
{
    return rights_total(principal, access) ||
           any_prefix_matches(principal->prefixes[access], path, false);
}

Error *rights_check(const Principal *principal, Access access, Path path)
{
    if (rights_cover(principal, access, path)) {
        return NULL;
    }
    return path_error(CODE_DENIED, path, "may not be %s with the token \"%.*s\"",
                      access == ACCESS_READ ? "read" : "written",
                      TEXT_SHOWN(value_text(&principal->name)));
}

Error *rights_check_pattern(const Principal *principal, Path path)
{
    size_t literal = path_literal_len(path);
    if (literal < path.len && rights_reach(principal, ACCESS_READ, path_head(path, literal))) {
        return NULL;
    }
    return rights_check(principal, ACCESS_READ, path);
}

const char *rights_message(const Principal *viewer, const Error *error)
{
    if (error->guarded && !rights_see_work_of(viewer, error->author)) {
        return "a definition failed; the details may name keys that this token cannot read";
    }
    return error->message;
}
