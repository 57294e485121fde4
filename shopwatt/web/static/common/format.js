// Numbers and spans of time, as people read them.

export const NOTHING = "–";

const formats = [0, 1, 2, 3].map(
  (digits) => new Intl.NumberFormat("en-GB", { maximumFractionDigits: digits }),
);

/** About three significant digits, and never fewer than the whole number has. */
export function number(value) {
  if (value == null) return NOTHING;
  const size = Math.abs(value);
  const digits = size >= 1000 ? 0 : size >= 10 ? 1 : size >= 0.1 ? 2 : 3;
  return formats[digits].format(size < 0.0005 ? 0 : value).replace("-", "−");
}

export const amount = (value, unit) => (value == null ? NOTHING : `${number(value)}\u00a0${unit}`);
export const kw = (value) => amount(value, "kW");
export const percent = (share) => amount(Math.round(share * 100), "%");
export function money(value, currency, digits = Math.abs(value) >= 100 ? 0 : 2) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  const figure = value.toLocaleString("en-GB", options).replace("-", "−");
  return currency ? `${figure}\u00a0${currency}` : figure;
}

/** A bill's lines are rounded to cents and then added, so that the sum on the screen is theirs. */
export const cents = (value) => Math.round(value * 100) / 100 + 0;
export const total = (values) => cents(values.reduce((sum, value) => sum + cents(value), 0));

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (key) => sentence(key.replaceAll("_", " "));

export function duration(seconds) {
  if (seconds < 59.5) return amount(Math.max(0, Math.round(seconds)), "s");
  const minutes = Math.round(seconds / 60);
  if (minutes < 120) return amount(minutes, "min");
  if (minutes >= 2880) return amount(Math.round(minutes / 1440), "days");
  const hours = amount(Math.floor(minutes / 60), "h");
  return minutes % 60 ? `${hours} ${amount(minutes % 60, "min")}` : hours;
}

/** "A, B, C and 4 more". */
export function some(names, most) {
  const more = names.length - most;
  return names.slice(0, most).join(", ") + (more > 0 ? ` and ${more} more` : "");
}
