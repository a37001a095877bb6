// Writes figures in the driver's language, and times on the site's clock.

const DAY_MS = 86_400_000;

/** Returns an instant as `2024-06-03T16:00` on the site's clock, as a date and time field holds it. */
export function localTime(instant, timeZone) {
  const options = { timeZone, dateStyle: "short", timeStyle: "short" };
  return new Date(instant).toLocaleString("sv-SE", options).replace(" ", "T");
}

export function formats(language, view) {
  const locale = { en: "en-GB", de: "de-DE" }[language];
  const number = (value, most, least = 0) =>
    value.toLocaleString(locale, { maximumFractionDigits: most, minimumFractionDigits: least });
  const dayOf = (instant) => Date.parse(localTime(instant, view.timezone).slice(0, 10));
  const clock = (instant) => localTime(instant, view.timezone).slice(11);

  function moment(instant) {
    const days = Math.round((dayOf(instant) - dayOf(view.time)) / DAY_MS);
    const day =
      days <= 1
        ? new Intl.RelativeTimeFormat(locale, { numeric: "auto" }).format(days, "day")
        : new Date(instant).toLocaleDateString(locale, { weekday: "long", timeZone: view.timezone });
    return `${day} ${clock(instant)}`;
  }

  return {
    moment,
    span: (start, end) => `${moment(start)} – ${dayOf(start) === dayOf(end) ? clock(end) : moment(end)}`,
    kw: (value) => `${number(value, 1)} kW`,
    kwh: (value) => `${number(value, 1)} kWh`,
    percent: (share) => `${number(100 * share, 0)} %`,
    money: (value) => `${number(value, 2, 2)} ${view.currency}`,
  };
}
