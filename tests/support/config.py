"""Configuration files, written as the JSON subset of YAML."""
import json

from .server import picket
from .session import initiator_name

CONFIG = "picket.yaml"


def target_name(short):
    return f"iqn.2026-12.test.target:{short}"


def target(*disks, name="one", **keys):
    return {"name": target_name(name), "disks": list(disks or ["mem:1M"]), **keys}


def rule(host, **keys):
    return {"name": initiator_name(host), **keys}


def write_config(folder, *targets, **top):
    content = {"listen": ["127.0.0.1:0"], "targets": list(targets), **top}
    (folder / CONFIG).write_text(json.dumps(content, indent=1, ensure_ascii=False))


def reload(server, *targets, **top):
    """Rewrites the file and reloads it. Returns the lines that say what changed."""
    write_config(server.folder, *targets, **top)
    return server.ask("reload").splitlines()


def refused_reload(server, *targets, **top):
    """The same for a reload that must fail. Returns its one line."""
    write_config(server.folder, *targets, **top)
    done = picket("reload", "--control", server.control)
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (1, "", 1), done
    return done.stderr
