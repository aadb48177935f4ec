// Calls to the worker. Paths are relative, so the page also works under a proxy's prefix.

import { byId } from "./dom.js";

const PATIENCE_MS = 10_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function get(path, query) {
  const given = Object.entries(query).filter(([, value]) => value);
  return call(`api/${path}?${new URLSearchParams(given)}`, {});
}

export function post(path, message) {
  return call(`api/${path}`, { "Content-Type": "application/json" }, { method: "POST", body: JSON.stringify(message) });
}

async function call(url, headers, options = {}) {
  // The token goes in a header, never a cookie, so that a browser does not send it on another site's behalf.
  const token = sessionStorage.getItem("token");
  if (token) headers.Authorization = `Bearer ${token}`;
  let response, body;
  try {
    response = await fetch(url, { ...options, headers, signal: AbortSignal.timeout(PATIENCE_MS) });
    body = await response.json();
  } catch {
    throw new Refusal(0, response ? `the answer is unreadable (HTTP ${response.status})` : "the worker does not answer");
  }
  if (response.status === 401) {
    if (token === sessionStorage.getItem("token")) askForToken(token ? "That token was refused." : "");
    throw new Refusal(401, "the worker needs its token");
  }
  if (!response.ok) throw new Refusal(response.status, body.error);
  return body;
}

const dialog = byId("sign-in");

function askForToken(refusal) {
  dialog.querySelector(".refusal").textContent = refusal;
  if (!dialog.open) dialog.showModal();
}

dialog.addEventListener("submit", (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", event.target.token.value.trim());
  event.target.reset();
  dialog.close();
});
