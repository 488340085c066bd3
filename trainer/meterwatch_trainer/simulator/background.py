"""Runs an asyncio server beside code that blocks."""

import asyncio
import threading
from collections.abc import Iterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, contextmanager
from typing import TypeVar

T = TypeVar("T")


@contextmanager
def in_background(server: AbstractAsyncContextManager[T]) -> Iterator[T]:
    """The server starts and stops in the caller's thread, which so sees its errors, and runs in its own."""
    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        loop, stack = runner.get_loop(), AsyncExitStack()
        started = loop.run_until_complete(stack.enter_async_context(server))
        thread = threading.Thread(target=loop.run_forever, daemon=True)
        thread.start()
        try:
            yield started
        finally:
            loop.call_soon_threadsafe(loop.stop)
            thread.join()
            loop.run_until_complete(stack.aclose())
