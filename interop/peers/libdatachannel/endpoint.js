// The interop endpoint on libdatachannel, through node-datachannel.
"use strict";

const fs = require("node:fs");
const readline = require("node:readline");

const { ROLE, TESTCASE, HOST } = process.env;
if (TESTCASE === "priority") {
  fs.writeSync(2, "libdatachannel has no option for a channel's priority\n");
  process.exit(127);
}

const rtc = require("node-datachannel");
rtc.initLogger("Warning", (level, text) => console.error(level, text));

const emit = (event) => process.stdout.write(JSON.stringify(event) + "\n");
const pc = new rtc.PeerConnection("endpoint", { iceServers: [], bindAddress: HOST, disableAutoNegotiation: true });
const channels = new Map();

pc.onGatheringStateChange((state) => {
  if (state === "complete") emit({ type: "description", sdp: pc.localDescription().sdp });
});
pc.onStateChange((state) => {
  if (state === "connected") emit({ type: "connected", maxMessageSize: pc.maxMessageSize() });
  if (["disconnected", "failed", "closed"].includes(state)) emit({ type: "ended" });
});
pc.onDataChannel(adopt);

function adopt(channel) {
  const label = channel.getLabel();
  // The binding does not tell a channel's type.
  let reported = false;
  const report = () => {
    if (!reported) emit({ type: "channel", label, options: { protocol: channel.getProtocol(), id: channel.getId() } });
    reported = true;
  };
  const closed = new Promise((resolve) => channel.onClosed(resolve)).then(() => emit({ type: "closed", label }));
  channels.set(label, { channel, closed });
  channel.onOpen(report);
  channel.onError((error) => console.error(`channel ${label}: ${error}`));
  channel.onMessage((data) => {
    emit({ type: "message", label, text: typeof data === "string", data: Buffer.from(data).toString("base64") });
  });
  if (channel.isOpen()) report();
}

const commands = {
  description({ sdp }) {
    pc.setRemoteDescription(sdp, ROLE === "offerer" ? "answer" : "offer");
    if (ROLE === "answerer") pc.setLocalDescription("answer");
  },
  open({ label, options: { ordered, ...options } }) {
    adopt(pc.createDataChannel(label, { ...options, unordered: !ordered }));
  },
  send({ label, data, text }) {
    const { channel } = channels.get(label);
    const bytes = Buffer.from(data, "base64");
    if (text) channel.sendMessage(bytes.toString());
    else channel.sendMessageBinary(bytes);
  },
  close({ label }) {
    channels.get(label).channel.close();
  },
  async shutdown() {
    for (const { channel, closed } of channels.values()) {
      channel.close();
      await closed;
    }
    pc.close();
  },
};

readline
  .createInterface({ input: process.stdin })
  .on("line", async (line) => {
    const command = JSON.parse(line);
    try {
      await commands[command.type](command);
    } catch (error) {
      emit({ type: "error", reason: `${command.type}: ${error}` });
    }
  })
  .on("close", () => process.exit(0));

// No case uses this channel. It puts the data section into the offer.
if (ROLE === "offerer") {
  channels.placeholder = pc.createDataChannel("", { negotiated: true, id: 1000 });
  pc.setLocalDescription("offer");
}
