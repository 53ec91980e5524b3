"""The initiator's side of CHAP. An account is {"user": ..., "secret": ...}, as in the file."""
import hashlib
import os

from .pdu import Stage, decode_keys
from .session import USUAL_OFFER

HASHES = {5: "md5", 6: "sha1", 7: "sha256", 8: "sha3_256"}


def account(user):
    return {"user": user, "secret": f"secret-of-{user}-0123"}


def respond(algorithm, identifier, credentials, challenge):
    message = bytes([int(identifier)]) + credentials["secret"].encode() + challenge
    return "0x" + hashlib.new(HASHES[int(algorithm)], message).hexdigest()


def step(session, keys, then=None):
    """One round of the security stage. Returns the target's keys."""
    return dict(decode_keys(session.login_step(keys, Stage.SECURITY, then).data))


def begin(session, algorithms=5):
    """Goes as far as the challenge, and returns CHAP_A, CHAP_I and CHAP_C."""
    assert step(session, {**session.identity(), "AuthMethod": "CHAP,None"})["AuthMethod"] == "CHAP"
    return step(session, {"CHAP_A": algorithms})


def proof(challenge, credentials):
    return {"CHAP_N": credentials["user"],
            "CHAP_R": respond(challenge["CHAP_A"], challenge["CHAP_I"], credentials,
                              bytes.fromhex(challenge["CHAP_C"][2:]))}


def finish(session):
    session.login_step(USUAL_OFFER if session.target else {})
    return session.finish_login()


def login(session, credentials, mutual=None, algorithm=5):
    """The whole login. With `mutual`, the target must prove that account too."""
    keys, ours = proof(begin(session, algorithm), credentials), os.urandom(24)
    if mutual:
        keys.update(CHAP_I=77, CHAP_C="0x" + ours.hex())
    answer = step(session, keys, Stage.OPERATIONAL)
    assert answer == ({"CHAP_N": mutual["user"], "CHAP_R": respond(algorithm, 77, mutual, ours)}
                      if mutual else {})
    return finish(session)
