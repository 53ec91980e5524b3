/* The login phase, which runs on the home loop. */
#pragma once

#include "iscsi/connection.h"

enum login_status {
    LOGIN_SUCCESS = 0x0000,
    LOGIN_INITIATOR_ERROR = 0x0200,
    LOGIN_AUTHENTICATION_FAILED = 0x0201,
    LOGIN_FORBIDDEN = 0x0202,
    LOGIN_NOT_FOUND = 0x0203,
    LOGIN_UNSUPPORTED_VERSION = 0x0205,
    LOGIN_TOO_MANY_CONNECTIONS = 0x0206,
    LOGIN_MISSING_PARAMETER = 0x0207,
    LOGIN_UNSUPPORTED_SESSION_TYPE = 0x0209,
    LOGIN_NO_SUCH_SESSION = 0x020a,
    LOGIN_INVALID_REQUEST = 0x020b,
    LOGIN_OUT_OF_RESOURCES = 0x0302,
};

void login_receive(struct connection *connection, const struct pdu *pdu);

/* Answers the last request with a failure, logs `cause` and ends the connection. Returns false. */
bool login_refuse(struct connection *connection, enum login_status status, const char *cause);

/* Asks the directory again, as it may have changed. False if the login has been refused. */
bool login_confirm_grant(struct connection *connection, struct iscsi_grant *grant);

/* Sends the last response and enters the full feature phase, on the loop that keeps the connection.
 */
void login_conclude(struct connection *connection);

void login_free(struct connection *connection);
