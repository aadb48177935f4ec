// The pre-deal form's products: their fields, and how what is typed becomes a product.

const MULTIPLES = { "": 0, k: 3, m: 6, bn: 9 };

/** Commas only group thousands, so that 1,5 is refused and never read as 15. */
function number(text, shift = 0) {
  const found = /^([+-]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d+)?) *(k|m|bn)?$/i.exec(text.trim());
  const value = found && Number(`${found[1].replaceAll(",", "")}e${MULTIPLES[found[2]?.toLowerCase() ?? ""] + shift}`);
  if (!Number.isFinite(value)) throw new Error(`"${text}" is not a number such as 2.5, 1,000,000 or 10m`);
  return value;
}

const text = (name, label, value = "") => ({ name, label, value, read: (typed) => typed.trim() });
const code = (name, label, value) => ({ name, label, value, read: (typed) => typed.trim().toUpperCase() });
const figure = (name, label, value = "") => ({ name, label, value, read: number });
const rate = (name, label) => ({ name, label: `${label}, %`, value: "", read: (typed) => number(typed, -2) });
const date = (name, label, years) => ({ ...text(name, label), years });
const choice = (name, label, ...options) => ({ ...text(name, label), options });

const index = (value) => text("index", "Index", value);
const notional = figure("notional", "Notional", "10m");
const direction = choice("direction", "Direction", "pay_fixed", "receive_fixed");
const position = choice("position", "Position", "long", "short");
const right = choice("right", "Right", "call", "put");
const expiry = date("expiry", "Expiry", 1);
const term = (from, to) => [date("start", "Start", from), date("maturity", "Maturity", to)];
const fixed = [direction, notional, rate("fixed_rate", "Fixed rate")];
const strip = [index("EUR-EURIBOR-6M"), position, notional, rate("strike", "Strike"), ...term(0, 5)];

/** By kind: a name, the fields, and, where the fields are not the product's own, what builds it. */
export const PRODUCTS = {
  swap: { label: "Swap", fields: [index("EUR-ESTR"), ...fixed, ...term(0, 10)] },
  swaption: {
    label: "Swaption",
    fields: [position, choice("settlement", "Settlement", "physical", "cash"), expiry, index("EUR-ESTR"), ...fixed, ...term(1, 11)],
    build: ({ kind, position, settlement, expiry, ...swap }) => ({ kind, position, settlement, expiry, swap: { kind: "swap", ...swap } }),
  },
  fra: { label: "FRA", fields: [index("EUR-EURIBOR-6M"), ...fixed, ...term(0.5, 1)] },
  cap: { label: "Cap", fields: strip },
  floor: { label: "Floor", fields: strip },
  fx_forward: {
    label: "FX forward",
    fields: [
      code("buy_currency", "Buy", "EUR"),
      figure("buy_amount", "Amount bought", "10m"),
      code("sell_currency", "Sell", "USD"),
      figure("sell_amount", "Amount sold"),
      date("maturity", "Maturity", 1),
    ],
  },
  fx_option: {
    label: "FX option",
    fields: [code("pair", "Pair", "EURUSD"), position, right, notional, figure("strike", "Strike"), expiry],
  },
  equity_option: {
    label: "Equity option",
    fields: [text("name", "Share"), position, right, figure("quantity", "Quantity"), figure("strike", "Strike"), expiry],
  },
  json: {
    label: "Any product, as JSON",
    fields: [{ name: "product", label: "The product of a trade event", value: "", read: JSON.parse, long: true }],
    build: ({ product }) => product,
  },
};
