"""A proxy on loopback counts, and may delay, the bytes that cross one link."""

import asyncio
import threading
from contextlib import suppress
from typing import Self


class Proxy:
    def __init__(self, address: str, round_trip: float = 0.0) -> None:
        self._port = int(address.rpartition(":")[2])
        self._delay = round_trip / 2
        self.bytes = 0
        self._loop = asyncio.new_event_loop()
        self._server = self._loop.run_until_complete(asyncio.start_server(self._serve, "127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._loop.call_soon_threadsafe(self._server.close)

    async def _serve(self, near_in: asyncio.StreamReader, near_out: asyncio.StreamWriter) -> None:
        far_in, far_out = await asyncio.open_connection("127.0.0.1", self._port)
        await asyncio.gather(self._carry(near_in, far_out), self._carry(far_in, near_out))

    async def _carry(self, source: asyncio.StreamReader, target: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while data := await source.read(1 << 20):
                self.bytes += len(data)
                if self._delay:
                    self._loop.call_later(self._delay, target.write, data)
                else:
                    target.write(data)
        self._loop.call_later(self._delay + 0.01, target.close)
