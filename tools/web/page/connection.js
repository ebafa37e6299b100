// The WebSocket to the server. It notices silence, finds out why it failed, and calls again.
"use strict";

const STALE_AFTER_MS = 4000;  // the server sends a sign of life every second
const CALL_AGAIN_AFTER_MS = 10000;  // a tunnel can go silent without ever closing
const PAUSE_BEFORE_CALL_MS = 1500;
const UNREACHABLE = "The server cannot be reached: the way to it is cut, or the run has ended.";

class Connection {
  // `onTrouble(reason, seconds)` is called every second while nothing is heard.
  constructor(onOpen, onMessage, onTrouble) {
    Object.assign(this, {onOpen, onMessage, onTrouble, heardAt: performance.now(), reason: ""});
    this.timer = setInterval(() => this.check(), 1000);
    this.call();
  }

  call() {
    this.hangUp();
    const address = new URL(`updates${location.search}`, location.href);
    this.socket = new WebSocket(address.href.replace(/^http/, "ws"));
    this.calledAt = performance.now();
    let opened = false;
    this.socket.onopen = () => {
      opened = true;
      this.onOpen();
    };
    this.socket.onmessage = (event) => {
      [this.heardAt, this.reason] = [performance.now(), ""];
      const message = JSON.parse(event.data);
      if (message.kind === "alive") this.send(message);
      else this.onMessage(message);
    };
    this.socket.onclose = async ({reason, target}) => {
      reason ||= opened ? "The connection was cut." : await whyRefused();
      if (target !== this.socket) return;
      this.reason = reason;
      this.report();
      this.retry = setTimeout(() => this.call(), PAUSE_BEFORE_CALL_MS);
    };
  }

  send(message) {
    if (this.socket?.readyState === WebSocket.OPEN) this.socket.send(JSON.stringify(message));
  }

  check() {
    const now = performance.now();
    if (now > this.heardAt + STALE_AFTER_MS) this.report();
    if (now > Math.max(this.heardAt, this.calledAt) + CALL_AGAIN_AFTER_MS) this.call();
  }

  report() {
    const seconds = Math.round((performance.now() - this.heardAt) / 1000);
    this.onTrouble(this.reason || "The server does not answer.", seconds);
  }

  hangUp() {
    clearTimeout(this.retry);
    if (!this.socket) return;
    this.socket.onopen = this.socket.onmessage = this.socket.onclose = null;
    this.socket.close();
    this.socket = null;
  }

  close() {
    clearInterval(this.timer);
    this.hangUp();
  }
}

// A browser does not say why a WebSocket failed, so ask the same of the server by plain HTTP.
async function whyRefused() {
  const address = new URL(location.href);
  address.searchParams.set("origin", location.origin);
  try {
    const answer = await fetch(address, {signal: AbortSignal.timeout(STALE_AFTER_MS)});
    if (answer.status === 403) return (await answer.text()).replace(/^403 /, "").slice(0, 600);
    if (!answer.ok) return `${UNREACHABLE} A proxy answers with status ${answer.status}.`;
    return "The server answers, but its WebSocket does not get through. Let the proxy pass it on.";
  } catch {
    return UNREACHABLE;
  }
}
