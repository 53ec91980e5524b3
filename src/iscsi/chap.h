/* CHAP, one way and mutual, during the security stage of a login. */
#pragma once

#include "iscsi/service.h"
#include "iscsi/text.h"

enum { CHAP_MAX_DIGEST = 32 };

enum chap_phase { CHAP_UNUSED, CHAP_AWAITING_ALGORITHM, CHAP_AWAITING_RESPONSE, CHAP_PROVEN };

struct chap {
    enum chap_phase phase;
    const struct nettle_hash *hash;
    uint8_t identifier;
    uint8_t challenge[CHAP_MAX_DIGEST]; /* As long as the hash's digest. */
};

bool chap_includes(const char *pair);

/* Answers the CHAP keys of a request. Returns why authentication has failed, or NULL. */
const char *chap_step(struct chap *chap, const struct iscsi_grant *grant,
                      const struct text *request, struct text *answer);
