// Connects plugin.js to the host. There is no need to change this file.
import { toFailure } from "./paddock.js";
import { parse } from "./plugin.js";

/** @import * as wit from "paddock:plugin/forge@0.1.0" */

/**
 * @param {wit.Url} url
 * @returns {wit.Result<wit.Location | undefined, wit.Failure>}
 */
function answer(url) {
  try {
    const found = parse(url);
    if (!found) return { tag: "ok", val: undefined };
    /** @type {wit.Attributes} */
    const attributes = found.ignoresCase ? [["case", "insensitive"]] : [];
    return { tag: "ok", val: { ...found, repo: found.repo.replace(/\.git$/, ""), attributes } };
  } catch (thrown) {
    return { tag: "err", val: toFailure(thrown) };
  }
}

/** @type {typeof wit} */
export const forge = { parse: (urls) => urls.map(answer) };
