"""Asks a server for its history and its reasons."""
import json

from . import pr
from .pdu import encode_keys
from .session import initiator_name

WERO = pr.WRITE_EXCLUSIVE_REGISTRANTS

# Quotes, markup, a backslash, a terminal's CSI and a byte that is not UTF-8.
HOSTILE = b"iqn.x:\"'><img/src></script>\\{\xc2\x9b2j\xff"
HOSTILE_SHOWN = "iqn.x:\"'><img/src></script>\\{??2j?"


def history(server, *options, event=None):
    entries = json.loads(server.ask("history", "--json", *options))
    return [entry for entry in entries if event in (None, entry["event"])]


def changes(server, *options):
    return history(server, *options, event="change")


def effects(entry):
    """Each as a word, with the short name of its host if it has one."""
    return [" ".join([effect["effect"], *(effect.get("initiator") or "").split(":")[1:]])
            for effect in entry["effects"]]


def why(server, host, *options):
    return json.loads(server.ask("why", initiator_name(host), "--json", *options))


def fence(server, flags=0):
    """Leaves `a` holding and `b` fenced, and returns them."""
    a, b = server.hosts("ab")
    pr.establish(WERO, a, b, flags=flags)
    a.ok(pr.preempt_and_abort(0xA, 0xB, WERO))
    b.attentions()
    return a, b


def login_as(server, name):
    """A session whose name is any bytes."""
    session = server.connect("placeholder")
    step = session.login_step

    def renamed(keys, *arguments, **options):
        text = encode_keys(keys).replace(session.name.encode(), name)
        return step(text, *arguments, **options)
    session.login_step = renamed
    session.login().attentions()
    return session
