#include "admin/json.h"

#include <stdlib.h>
#include <string.h>

#define ISID_SEPARATOR ",i,"

json_t *json_text(const char *text)
{
    json_t *value = text ? json_string(text) : json_null();
    char *ascii = value ? NULL : strdup(text);

    if (!ascii)
        return value;
    for (char *c = ascii; *c; c++) {
        if (*c & 0x80)
            *c = '?';
    }
    value = json_string(ascii);
    free(ascii);
    return value;
}

json_t *json_key(uint64_t key)
{
    return json_sprintf("0x%jx", (uintmax_t)key);
}

json_t *json_nexus(const struct picket_nexus *nexus)
{
    char name[PICKET_NAME_SIZE], *isid;

    if (!nexus)
        return json_pack("{snsnsn}", "initiator", "isid", "target_port");
    picket_nexus_name(nexus, name);
    isid = strstr(name, ISID_SEPARATOR);
    if (isid) {
        *isid = '\0';
        isid += strlen(ISID_SEPARATOR);
    }
    return json_pack("{sososi}", "initiator", json_text(name), "isid", json_text(isid),
                     "target_port", picket_nexus_target_port(nexus));
}

json_t *json_merged(json_t *object, json_t *more)
{
    if (json_object_update_new(object, more) == 0)
        return object;
    json_decref(object);
    return NULL;
}

json_t *json_appended(json_t *array, json_t *item)
{
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}
