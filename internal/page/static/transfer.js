// Sends a file on a channel of its own, and checks what an echo server returns.

const chunkSize = 64 << 10;
// Enough to keep the path busy, and far below where browsers give up on a channel.
const blockSize = 1 << 20;

// Checksum is FNV-1a. crypto.subtle cannot stream, and needs https.
class Checksum {
  size = 0;
  value = 0x811c9dc5;

  add(buffer) {
    const bytes = new Uint8Array(buffer);
    let value = this.value;
    for (let i = 0; i < bytes.length; i++) value = Math.imul(value ^ bytes[i], 0x01000193);
    this.value = value;
    this.size += bytes.length;
  }
}

// sendFile resolves to whether the file was echoed too. onProgress gets a byte count.
export async function sendFile(link, file, signal, onProgress) {
  const channel = link.open(file.name);
  const sent = new Checksum();
  const returned = new Checksum();
  let wake = () => {};
  let ended = false;
  link.ended.then(() => wake((ended = true)));
  signal.onabort = channel.onopen = channel.onclose = channel.onbufferedamountlow = () => wake();
  channel.onmessage = ({ data }) => {
    if (link.echoes && typeof data !== "string") returned.add(data);
    wake();
  };

  async function until(done) {
    for (;;) {
      onProgress(link.echoes ? returned.size : sent.size - channel.bufferedAmount);
      if (signal.aborted) throw new Error("Cancelled");
      if (ended) throw new Error("The connection ended");
      if (done()) return;
      if (channel.readyState === "closed") throw new Error("The server closed the channel");
      await new Promise((resolve) => (wake = resolve));
    }
  }

  try {
    const step = Math.min(chunkSize, link.maxMessageSize || chunkSize);
    channel.bufferedAmountLowThreshold = blockSize;
    const ready = () => channel.readyState === "open" && channel.bufferedAmount <= blockSize;
    await until(ready);
    for (let offset = 0; offset < file.size; offset += blockSize) {
      const block = await file.slice(offset, offset + blockSize).arrayBuffer();
      await until(ready);
      sent.add(block);
      for (let i = 0; i < block.byteLength; i += step) link.send(channel, block.slice(i, i + step));
    }
    channel.bufferedAmountLowThreshold = 0;
    await until(() => channel.bufferedAmount === 0);
    // A browser drops what arrives on a channel that it has begun to close.
    const echoed = link.echoes;
    if (echoed) await until(() => returned.size >= sent.size);
    if (echoed && returned.value !== sent.value) throw new Error("The echo differs from the file");
    channel.close();
    await until(() => channel.readyState === "closed");
    return echoed;
  } finally {
    channel.close();
  }
}
