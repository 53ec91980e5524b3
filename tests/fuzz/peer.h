/* A host of the rig. It aborts on any reply that carries FORBIDDEN_BYTEs that no host has sent. */
#pragma once

#include "iscsi/pdu.h"
#include "rig.h"

enum { TO_FULL_FEATURE = 0x87 }; /* A login's flags. */

struct peer {
    int fd;
    uint32_t tag;
    size_t received;
    uint8_t first_reply[HEADER_SIZE]; /* To what was last sent. */
};

/* Says what the hosts are about to send. */
void peers_expect(struct span input);

struct peer peer_connect(void);
/* `host` is the last part of its name. `keys` have a line each. Aborts if it is refused. */
struct peer peer_login(const char *host, const char *keys);
void peer_close(struct peer *peer);

/* Each of these runs the server, and takes its replies. */
void peer_send(struct peer *peer, struct span bytes);
/* Fills in the length of the data and a new tag. */
void peer_send_pdu(struct peer *peer, uint8_t header[HEADER_SIZE], struct span data);
void peer_send_command(struct peer *peer, unsigned lun, unsigned attribute, struct span cdb,
                       uint32_t length_in, struct span data);

/* Aborts unless a new session gets an answer from a disk. */
void require_service(void);
