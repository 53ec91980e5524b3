/* Values as the control socket's replies spell them. Each returns NULL when out of memory. */
#pragma once

#include <jansson.h>
#include <picket/picket.h>

/* Takes any bytes: in text that is not UTF-8, those beyond ASCII become '?'. NULL becomes null. */
json_t *json_text(const char *text);

/* Jansson's integers are signed, so a key is "0x" and hexadecimal digits. */
json_t *json_key(uint64_t key);

/* An object with "initiator", "isid" and "target_port", each null if the nexus has none. */
json_t *json_nexus(const struct picket_nexus *nexus);

/* `object` with the members of `more`. Each takes over both values, and accepts NULL for either. */
json_t *json_merged(json_t *object, json_t *more);
json_t *json_appended(json_t *array, json_t *item);
