"""Loading the module, and the one line that each kind of bad start gets."""
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from support.ceph import free_ports, health
from support.server import PICKET, refusal


def on_ceph(test):
    return pytest.mark.slow(pytest.mark.ceph(test))


def test_a_file_is_served_with_no_ceph_library_loaded(server):
    libraries = Path(f"/proc/{server.process.pid}/maps").read_text()
    assert "libc.so" in libraries
    assert not any(name in libraries for name in ("librados", "librbd", "picket-ceph.so"))


def test_an_image_cannot_be_removable(folder):
    assert "cannot be removable" in refusal(folder, "rbd:rbd/a", "--set", "removable=on")


@on_ceph
def test_a_missing_module_is_named(image, folder):
    line = refusal(folder, image.disk, *image.options(1), executable=shutil.copy(PICKET, folder))
    assert "picket-ceph.so is missing; install picket-ceph" in line


@on_ceph
def test_missing_things_are_named(image):
    assert "the image does not exist" in image.refusal()
    assert "no pool other" in image.refusal(disk="rbd:other/disk")
    assert "cannot read" in image.refusal(ceph_conf="absent.conf")
    for name in ("rbd:disk", "rbd:/disk", "rbd:rbd/", "rbd:rbd/space/disk", "rbd:rbd/disk@snap"):
        assert "write rbd:POOL/IMAGE" in image.refusal(disk=name)


@on_ceph
def test_wrong_credentials_are_named(cluster, image, folder):
    assert "credentials of client.nobody" in image.refusal(ceph_user="nobody")
    subprocess.run(["ceph-authtool", folder / "keyring", "--create-keyring", "--gen-key", "--name",
                    "client.picket"], check=True)
    (folder / "ceph.conf").write_text(
        cluster.conf.read_text().replace(f"{cluster.folder}/keyring", f"{folder}/keyring"))
    assert "credentials of client.picket" in image.refusal(ceph_conf="ceph.conf")


@on_ceph
def test_a_cluster_that_does_not_answer_is_named(cluster, image, folder):
    (folder / "ceph.conf").write_text(f"[global]\nmon_host = v2:127.0.0.1:{free_ports()}\n"
                                      f"keyring = {cluster.folder}/keyring\n")
    assert "no Ceph monitor answers" in image.refusal(ceph_conf="ceph.conf", ceph_timeout="8s")


@on_ceph
def test_an_unsuitable_image_is_refused_with_advice_that_works(cluster, image):
    image.create()
    cluster.run("rbd", "config", "image", "set", image.name, "rbd_cache", "true")
    for cause in ("exclusive-lock", "rbd_cache=true"):
        line = image.refusal()
        assert cause in line
        cluster.run(*line.partition("run: ")[2].split())
    assert health(image.gateway(1)) == {1: "serving"}


@on_ceph
def test_gateways_that_start_together_make_one_disk(image):
    with ThreadPoolExecutor(4) as pool:
        gateways = list(pool.map(image.gateway, range(1, 5)))
    assert len({gateway.disk_status()["serial"] for gateway in gateways}) == 1
    assert health(gateways[0]) == dict.fromkeys(range(1, 5), "serving")
