// Connects plugin.js to the host. There is no need to change this file.
import { guarded, toFailure } from "./paddock.js";
import { link, page, parse, reviewRef } from "./plugin.js";

/** @import * as wit from "paddock:plugin/forge@0.1.0" */
/** @import * as witPages from "paddock:plugin/pages@0.1.0" */

/** @param {wit.Url} url */
function locate(url) {
  const found = parse(url);
  return found && { ...found, repo: found.repo.replace(/\.git$/, "") };
}

/**
 * @param {wit.Url} url
 * @returns {wit.Location | undefined}
 */
function answer(url) {
  const found = locate(url);
  return found && { ...found, attributes: found.ignoresCase ? [["case", "insensitive"]] : [] };
}

/**
 * @param {wit.Url} url
 * @returns {witPages.Page | undefined}
 */
function describe(url) {
  const location = locate(url);
  const found = location && page(url, location);
  return found && { ...found, attributes: Object.entries(found.attributes ?? {}) };
}

/**
 * @param {typeof link} question
 * @returns {(url: wit.Url, page: witPages.Page) => string | undefined}
 */
function asking(question) {
  return (url, given) =>
    guarded(() => {
      const location = locate(url);
      return location && question(url, location, { ...given, attributes: Object.fromEntries(given.attributes) });
    });
}

/**
 * One URL's failure is no failure of the others.
 * @template T
 * @param {(url: wit.Url) => T} work
 * @returns {(urls: wit.Url[]) => wit.Result<T, wit.Failure>[]}
 */
function forEach(work) {
  return (urls) =>
    urls.map((url) => {
      try {
        return { tag: "ok", val: work(url) };
      } catch (thrown) {
        return { tag: "err", val: toFailure(thrown) };
      }
    });
}

/** @type {typeof wit} */
export const forge = { parse: forEach(answer) };

/** @type {typeof witPages} */
export const pages = { describe: forEach(describe), link: asking(link), reviewRef: asking(reviewRef) };
