// The breach log, and acknowledgement.

import { post } from "./api.js";
import { badge, byId, cell, doubtMark, emptyRow, html, line, show } from "./dom.js";
import * as words from "./words.js";

const CAUSES = { trade: "Trade", market: "Market", limit: "Limit change", netting_set: "Netting set", unknown: "Cause unknown" };
const CHANGES = { ...words.STATUS, cleared: "Cleared" };

export const LONGEST_LOG = 1000;

let entries = [];
const unfolded = new Set();

export function showLog(log) {
  entries = log.entries;
  const older =
    entries.length < LONGEST_LOG
      ? html("button", { "data-older": "" }, "Show older")
      : "The command xvamon breaches lists older changes.";
  show(byId("entries"), entries.map(row), log.more && emptyRow(older), !entries.length && emptyRow("Nothing to show."));
  show(byId("open-count"), `To acknowledge (${words.count(log.open)})`);
}

function row({ breach, current, acknowledgement }) {
  const used = `${breach.limit} at ${words.percent(breach.utilisation)}`;
  const action = { "data-acknowledge": breach.id, class: current && "urgent" };
  return html(
    "tr",
    { "data-breach": breach.id, class: unfolded.has(breach.id) && "unfolded" },
    cell(badge(breach.status, CHANGES[breach.status]), line(words.moment(breach.ts), "quiet")),
    html("td", { "data-limit": breach.limit, tabindex: 0 }, line(words.subject(breach), "name"), line(used, "quiet")),
    html("td", { "data-unfold": breach.id, tabindex: 0 }, why(breach)),
    cell(
      acknowledgement
        ? [
            line(`${acknowledgement.name}, ${words.moment(acknowledgement.acknowledged_at)}`),
            line(acknowledgement.comment, "quiet"),
          ]
        : breach.status !== "cleared" && html("button", action, "Acknowledge"),
    ),
  );
}

function why(breach) {
  const figures = ` · ${words.amount(breach.value)} of ${words.amount(breach.amount)}`;
  const cause = CAUSES[breach.cause] ?? breach.cause;
  const drivers = breach.drivers.map(({ name, change, effect }) =>
    line(`${name} ${change}${effect === null ? "" : ` (${words.signed(effect)})`}`, "quiet"),
  );
  const heading = html("div", { class: "line fold" }, doubtMark(breach.problems), " ", html("b", {}, cause), figures);
  return [heading, unfolded.has(breach.id) ? [drivers, breach.problems.map((text) => line(text, "doubt"))] : drivers[0]];
}

export function toggleDrivers(id) {
  if (!unfolded.delete(id)) unfolded.add(id);
}

/** Asks for a name and a comment, and calls `done` once they are recorded. */
export function acknowledge(id, done) {
  const { breach } = entries.find((entry) => entry.breach.id === id);
  const dialog = byId("acknowledge");
  const [form, refusal] = [dialog.querySelector("form"), dialog.querySelector(".refusal")];
  show(
    byId("acknowledging"),
    line(words.subject(breach), "name"),
    `${breach.limit}: ${breach.status} at ${words.percent(breach.utilisation)}, ${words.moment(breach.ts)} UTC`,
  );
  form.officer.value = localStorage.getItem("officer") ?? "";
  form.comment.value = refusal.textContent = "";
  form.cancel.onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    try {
      await post("acknowledgements", { breach_id: id, name: form.officer.value, comment: form.comment.value });
    } catch (error) {
      refusal.textContent = `${error.status ? "Not recorded" : "Not confirmed"}: ${error.message}`;
      return;
    }
    localStorage.setItem("officer", form.officer.value);
    dialog.close();
    done();
  };
  dialog.showModal();
  if (form.officer.value) form.comment.focus();
}
