// Puts the page into the reader's language. The English text is the key of each translation.

import { byId } from "./dom.js";
import { GERMAN_PAGE } from "./german-page.js";
import { GERMAN_PHRASES } from "./german-phrases.js";
import { GERMAN_SENTENCES } from "./german-sentences.js";

const LANGUAGE_KEY = "emsd-language";
const LOCALES = { en: "en-GB", de: "de-DE" };
const PLACEHOLDER = /\{(\w+)\}/g;

// A report has no switch, and stays English.
const wished = byId("language") ? (localStorage.getItem(LANGUAGE_KEY) ?? navigator.language) : "en";
export const language = wished.startsWith("de") ? "de" : "en";
export const locale = LOCALES[language];

const catalogue = new Map(language === "de" ? [GERMAN_PAGE, GERMAN_SENTENCES, GERMAN_PHRASES].flatMap(Object.entries) : []);
const patterns = Object.keys(language === "de" ? GERMAN_PHRASES : {})
  .filter((form) => form.includes("{"))
  .map((form) => [form, new RegExp(`^${form.replace(/[.()?]/g, "\\$&").replace(PLACEHOLDER, "(?<$1>.+?)")}$`)]);

/** `t("until {end}", { end })`. The values go in as they are. */
export const t = (form, values = {}) =>
  (catalogue.get(form) ?? form).replace(PLACEHOLDER, (whole, key) => values[key] ?? whole);

/** Translates finished text from the daemon, clause by clause. A clause that is not known stays English. */
export function translated(text) {
  const clause = (words) => {
    if (catalogue.has(words)) return catalogue.get(words);
    for (const [form, pattern] of patterns) {
      const values = words.match(pattern)?.groups;
      if (values) return t(form, { ...values, cause: values.cause && clause(values.cause) });
    }
    return words;
  };
  return text.split("; ").map(clause).join("; ");
}

/** Translates the text that the page's HTML comes with, and makes the switch work. */
export function translatePage() {
  document.documentElement.lang = language;
  const texts = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT);
  while (texts.nextNode()) {
    const words = texts.currentNode.data.trim().replace(/\s+/g, " ");
    if (catalogue.has(words)) texts.currentNode.data = t(words);
  }
  for (const element of document.querySelectorAll("[aria-label]")) element.ariaLabel = t(element.ariaLabel);
  byId("language").value = language;
  byId("language").onchange = (event) => {
    localStorage.setItem(LANGUAGE_KEY, event.target.value);
    location.reload();
  };
}
