"""Task attributes and `queue_depth`."""
from support import cdb, modes, pr
from support.outcomes import GOOD, TASK_SET_FULL
from support.pdu import Attribute, Function


def test_simple_tasks_pass_each_other(host):
    stalled = host.stall()
    host.ok(cdb.write(1))
    assert stalled.release().outcome == GOOD


def test_an_ordered_task_waits_for_older_ones_and_holds_back_newer_ones(host):
    older = host.stall()
    ordered = host.submit(cdb.read(), attribute=Attribute.ORDERED)
    newer = host.submit(cdb.write(0, cdb.pattern(seed=9)))
    assert ordered.is_unanswered() and newer.response is None
    older.release()
    assert (ordered.data, newer.outcome) == (cdb.pattern(), GOOD)


def test_ordered_writes_land_in_order(server, host):
    with host.connection.batch():
        tasks = [host.submit(cdb.write(0, cdb.pattern(64 - n, n)), attribute=Attribute.ORDERED)
                 for n in range(64)]
    assert {task.outcome for task in tasks} == {GOOD}
    assert server.medium(0, 64) == b"".join(task.data_out[-512:] for task in reversed(tasks))


def test_head_of_queue_passes_an_ordered_task(host):
    ordered = host.stall(attribute=Attribute.ORDERED)
    host.ok(cdb.read(), attribute=Attribute.HEAD_OF_QUEUE)
    assert ordered.release().outcome == GOOD


def test_a_simple_task_waits_for_an_older_head_of_queue_task(host):
    head = host.stall(attribute=Attribute.HEAD_OF_QUEUE)
    simple = host.submit(cdb.read())
    assert simple.is_unanswered()
    head.release()
    assert simple.data == cdb.pattern()


def test_an_untagged_task_is_a_simple_one(host):
    host.stall()
    host.ok(cdb.read(1), attribute=Attribute.UNTAGGED)


def test_by_default_order_binds_only_the_senders_own_tasks(server):
    a, b = server.hosts("ab")
    a.stall(attribute=Attribute.ORDERED)
    b.ok(cdb.read(1), attribute=Attribute.ORDERED)


def test_in_a_shared_set_an_ordered_task_is_in_order_with_every_hosts_io(serve_shimmed, shim):
    a, b, c = serve_shimmed(threads=1).hosts("abc")
    modes.configure(a, b, c, tst=0)
    gate = shim.hold("write", lba=0)
    older = a.submit(cdb.write(0))
    gate.await_call()
    ordered = b.submit(cdb.read(0, 2), attribute=Attribute.ORDERED)
    assert ordered.is_unanswered()
    newer = c.submit(cdb.write(1))
    assert newer.is_unanswered()
    gate.release()
    assert (older.outcome, ordered.data, newer.outcome) == (GOOD, cdb.pattern() + bytes(512), GOOD)


def test_even_in_a_shared_set_a_stalled_ordered_task_cannot_hold_a_fence_back(server):
    a, b = server.hosts("ab")
    modes.configure(a, b, tst=0)
    pr.establish(pr.WRITE_EXCLUSIVE, a, b)
    ordered = a.stall(attribute=Attribute.ORDERED)
    b.ok(pr.preempt_and_abort(0xB, 0xA, pr.WRITE_EXCLUSIVE))
    assert ordered.release().is_unanswered() and server.medium() == bytes(512)


def test_a_full_set_refuses_a_nexus_that_has_tasks(serve):
    server = serve(queue_depth=4)
    host = server.login()
    tasks = [host.stall(lba) for lba in range(4)]
    assert host.outcome(cdb.write(9)) == TASK_SET_FULL
    assert server.medium(9) == bytes(512)
    assert tasks[0].release().outcome == GOOD
    host.ok(cdb.write(9))


def test_the_depth_counts_all_hosts_but_each_may_enter_one_task(serve):
    a, b = serve(queue_depth=4).hosts("ab")
    for lba in range(4):
        a.stall(lba)
    only = b.stall(8)
    assert b.outcome(cdb.read(9)) == TASK_SET_FULL
    assert only.release().outcome == GOOD


def test_each_unit_has_its_own_depth(serve):
    host = serve("mem:1M", "mem:1M", queue_depth=2).login()
    host.attentions(lun=1)
    tasks = [host.stall(lba, lun=lun) for lun in (0, 1) for lba in (0, 1)]
    assert {task.release().outcome for task in tasks} == {GOOD}


def test_tasks_that_are_aborted_or_lost_leave_the_set(serve):
    server = serve(queue_depth=2)
    a, b = server.hosts("ab")
    a.stall(0), a.stall(1)
    server.drop(a)
    b.stall(0), b.stall(1)
    b.manage(Function.ABORT_TASK_SET)
    b.stall(0)
    b.ok(cdb.read(1))
