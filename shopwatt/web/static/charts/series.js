// Turns a series into SVG paths.
//
// A series is `{ label, style, x, y }`, sorted by x; a null y is a gap. With `hold`, each value
// lasts until the next x, and for at most `hold`. With `low` it is a band from `low` to `y`.

/** The index of the last x at or before `at`, or -1. */
export function indexAt(xs, at) {
  let [low, high] = [0, xs.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (xs[middle] <= at) low = middle + 1;
    else high = middle;
  }
  return low - 1;
}

/** The index of the value that holds at `at`, or -1. */
export function holding(series, at) {
  const index = indexAt(series.x, at);
  const lasts = index >= 0 && at - series.x[index] < (series.hold ?? 1e-9);
  return lasts && series.y[index] != null ? index : -1;
}

/** The lowest and highest value in view. */
export function extent(series, from, to) {
  let [low, high] = [Infinity, -Infinity];
  const first = holding(series, from) < 0 ? indexAt(series.x, from) + 1 : indexAt(series.x, from);
  for (let index = first; series.x[index] <= to; index++) {
    const value = series.y[index];
    if (value != null) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  return [low, high];
}

/** Unbroken stretches of `[x, y]` pixels. */
function stretches({ x: xs, hold }, ys, x, y) {
  const found = [];
  let reached = null;
  for (let index = Math.max(0, indexAt(xs, x.from)); xs[index] <= x.to; index++) {
    const end = hold ? Math.min(xs[index] + hold, xs[index + 1] ?? Infinity) : xs[index];
    if (ys[index] == null || end < x.from) {
      reached = null;
      continue;
    }
    if (reached === null || (hold && xs[index] - reached > 1e-3)) found.push([]);
    found.at(-1).push([x.clamped(xs[index]), y(ys[index])]);
    if (hold) found.at(-1).push([x.clamped(end), y(ys[index])]);
    reached = end;
  }
  return found.map(thinned);
}

/** Of the points in one column of pixels, keeps the ends and the extremes: no peak is lost. */
function thinned(points) {
  const kept = [];
  for (let first = 0, next; first < points.length; first = next) {
    let [top, bottom] = [first, first];
    const column = Math.floor(points[first][0]);
    for (next = first; next < points.length && Math.floor(points[next][0]) === column; next++) {
      if (points[next][1] < points[top][1]) top = next;
      if (points[next][1] > points[bottom][1]) bottom = next;
    }
    const indices = new Set([first, Math.min(top, bottom), Math.max(top, bottom), next - 1]);
    for (const index of indices) kept.push(points[index]);
  }
  return kept;
}

const trace = (points) => `M${points.join("L")}`;

export function paths(series, x, y) {
  const lines = stretches(series, series.y, x, y);
  const floors = series.low
    ? stretches(series, series.low, x, y)
    : lines.map((line) => [line[0], line.at(-1)].map(([at]) => [at, y(0)]));
  return {
    line: lines.map(trace).join(""),
    area: lines.map((line, index) => `${trace([...line, ...floors[index].reverse()])}Z`).join(""),
    points: lines.flat(),
  };
}
