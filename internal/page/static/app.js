// The page's controls. Whatever a peer or the user wrote is only ever set as textContent.

import { Link } from "./link.js";
import { Plot } from "./plot.js";
import { sendFile } from "./transfer.js";

const $ = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

function scaled(value, base, units) {
  let i = 0;
  for (; value >= 999.5 && i < units.length - 1; i++) value /= base;
  return `${Number(value.toPrecision(value < 1 ? 2 : 3))} ${units[i]}`;
}
const bytes = (n) => scaled(n, 1024, ["B", "KiB", "MiB", "GiB", "TiB"]);
const rate = (bits) => scaled(bits, 1000, ["bit/s", "kbit/s", "Mbit/s", "Gbit/s"]);
const millis = (ms) => scaled(ms, 1000, ["ms", "s"]);
const clipped = (text, limit) => (text.length > limit ? `${text.slice(0, limit)}…` : text);

let link = null; // while connected
let selected = null; // the channel that the chat sends on
const tabs = new Map(); // by channel

// The connection.

function showState(state, text) {
  $("status").dataset.state = state;
  $("status").textContent = text;
  const connected = state === "connected";
  $("connect").textContent = connected ? "Disconnect" : "Connect";
  $("connect").className = connected ? "" : "primary";
  $("connect").disabled = state === "connecting";
  $("new-channel").firstElementChild.disabled = $("file").disabled = !connected;
}

function showError(text) {
  $("error").textContent = text;
  $("error").hidden = !text;
}

function onEnd(reason) {
  link = null;
  [...tabs.keys()].forEach(removeChannel);
  showState("idle", "Not connected");
  showError(reason);
}

$("connection").onsubmit = async (event) => {
  event.preventDefault();
  showError("");
  showState("connecting", link ? "Closing…" : "Connecting…");
  if (link) return link.close();
  let attempt;
  try {
    attempt = new Link({ onChannel: addChannel, onEnd });
    await attempt.connect($("token").value.trim());
    link = attempt;
    openChannel("chat", {});
  } catch (error) {
    if (error.status === 401) {
      $("token").hidden = false;
      $("token").focus();
    }
    (attempt?.end ?? onEnd)(`Could not connect: ${error.message}`);
    return;
  }
  $("token").hidden = true;
  showState("connected", `Connected to ${location.host}`);
  measure(link);
};

// Channels and chat.

const nameOf = (channel) => clipped(channel.label, 60) || `#${channel.id}`;

function typeOf({ ordered, maxPacketLifeTime, maxRetransmits }) {
  let reliability = "reliable";
  if (maxPacketLifeTime !== null) reliability = `lifetime ${maxPacketLifeTime} ms`;
  if (maxRetransmits !== null) reliability = `${maxRetransmits} retransmits`;
  return `${ordered ? "ordered" : "unordered"}, ${reliability}`;
}

// The protocol tells qdc serve that each message is a line.
const openChannel = (label, options) => addChannel(link.open(label, { ...options, protocol: "lines" }), true);

function addChannel(channel, ours = false) {
  const name = element("button", "name", nameOf(channel));
  const close = element("button", "", "×");
  close.setAttribute("aria-label", `Close ${nameOf(channel)}`);
  name.onclick = () => select(channel);
  close.onclick = () => channel.close();
  tabs.set(channel, $("channels").appendChild(element("span", "tab", name, close)));
  channel.onmessage = ({ data }) => showMessage(channel, data);
  channel.onclose = () => removeChannel(channel);
  channel.onopen = () => {
    select(selected);
    if (ours) $("message").focus({ preventScroll: true });
  };
  log("note", `${ours ? "Opened" : "The server opened"} ${nameOf(channel)}: ${typeOf(channel)}`);
  select(ours ? channel : (selected ?? channel));
}

function removeChannel(channel) {
  if (!tabs.has(channel)) return;
  tabs.get(channel).remove();
  tabs.delete(channel);
  log("note", `Closed ${nameOf(channel)}`);
  if (selected === channel) select([...tabs.keys()].at(-1) ?? null);
}

function select(channel) {
  selected = channel;
  for (const [other, tab] of tabs) tab.firstChild.setAttribute("aria-pressed", other === channel);
  $("channel-type").textContent = channel ? typeOf(channel) : "";
  $("chat").firstElementChild.disabled = channel?.readyState !== "open";
}

const decoder = new TextDecoder("utf-8", { fatal: true });
const shownLength = 2000;
const keptEntries = 300;

function showMessage(channel, data) {
  if (typeof data === "string") return log("in", data, nameOf(channel));
  // Plain QDC has no text flag, so binary may well be text.
  let text;
  try {
    text = decoder.decode(data.slice(0, shownLength * 4));
  } catch {
    const start = [...new Uint8Array(data.slice(0, 16))].map((byte) => byte.toString(16).padStart(2, "0"));
    text = start.join(" ") + (data.byteLength > start.length ? " …" : "");
  }
  log("in", text, `${nameOf(channel)} · binary, ${bytes(data.byteLength)}`);
}

let scrolling = false;

function log(kind, text, detail) {
  const list = $("log");
  // Once a frame, since measuring for each message of a flood would freeze the page.
  if (!scrolling) {
    scrolling = true;
    const following = kind === "out" || list.scrollHeight - list.scrollTop < list.clientHeight + 80;
    requestAnimationFrame(() => {
      scrolling = false;
      if (following) list.scrollTop = list.scrollHeight;
    });
  }
  const entry = list.appendChild(element("li", kind, element("p", "", clipped(text, shownLength) || " ")));
  if (detail) entry.append(element("small", "", detail));
  if (list.childElementCount > keptEntries) list.firstChild.remove();
}

// onSubmit shows what the action throws, such as a message over the size limit.
function onSubmit(id, action) {
  $(id).onsubmit = (event) => {
    event.preventDefault();
    try {
      action();
      showError("");
    } catch (error) {
      showError(error.message);
    }
  };
}

onSubmit("chat", () => {
  const text = $("message").value;
  if (!text) return;
  link.send(selected, text);
  log("out", text, nameOf(selected));
  $("message").value = "";
});

onSubmit("new-channel", () => {
  const options = { ordered: $("order").value === "ordered" };
  if ($("reliability").value) options[$("reliability").value] = $("limit").valueAsNumber;
  openChannel($("label").value || $("label").placeholder, options);
  $("label").value = "";
});

$("reliability").onchange = () => {
  const timed = $("reliability").value === "maxPacketLifeTime";
  $("limit-field").hidden = !$("reliability").value;
  $("limit-name").textContent = timed ? "Give up after, in milliseconds" : "Give up after, in retransmissions";
  $("limit").value = timed ? 100 : 0;
};

// The file.

$("file").onchange = async () => {
  const [file] = $("file").files;
  if (!file || !link) return;
  const cancel = new AbortController();
  const status = $("file-status");
  const start = performance.now();
  $("cancel").onclick = () => cancel.abort();
  $("cancel").hidden = false;
  $("file").disabled = true;
  $("file-name").textContent = file.name;
  try {
    const echoed = await sendFile(link, file, cancel.signal, (done) => {
      $("progress").value = file.size ? done / file.size : 0;
      status.textContent = `${bytes(done)} of ${bytes(file.size)}`;
    });
    const speed = rate((file.size * 8000) / (performance.now() - start));
    $("progress").value = 1;
    status.textContent = `${bytes(file.size)} ${echoed ? "came back intact" : "delivered"}, at ${speed}.`;
  } catch (error) {
    status.textContent = `${error.message}, at ${status.textContent}.`;
  }
  $("cancel").hidden = true;
  $("file").disabled = !link;
  $("file").value = "";
};

// The plots.

const rttPlot = new Plot($("rtt-plot"), { colors: ["--first"], format: millis, floor: 2 });
const ratePlot = new Plot($("rate-plot"), { colors: ["--first", "--second"], format: rate, floor: 2000 });

async function measure(measured) {
  rttPlot.clear();
  ratePlot.clear();
  // Rates are taken over a second, which hides the steps in which queues drain.
  const [interval, depth] = [250, 4];
  const past = [];
  while (link === measured) {
    const now = { time: performance.now(), sent: link.sent, received: link.received };
    if (past.push(now) > 1) {
      const then = past.length > depth ? past.shift() : past[0];
      const rates = ["sent", "received"].map((key) => Math.max(0, ((now[key] - then[key]) * 8000) / (now.time - then.time)));
      [$("rate-out").textContent, $("rate-in").textContent] = rates.map(rate);
      ratePlot.add(...rates);
    }
    $("totals").textContent = `${bytes(now.sent)} out, ${bytes(now.received)} in`;
    const rtt = await measured.rtt().catch(() => null);
    if (rtt !== null) {
      $("rtt").textContent = rtt < 1 && !measured.echoes ? "< 1 ms" : millis(rtt);
      $("rtt-source").textContent = measured.echoes ? "of an echoed message" : "of ICE's checks";
      rttPlot.add(rtt);
    }
    await new Promise((resolve) => setTimeout(resolve, interval));
  }
  if (!link) $("rtt").textContent = $("rate-out").textContent = $("rate-in").textContent = "–";
}
