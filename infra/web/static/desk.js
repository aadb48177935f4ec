// Keeps the page up to date, and says so plainly when it is not.

import { get } from "./api.js";
import { suggest } from "./deal.js";
import { showDetail, showNoDetail } from "./detail.js";
import { byId, fact, items, show } from "./dom.js";
import { acknowledge, LONGEST_LOG, showLog, toggleDrivers } from "./log.js";
import { showRanking } from "./ranking.js";
import * as words from "./words.js";

const REFRESH_MS = 1000;
const LATE_MS = 5000;
const TYPING_MS = 150;
const PAGE_ROWS = 100;
const LOG_ROWS = 50;

const query = { search: "", only: "", offset: 0, count: PAGE_ROWS };
let logRows = LOG_ROWS;
let round = 0;
let timer;
let heardAt = null;
let failure = null;

const chosen = () => new URLSearchParams(location.hash.slice(1)).get("limit");
const choose = (limit) => history.replaceState(null, "", `#${new URLSearchParams({ limit })}`);

function refreshIn(milliseconds) {
  round += 1; // an answer that is on its way was asked for with the old choices
  clearTimeout(timer);
  timer = setTimeout(refresh, milliseconds);
}

async function refresh() {
  const [asked, limit] = [round, chosen()];
  const logQuery = { open: byId("log-open").checked, limit: byId("log-chosen").checked && limit, count: logRows };
  let pause = REFRESH_MS;
  try {
    const answers = await Promise.all([get("limits", query), get("breaches", logQuery), limit && findLimit(limit)]);
    if (asked !== round) return;
    const [ranking, log, detail] = answers;
    showBook(ranking);
    showRanking(ranking, query, limit);
    showLog(log);
    if (detail) showDetail(detail);
    else showNoDetail(limit ? `No worker reports the limit ${limit}.` : "Choose a limit.");
    suggest(ranking.valuation_date, detail);
    [heardAt, failure] = [Date.now(), null];
    if (!limit && ranking.limits.length) {
      choose(ranking.limits[0].limit.id);
      pause = 0;
    }
    if (query.offset && !ranking.limits.length) pause = query.offset = 0;
  } catch (error) {
    if (asked !== round) return;
    failure = error.message;
  }
  showLink();
  refreshIn(pause);
}

async function findLimit(id) {
  try {
    return await get("limit", { id });
  } catch (error) {
    if (error.status === 400 || error.status === 404) return null;
    throw error;
  }
}

function showBook(ranking) {
  show(
    byId("market"),
    fact("Valuation date", ranking.valuation_date ?? "—"),
    fact("Newest quote", ranking.ts ? `${words.moment(ranking.ts)} UTC` : "—"),
    fact("Amounts in", ranking.currency ?? "—"),
    fact("Workers", String(ranking.workers)),
  );
  show(byId("book-problems"), items(ranking.problems));
  document.title = ranking.breached ? `(${ranking.breached} breached) xvamon` : "xvamon";
}

function showLink() {
  const reason = failure ?? (heardAt !== null && Date.now() - heardAt > LATE_MS ? "the worker is slow to answer" : null);
  if (reason === null && heardAt === null) return;
  const state = reason ? "Disconnected" : byId("book-problems").hasChildNodes() ? "Degraded" : "Live";
  document.body.dataset.link = state.toLowerCase();
  show(byId("link"), state);
  const since = heardAt === null ? "" : ` The figures below are from ${words.moment(heardAt)} UTC, and are not current.`;
  show(byId("lost"), reason && `Disconnected: ${reason}.${since}`);
  byId("lost").hidden = !reason;
  if (reason) document.title = "(disconnected) xvamon";
}

/** By the data attribute of what was clicked. */
const ACTIONS = {
  limit: choose,
  only: (only) => Object.assign(query, { only, offset: 0 }),
  unfold: toggleDrivers,
  older: () => (logRows = Math.min(logRows + LOG_ROWS, LONGEST_LOG)),
  acknowledge: (id) => acknowledge(id, () => refreshIn(0)),
};

function act({ target }) {
  for (const [name, action] of Object.entries(ACTIONS)) {
    const source = target.closest(`[data-${name}]`);
    if (source) {
      action(source.dataset[name]);
      refreshIn(0);
    }
  }
}

function turnPage(by) {
  query.offset = Math.max(query.offset + by * PAGE_ROWS, 0);
  byId("ranking").closest(".scroll").scrollTop = 0;
  refreshIn(0);
}

document.addEventListener("click", act);
document.addEventListener("keydown", (event) => event.key === "Enter" && event.target.matches("tr, td") && act(event));
byId("previous").addEventListener("click", () => turnPage(-1));
byId("next").addEventListener("click", () => turnPage(1));
byId("search").addEventListener("input", ({ target }) => {
  Object.assign(query, { search: target.value, offset: 0 });
  refreshIn(TYPING_MS);
});
for (const id of ["log-open", "log-chosen"]) byId(id).addEventListener("change", () => refreshIn(0));
for (const name of ["hashchange", "resize"]) addEventListener(name, () => refreshIn(TYPING_MS));
byId("sign-in").addEventListener("close", () => refreshIn(0));
setInterval(showLink, REFRESH_MS);
refresh();
