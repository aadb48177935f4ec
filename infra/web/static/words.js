// How figures and limits are written.

const format = (options) => new Intl.NumberFormat("en-US", options).format;
const whole = format({ maximumFractionDigits: 0 });
const small = format({ maximumSignificantDigits: 3, maximumFractionDigits: 2, roundingPriority: "lessPrecision" });
const brief = format({ notation: "compact", maximumSignificantDigits: 3 });
const share = format({ style: "percent", minimumFractionDigits: 1, maximumFractionDigits: 1 });

const known = (write) => (value) => (Number.isFinite(value) ? write(value).replace(/^-0$/, "0").replace("-", "−") : "—");

export const amount = known((value) => (Math.abs(value) < 100 ? small(value) : whole(value)));
export const compact = known(brief);
export const percent = known(share);
export const signed = (value) => (value > 0 ? "+" : "") + amount(value);

export const day = (ts) => new Date(ts).toISOString().slice(0, 10);
export const clock = (ts) => new Date(ts).toISOString().slice(11, 19);
export const moment = (ts) => (day(ts) === day(Date.now()) ? clock(ts) : `${day(ts)} ${clock(ts)}`);
export const plural = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
export const count = whole;

export const STATUS = { breached: "Breached", warning: "Warning", cleared: "Within" };

const METRICS = {
  pfe: "PFE",
  cva: "CVA",
  cva_uncorrelated: "Uncorrelated CVA",
  current_exposure: "Current exposure",
  effective_epe: "Effective EPE",
  cva_sensitivity: "CVA sensitivity",
};

export const subject = (limit) => limit.netting_set ?? limit.counterparty ?? limit.group;
export const level = (limit) => (limit.netting_set ? "Netting set" : limit.counterparty ? "Counterparty" : "Group");

export function measure(limit) {
  const band = limit.to ? `${limit.from ?? "0Y"}–${limit.to}` : limit.from && `from ${limit.from}`;
  return [METRICS[limit.metric] ?? limit.metric, band, limit.quote].filter(Boolean).join(" ");
}
