// Numbers and times, for people.

export function shown(value, digits) {
  return String(Math.abs(value) >= 10 ** digits ? Math.round(value) : Number(value.toPrecision(digits)));
}

export function lasting(seconds) {
  if (seconds < 60) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${shown(seconds / 3600, 2)} h`;
}

// Making a formatter is slow, and using one is not.
const format = (options) => new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options }).format;
export const toSecond = format({ timeStyle: "medium" });
export const toMinute = format({ timeStyle: "short" });
export const toDay = format({ month: "short", day: "numeric" });

// In the viewer's zone, with the day only if it is another.
export function moment(time, now) {
  const [then, today] = [new Date(time), new Date(now)];
  return then.toDateString() === today.toDateString() ? toSecond(then) : `${toDay(then)}, ${toSecond(then)}`;
}

export function reading(value, { role, unit }) {
  if (value === null || value === undefined) return "no value";
  if (role === "event") return value ? "on" : "off";
  return `${shown(value, 5)} ${unit}`;
}
