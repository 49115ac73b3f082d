// The interop endpoint on a browser's RTCPeerConnection. Each WebSocket is one endpoint:
// its first message is the environment, and the rest are the contract's lines.
"use strict";

const priorities = { 128: "very-low", 256: "low", 512: "medium", 1024: "high" };
const utf8 = { encoder: new TextEncoder(), decoder: new TextDecoder() };

const once = (target, name) => new Promise((resolve) => target.addEventListener(name, resolve, { once: true }));

function serve(socket, env) {
  const emit = (event) => socket.send(JSON.stringify(event) + "\n");
  const log = (text) => emit({ type: "log", reason: text });
  if (env.TESTCASE === "priority" && !("priority" in RTCDataChannel.prototype)) {
    emit({ type: "unsupported", reason: "RTCDataChannel has no priority" });
    return;
  }
  log(navigator.userAgent);

  const pc = new RTCPeerConnection();
  const channels = new Map();
  socket.onclose = () => pc.close();
  pc.onconnectionstatechange = () => log(`connection ${pc.connectionState}`);
  pc.ondatachannel = ({ channel }) => adopt(channel);

  // No case uses this channel. It puts the data section into the offer, and it opens and
  // closes with the association.
  const placeholder = pc.createDataChannel("", { negotiated: true, id: 1000 });
  placeholder.onopen = () => emit({ type: "connected", maxMessageSize: pc.sctp.maxMessageSize });
  placeholder.onclose = () => emit({ type: "ended" });

  function adopt(channel) {
    const { label } = channel;
    channels.set(label, channel);
    channel.binaryType = "arraybuffer";
    const report = () => {
      const { protocol, ordered, maxPacketLifeTime, maxRetransmits, id } = channel;
      emit({ type: "channel", label, options: { protocol, ordered, maxPacketLifeTime, maxRetransmits, id } });
    };
    if (channel.readyState === "open") report();
    else channel.onopen = report;
    channel.onmessage = ({ data }) => {
      const text = typeof data === "string";
      emit({ type: "message", label, text, data: (text ? utf8.encoder.encode(data) : new Uint8Array(data)).toBase64() });
    };
    channel.onerror = ({ error }) => log(`channel ${label}: ${error}`);
    channel.onclose = () => emit({ type: "closed", label });
  }

  async function describe() {
    await pc.setLocalDescription();
    while (pc.iceGatheringState !== "complete") await once(pc, "icegatheringstatechange");
    emit({ type: "description", sdp: pc.localDescription.sdp });
  }

  const commands = {
    async description({ sdp }) {
      await pc.setRemoteDescription({ type: env.ROLE === "offerer" ? "answer" : "offer", sdp });
      if (env.ROLE === "answerer") await describe();
    },
    open({ label, options }) {
      adopt(pc.createDataChannel(label, { ...options, priority: priorities[options.priority] }));
    },
    send({ label, data, text }) {
      const bytes = Uint8Array.fromBase64(data);
      channels.get(label).send(text ? utf8.decoder.decode(bytes) : bytes);
    },
    close({ label }) {
      channels.get(label).close();
    },
    async shutdown() {
      const open = [...channels.values()].filter((channel) => channel.readyState !== "closed");
      const closed = open.map((channel) => once(channel, "close"));
      open.forEach((channel) => channel.close());
      await Promise.all(closed);
      pc.close();
      emit({ type: "ended" });
    },
  };

  const attempt = async (what, action) => {
    try {
      await action();
    } catch (error) {
      emit({ type: "error", reason: `${what}: ${error}` });
    }
  };
  socket.onmessage = ({ data }) => {
    const command = JSON.parse(data);
    attempt(command.type, () => commands[command.type](command));
  };
  if (env.ROLE === "offerer") attempt("offer", describe);
}

// One socket always waits for the next endpoint.
function standBy() {
  const socket = new WebSocket(`ws://${location.host}/endpoint`);
  socket.onmessage = ({ data }) => {
    standBy();
    serve(socket, JSON.parse(data));
  };
}

standBy();
