"""The interop endpoint on aiortc."""

import asyncio
import base64
import json
import os
import sys

if os.environ["TESTCASE"] == "priority":
    print("aiortc has no option for a channel's priority", file=sys.stderr)
    sys.exit(127)

from aiortc import RTCConfiguration, RTCPeerConnection, RTCSessionDescription

OFFERER = os.environ["ROLE"] == "offerer"
MAX_LINE = 32 << 20


def emit(kind, **members):
    print(json.dumps({"type": kind, **members}), flush=True)


class Endpoint:
    def __init__(self):
        # Without the empty list, aiortc asks a public STUN server.
        self.pc = RTCPeerConnection(RTCConfiguration(iceServers=[]))
        self.pc.on("datachannel", self.adopt)
        self.channels = {}

        # No case uses this channel. It puts the data section into the offer, and it
        # opens and closes with the association.
        placeholder = self.pc.createDataChannel("", negotiated=True, id=1000)
        limit = self.pc.sctp.getCapabilities().maxMessageSize
        placeholder.on("open", lambda: emit("connected", maxMessageSize=limit))
        placeholder.on("close", lambda: emit("ended"))

    def adopt(self, channel):
        label, closed = channel.label, asyncio.Event()
        self.channels[label] = channel, closed

        def on_open():
            names = "protocol", "ordered", "maxPacketLifeTime", "maxRetransmits", "id"
            emit("channel", label=label, options={name: getattr(channel, name) for name in names})

        @channel.on("message")
        def on_message(data):
            text = isinstance(data, str)
            emit("message", label=label, text=text, data=base64.b64encode(data.encode() if text else data).decode())

        @channel.on("close")
        def on_close():
            emit("closed", label=label)
            closed.set()

        if channel.readyState == "open":
            on_open()
        else:
            channel.on("open", on_open)

    async def describe(self, description):
        await self.pc.setLocalDescription(description)
        emit("description", sdp=self.pc.localDescription.sdp)

    async def description(self, sdp, **_):
        await self.pc.setRemoteDescription(RTCSessionDescription(sdp, "answer" if OFFERER else "offer"))
        if not OFFERER:
            await self.describe(await self.pc.createAnswer())

    async def open(self, label, options, **_):
        self.adopt(self.pc.createDataChannel(label, **options))

    async def send(self, label, data, text=False, **_):
        data = base64.b64decode(data)
        self.channels[label][0].send(data.decode() if text else data)

    async def close(self, label, **_):
        self.channels[label][0].close()

    async def shutdown(self, **_):
        for channel, closed in self.channels.values():
            channel.close()
            await closed.wait()
        await self.pc.close()


async def main():
    endpoint = Endpoint()
    commands = asyncio.StreamReader(limit=MAX_LINE)
    await asyncio.get_running_loop().connect_read_pipe(lambda: asyncio.StreamReaderProtocol(commands), sys.stdin)
    if OFFERER:
        await endpoint.describe(await endpoint.pc.createOffer())
    async for line in commands:
        command = json.loads(line)
        try:
            await getattr(endpoint, command["type"])(**command)
        except Exception as error:
            emit("error", reason=f"{command['type']}: {error!r}")
    os._exit(0)  # without waiting for aiortc's tasks


asyncio.run(main())
