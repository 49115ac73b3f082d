// One WebRTC connection to the server that served the page, and its measurements.

// How long a ping may go unanswered before the server is taken not to echo.
const echoPatience = 3000;
const pingInterval = 250;

export class Link {
  #pc = new RTCPeerConnection();
  #channels = new Set();
  #queued = 0;
  #echoRTT = null;

  received = 0;
  echoes = false;

  // onChannel gets the channels that the server opens, and onEnd the reason, once.
  constructor({ onChannel, onEnd }) {
    const pc = this.#pc;
    pc.ondatachannel = ({ channel }) => onChannel(this.#track(channel));
    this.ended = new Promise((resolve) => (this.end = resolve));
    this.ended.then((reason) => {
      pc.close();
      onEnd(reason);
    });
    pc.onconnectionstatechange = () => {
      if (pc.connectionState === "failed") this.end("The connection failed: the server's UDP port does not answer.");
    };
  }

  // connect posts the offer and waits for the connection. An error has the HTTP status.
  async connect(token) {
    const pc = this.#pc;
    const ping = this.open("ping", { ordered: false });
    // The server is ICE-lite and learns our address from our checks: nothing to gather.
    await pc.setLocalDescription();
    const response = await fetch("offer", {
      method: "POST",
      headers: { "Content-Type": "application/sdp", ...(token && { Authorization: `Bearer ${token}` }) },
      body: pc.localDescription.sdp,
    });
    const body = await response.text();
    if (!response.ok) {
      throw Object.assign(new Error(`${body.trim()} (HTTP ${response.status})`), { status: response.status });
    }
    await pc.setRemoteDescription({ type: "answer", sdp: body });
    const closed = () => this.end("The server ended the connection.");
    pc.sctp.onstatechange = () => pc.sctp.state === "closed" && closed();
    pc.sctp.transport.onstatechange = () => pc.sctp.transport.state === "closed" && closed();
    await new Promise((resolve, reject) => {
      ping.onopen = resolve;
      this.ended.then((reason) => reject(new Error(reason)));
    });
    this.#measureEcho(ping);
  }

  // close closes the channels first, so that the server knows that it has everything.
  async close() {
    const closing = [...this.#channels].map((channel) => {
      channel.close();
      return new Promise((resolve) => channel.addEventListener("close", resolve));
    });
    await Promise.race([Promise.all(closing), new Promise((resolve) => setTimeout(resolve, 2000))]);
    this.end("");
  }

  open(label, options) {
    return this.#track(this.#pc.createDataChannel(label, options));
  }

  send(channel, data) {
    channel.send(data);
    this.#queued += sizeOf(data);
  }

  get maxMessageSize() {
    return this.#pc.sctp.maxMessageSize;
  }

  // sent counts the bytes that have left the browser's queues.
  get sent() {
    return [...this.#channels].reduce((sum, channel) => sum - channel.bufferedAmount, this.#queued);
  }

  // rtt gives milliseconds, or null: by echo if there is one, or else by ICE's checks.
  async rtt() {
    if (this.echoes) return this.#echoRTT;
    for (const stat of (await this.#pc.getStats()).values()) {
      if (stat.type === "candidate-pair" && stat.nominated && "currentRoundTripTime" in stat) {
        return stat.currentRoundTripTime * 1000;
      }
    }
    return null;
  }

  #track(channel) {
    channel.binaryType = "arraybuffer";
    channel.addEventListener("message", ({ data }) => (this.received += sizeOf(data)));
    channel.addEventListener("close", () => this.#channels.delete(channel));
    this.#channels.add(channel);
    return channel;
  }

  // A ping is an empty message, of which a server that does not echo writes nothing out.
  #measureEcho(channel) {
    let sentAt;
    const ping = () => {
      sentAt = performance.now();
      if (channel.readyState === "open") channel.send(new ArrayBuffer(0));
    };
    channel.onmessage = ({ data }) => {
      if (data.byteLength !== 0 || sentAt === null) return;
      [this.echoes, this.#echoRTT, sentAt] = [true, performance.now() - sentAt, null];
      setTimeout(ping, pingInterval);
    };
    setTimeout(() => this.echoes || channel.close(), echoPatience);
    ping();
  }
}

const encoder = new TextEncoder();

function sizeOf(data) {
  return typeof data === "string" ? encoder.encode(data).length : data.byteLength;
}
