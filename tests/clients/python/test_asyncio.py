import asyncio
import functools

import pytest

import reactd
from harness import TIMEOUT


def in_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        asyncio.run(asyncio.wait_for(test(**fixtures), TIMEOUT))

    return run


@in_loop
async def test_concurrent_requests_share_a_tick(daemon):
    async with reactd.aio.connect(daemon.address) as db:
        watcher = await db.watch("n")
        assert await asyncio.gather(*(db.incr("n") for _ in range(200))) == list(range(1, 201))
        assert (await watcher.next()).value == 200
        with pytest.raises(TimeoutError):
            await watcher.next(0)
        with pytest.raises(reactd.WrongTypeError):
            await asyncio.create_task(db.push("n", 1))
        async with db.pipeline() as pipeline:
            pipeline.set("big", {str(number): 0 for number in range(1500)})
            read = pipeline.get("n")
        assert (read.result(), len(await db.keys("big"))) == (200, 1500)
    assert [event async for event in watcher] == []
    with pytest.raises(reactd.ClosedError):
        await db.ping()


@in_loop
async def test_watchers_end_with_their_block_or_loop(daemon):
    db = await reactd.aio.connect(daemon.address)
    async with db.mirror("a") as mirror:
        await db.set("a.b", 1)
        await db.tick()
        assert mirror.value == {"b": 1}
    async for event in db.watch("a", immediate=True):
        assert (await db.info())["watchers"] == 1
        break
    while (await db.info())["watchers"]:
        pass
    await db.close()


@in_loop
async def test_a_restart_in_mid_use(daemon):
    async with reactd.aio.connect(daemon.address) as db:
        await db.set("me", 1, ephemeral=True)
        await db.set("lost", 1)
        watcher = await db.watch("*")
        await asyncio.to_thread(daemon.restart)
        event = await watcher.next()
        assert (event.key, event.exists, event.resumed) == ("lost", False, True)
        assert await db.get() == {"me": 1}


@in_loop
async def test_what_is_cancelled_before_it_is_sent_is_never_sent(proxy):
    statuses = asyncio.Queue()
    async with reactd.aio.connect(proxy.address, on_status=statuses.put_nowait) as db:
        proxy.go_down()
        assert [await statuses.get() for _ in "12"] == ["connected", "connecting"]
        for request in (db.set("a", 1), db.watch("a")):
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(request, 0.01)
        proxy.down = False
        assert (await db.get(), (await db.info())["watchers"]) == ({}, 0)


@in_loop
async def test_close_waits_for_replies(daemon):
    db = await reactd.aio.connect(daemon.address)
    assert await asyncio.gather(db.incr("n"), db.close(), db.close()) == [1, None, None]


@in_loop
async def test_a_failure_to_connect(tmp_path):
    with pytest.raises(reactd.DisconnectedError, match="No such file"):
        await reactd.aio.connect(f"unix:{tmp_path}/absent")
