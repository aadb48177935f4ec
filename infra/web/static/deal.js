// The pre-deal form and its answer.

import { post } from "./api.js";
import { badge, byId, cell, html, items, line, numberCell, show } from "./dom.js";
import { PRODUCTS } from "./products.js";
import * as words from "./words.js";

const DECISIONS = { approve: ["cleared", "Approve"], warn: ["warning", "Warn"], reject: ["breached", "Reject"] };

const form = byId("deal-form");
const field = (name) => form.elements.namedItem(name);
let today = null;
let suggestedFor = null;
let edition = 0;

/** Follows the valuation date, and the netting sets of a limit once the user has chosen it. */
export function suggest(valuationDate, detail) {
  if (valuationDate && today === null) {
    today = valuationDate;
    for (const { name, years } of PRODUCTS[field("kind").value].fields) {
      if (years !== undefined) field(name).value ||= later(years);
    }
  }
  today = valuationDate ?? today;
  if (!detail || detail.use.limit.id === suggestedFor) return;
  const [input, sets] = [field("netting_set"), detail.netting_sets];
  show(byId("netting-sets"), sets.map((name) => html("option", { value: name })));
  if (!sets.includes(input.value) && (suggestedFor !== null || !input.value)) {
    // With several to choose from, a guess could check the deal against the wrong agreement.
    input.value = sets.length === 1 ? sets[0] : "";
    input.placeholder = sets.length > 1 ? `Choose one of ${sets.length}` : "";
    forgetAnswer();
  }
  suggestedFor = detail.use.limit.id;
}

/** Counted from two days on, which is about spot. */
function later(years) {
  const date = new Date(today);
  date.setUTCMonth(date.getUTCMonth() + 12 * years, date.getUTCDate() + 2);
  return words.day(date);
}

function showTerms() {
  const labelled = (term) =>
    html("label", { class: term.long && "long" }, term.label, " ", control(term));
  byId("terms").replaceChildren(...PRODUCTS[field("kind").value].fields.map(labelled));
}

function control({ name, value, options, years, long }) {
  if (options) return html("select", { name }, options.map((value) => html("option", { value }, value.replace("_", " "))));
  if (years !== undefined) return html("input", { name, type: "date", required: "", value: today && later(years) });
  return long ? html("textarea", { name, required: "", rows: 4 }) : html("input", { name, required: "", value });
}

function request() {
  const kind = field("kind").value;
  const { fields, build = (terms) => terms } = PRODUCTS[kind];
  const terms = { kind };
  for (const { name, label, read } of fields) {
    try {
      terms[name] = read(field(name).value);
    } catch (error) {
      throw new Error(`${label}: ${error.message}`);
    }
  }
  const trade = { type: "trade", ts: new Date().toISOString(), action: "book", trade_id: `pre-deal-${Date.now()}`, version: 1 };
  return { type: "check_request", trades: [{ ...trade, netting_set: field("netting_set").value, product: build(terms) }] };
}

/** An answer must never stand beside terms that it was not given for. */
function forgetAnswer() {
  edition += 1;
  show(byId("verdict"));
}

async function check(event) {
  event.preventDefault();
  const asked = ++edition;
  show(byId("verdict"), html("p", { class: "quiet" }, "Checking…"));
  let answer;
  try {
    answer = verdict(await post("check", request()));
  } catch (error) {
    answer = html("p", { class: "refusal" }, `Not checked. ${error.message}`);
  }
  if (asked !== edition) return;
  show(byId("verdict"), answer);
  byId("verdict").scrollIntoView({ block: "nearest" });
}

function verdict(reply) {
  const { incremental, limits } = reply;
  const headings = ["After", "Headroom", "Used"].map((text) => html("th", { class: "number" }, text));
  const remarks = [...new Set([...reply.reasons, ...reply.problems])];
  return [
    html(
      "div",
      { class: "decision" },
      badge(...DECISIONS[reply.decision]),
      incremental && [
        html("span", {}, "CVA ", html("b", {}, words.signed(incremental.cva))),
        html("span", {}, "Peak PFE ", html("b", {}, words.signed(incremental.peak_pfe))),
      ],
    ),
    reply.largest_size && html("p", {}, largest(reply.largest_size)),
    limits.length > 0 &&
      html("table", {}, html("thead", {}, html("tr", {}, html("th", {}, "Limit"), headings)), html("tbody", {}, limits.map(headroom))),
    html("ul", { class: "remarks" }, items(remarks)),
    reply.ts && html("p", { class: "quiet" }, `On the market of ${words.moment(reply.ts)} UTC. It is not renewed.`),
  ];
}

function largest({ scale, limit, sizes }) {
  const size = html("b", {}, words.amount(Math.floor(Object.values(sizes)[0])));
  if (limit === null) return ["No limit binds up to a size of ", size];
  return scale > 0 ? ["Largest size that fits: ", size, `, bound by ${limit}`] : `No size fits under ${limit}`;
}

function headroom(limit) {
  return html(
    "tr",
    {},
    cell(line(limit.limit)),
    numberCell(words.amount(limit.after)),
    numberCell(words.amount(limit.headroom)),
    numberCell(badge(DECISIONS[limit.decision][0], words.percent(limit.utilisation))),
  );
}

show(field("kind"), Object.entries(PRODUCTS).map(([value, { label }]) => html("option", { value }, label)));
showTerms();
field("kind").addEventListener("change", showTerms);
form.addEventListener("input", forgetAnswer);
form.addEventListener("submit", check);
