/* The initiators. They keep to the protocol, but are slow, and leave without notice. */
#pragma once

#include "world.h"

/* The target has died, or the history begins. */
void hosts_reset(void);
/* False if the host has nothing to do. */
bool host_step(unsigned index);
/* Whether any of the history's requests is yet to be sent. */
bool hosts_have_work(void);
/* Something has happened that entitles the target to close connections. */
void hosts_expect_disconnection(void);
/* A frozen host neither sends nor receives, even in the middle of a PDU. */
void host_freeze(unsigned index, bool frozen);
/* No host sends a new request or logs in again. */
void hosts_retire(void);
/* With nothing left to happen: the host is logged in, and all that it is owed has come. */
void host_check_served(unsigned index);
