"""Visitors for the classroom: a real browser tab, and a light client that speaks as one does."""

import asyncio
import json
import re
import time
import uuid
from typing import Any, Protocol

import numpy as np
from bokeh.core.serialization import Deserializer, Serialized
from bokeh.protocol import Protocol as Messages
from bokeh.protocol.receiver import Receiver
from playwright.async_api import Page
from tornado.httpclient import AsyncHTTPClient
from tornado.websocket import WebSocketClientConnection, websocket_connect

_CURVE = "misfit.lines"
_TIMEOUT_SECONDS = 600
_TIME_A_CLICK = """(button, phase) => new Promise((resolve) => {
    const start = performance.now()
    const answer = () => document.body.dataset.phase == phase && resolve(performance.now() - start)
    new MutationObserver(answer).observe(document.body, {attributes: true})
    button.click()
})"""


def _as_map(entries: dict[str, Any]) -> dict[str, Any]:
    return {"type": "map", "entries": list(entries.items())}


class Visitor(Protocol):
    async def arrive(self, url: str) -> None: ...

    async def press(self, action: str, phase: str) -> float:
        """Seconds from a click until the server has answered that the run is in `phase`."""

    async def result(self) -> np.ndarray:
        """log₁₀ of the misfits that the page shows, once the run has finished."""

    async def leave(self) -> None: ...


class Tab:
    def __init__(self, page: Page) -> None:
        self._page = page
        page.set_default_timeout(1000 * _TIMEOUT_SECONDS)

    async def arrive(self, url: str) -> None:
        await self._page.goto(url)
        await self._page.wait_for_selector("body[data-drawn]")

    async def press(self, action: str, phase: str) -> float:
        button = self._page.locator(f"[data-action={action}]")
        return await button.evaluate(_TIME_A_CLICK, phase) / 1000

    async def result(self) -> np.ndarray:
        await self._page.wait_for_selector("body[data-phase=finished]")
        curve = f"[...Bokeh.documents[0].get_model_by_name('{_CURVE}').data.ys[0]]"
        return np.array(await self._page.evaluate(curve))

    async def leave(self) -> None:
        await self._page.close()


class LightClient:
    """A client that receives all that a tab does, but draws nothing."""

    _socket: WebSocketClientConnection

    def __init__(self) -> None:
        self._flags: dict[str, Any] = {}
        self._changed = asyncio.Condition()
        self._bridge = self._curve = ""
        self._misfits = np.zeros(0)

    async def arrive(self, url: str) -> None:
        page = await AsyncHTTPClient().fetch(url, request_timeout=_TIMEOUT_SECONDS)
        (token,) = re.findall(r'"token": ?"([^"]+)"', page.body.decode())
        address = f"ws{url.removeprefix('http').partition('?')[0]}/ws"
        self._socket = await websocket_connect(
            address, subprotocols=["bokeh", token], connect_timeout=_TIMEOUT_SECONDS
        )
        self._listening = asyncio.create_task(self._listen())
        await self._until("drawn", True)

    async def press(self, action: str, phase: str) -> float:
        start = time.perf_counter()
        self._tell(action)
        await self._until("phase", phase)
        return time.perf_counter() - start

    async def result(self) -> np.ndarray:
        await self._until("phase", "finished")
        return self._misfits

    async def leave(self) -> None:
        self._socket.close()
        await self._listening

    async def _until(self, flag: str, value: object) -> None:
        async with asyncio.timeout(_TIMEOUT_SECONDS), self._changed:
            await self._changed.wait_for(lambda: self._flags.get(flag) == value)

    def _send(self, kind: str, content: dict[str, Any]) -> None:
        for part in ({"msgid": uuid.uuid4().hex, "msgtype": kind}, {}, content):
            self._socket.write_message(json.dumps(part))

    def _announce(self, name: str, **values: Any) -> None:
        event = {"type": "event", "name": name, "values": _as_map(values)}
        sent = {"kind": "MessageSent", "msg_type": "bokeh_event", "msg_data": event}
        self._send("PATCH-DOC", {"events": [sent]})

    def _tell(self, kind: str) -> None:
        self._announce("data_event", model={"id": self._bridge}, data=_as_map({"kind": kind}))

    async def _listen(self) -> None:
        receiver = Receiver(Messages())
        while (fragment := await self._socket.read_message()) is not None:
            message = await receiver.consume(fragment)
            if message is None:
                continue
            if message.msgtype == "ACK":
                self._send("PULL-DOC-REQ", {})
            elif message.msgtype == "PULL-DOC-REPLY":
                self._bridge = message.content["doc"]["roots"][0]["id"]
                self._announce("document_ready")  # Until then Panel sends no change of a plot.
                self._tell("hello")
            for event in message.content.get("events", ()):
                self._read(event, message.buffers)
            async with self._changed:
                self._changed.notify_all()

    def _read(self, event: dict[str, Any], buffers: Any) -> None:
        if event["kind"] == "RootAdded":
            named = rf'"id": "(\w+)", "attributes": {{"name": "{_CURVE}"'
            self._curve = next(iter(re.findall(named, json.dumps(event))), self._curve)
        elif event["kind"] == "MessageSent":
            told = dict(event["msg_data"]["values"]["entries"])["data"]
            self._flags |= Deserializer().deserialize(told).get("flags", {})
        elif event.get("model", {}).get("id") == self._curve:
            data = Deserializer().deserialize(
                Serialized(event.get("new") or event["data"], buffers)
            )
            self._misfits = next(iter(data["ys"]), self._misfits)
