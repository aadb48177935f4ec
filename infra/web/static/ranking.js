// The ranked limits, and the counts that filter them.

import { badge, byId, cell, doubtMark, emptyRow, html, line, numberCell, show, svg } from "./dom.js";
import * as words from "./words.js";

const FULL_SCALE = 1.25;

export function showRanking(ranking, query, chosen) {
  const filter = (only, label, count) =>
    html(
      "button",
      { "data-only": only, "aria-pressed": String(query.only === only), class: count ? only : "" },
      html("b", {}, words.count(count)),
      label,
    );
  show(
    byId("filters"),
    filter("", "Limits", ranking.total),
    filter("breached", "Breached", ranking.breached),
    filter("warning", "In warning", ranking.warning),
    filter("doubtful", "Doubtful", ranking.doubtful),
  );
  const rows = ranking.limits.map((use) => row(use, use.limit.id === chosen));
  show(byId("ranking"), rows.length ? rows : emptyRow(ranking.total ? "No limit matches." : "No limits to show."));
  const last = query.offset + rows.length;
  show(byId("shown"), rows.length > 0 && `${words.count(query.offset + 1)}–${words.count(last)} of ${words.count(ranking.matching)}`);
  byId("previous").disabled = query.offset === 0;
  byId("next").disabled = last >= ranking.matching;
}

function row(use, chosen) {
  const { limit } = use;
  const increase = use.amount - limit.amount;
  return html(
    "tr",
    { "data-limit": limit.id, tabindex: 0, "aria-current": chosen && "true", class: use.problems.length > 0 && "doubtful" },
    cell(line(words.subject(limit), "name"), line(`${words.measure(limit)} · ${limit.id}`, "quiet")),
    numberCell(
      words.amount(use.value),
      line(`of ${words.amount(use.amount)}`, "quiet"),
      increase > 0 && line(`${words.compact(increase)} temporary`, "quiet"),
    ),
    numberCell(html("b", {}, words.percent(use.utilisation)), gauge(use)),
    cell(statusBadge(use), doubtMark(use.problems)),
  );
}

/** A limit with no figure is not known to be within its amount. */
export function statusBadge(use) {
  const unknown = use.value === null && use.status === "cleared";
  return unknown ? badge("unknown", "No figure") : badge(use.status, words.STATUS[use.status]);
}

function gauge(use) {
  const at = (utilisation) => `${((100 * Math.min(utilisation, FULL_SCALE)) / FULL_SCALE).toFixed(1)}%`;
  return svg(
    "svg",
    { class: `gauge ${use.status}`, "aria-hidden": "true" },
    svg("rect", { class: "track", y: 2, width: "100%", height: 4, rx: 2 }),
    svg("rect", { class: "fill", y: 2, width: at(use.utilisation ?? 0), height: 4, rx: 2 }),
    svg("rect", { class: "full", x: at(1), width: 1, height: 8 }),
  );
}
