/*
 * The judge. It sees what hosts send and receive and what lands in the files. From the target it
 * takes only the order in which changes happen, and works out for itself what each must do.
 */
#pragma once

#include "request.h"

#define EVERYBODY (~0U)

/* ---- oracle_access.c: reservations, the barrier, and what a restart must keep ---- */

void oracle_begin(void);
const struct model *oracle_model(unsigned disk);
/* One of a set of hosts has, or lacks, that right: now, or once the change in progress is over. */
void oracle_claim_access(const struct request *request, unsigned hosts, bool allowed);

/* A change has taken full effect, and is about to be answered. */
void oracle_command_decided(struct request *request, enum status status, bool failed,
                            const uint8_t *reply, size_t length);
void oracle_segment_decided(const struct request *copy, bool hand_back, enum status status,
                            bool failed);
void oracle_reset(unsigned disk, bool frees_legacy);
void oracle_nexus_lost(unsigned disk, unsigned host);
void oracle_transport_reset(unsigned disk, uint16_t port);
void oracle_other_change(unsigned disk);

void oracle_crashed(void);
void oracle_record_damaged(unsigned disk);
/* `report` is the data of READ FULL STATUS, or NULL if the disk is closed. */
void oracle_restarted(unsigned disk, const uint8_t *report, size_t length, bool aptpl);

/* ---- oracle_data.c: integrity, durability, and the end of a request ---- */

void oracle_sent(struct request *request);
/* A block is about to change. */
void oracle_landing(unsigned disk, unsigned block, uint32_t value, unsigned version);
void oracle_data_in(const struct request *request, uint32_t offset, const uint8_t *data,
                    size_t length);
/* `sense` is the key, the code and the qualifier. */
void oracle_answered(struct request *request, enum status status, uint32_t sense);
void oracle_managed(const struct request *request, bool succeeded);
/* The target has said that this session of the host, and all before it, are over. */
void oracle_sessions_over(unsigned host, unsigned session);
void oracle_unit_closed(unsigned disk, bool flushed);
/* What hosts were told of a cache no longer binds: it may be gone. */
void oracle_forget_cache(void);
