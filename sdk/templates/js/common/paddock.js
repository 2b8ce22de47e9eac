// Helpers for Paddock plugins. There is no need to change this file.
import { settings as settingsJson } from "paddock:plugin/host@0.1.0";

/** @import { Failure } from "paddock:plugin/types@0.1.0" */

/**
 * A repository's place, `server/namespace…/repo`, for a forge plugin. With neither clone URL, the
 * host uses `https://server/namespace/repo.git` and `git@server:namespace/repo.git`.
 * @typedef {object} Location
 * @property {string} server
 * @property {string[]} namespace
 * @property {string} repo
 * @property {string} [httpsUrl]
 * @property {string} [sshUrl]
 * @property {boolean} [ignoresCase]
 */

/**
 * What a URL shows, for a forge plugin. `wit/pages.wit` explains the fields.
 * @typedef {object} Page
 * @property {string} kind
 * @property {string} [ref]
 * @property {string} [path]
 * @property {number} [line]
 * @property {number} [endLine]
 * @property {bigint} [number]
 * @property {Record<string, string>} [attributes]
 */

/**
 * The error to throw to refuse a call.
 * @param {string} reason A snake_case code.
 * @param {string} message
 */
export function failure(reason, message) {
  return Object.assign(new Error(message), { payload: { reason, message } });
}

/**
 * The operator's `[plugins.NAME]` table.
 * @returns {Record<string, unknown>}
 */
export function settings() {
  return JSON.parse(settingsJson());
}

/**
 * A whole file of UTF-8.
 * @param {{ open(path: string): { readAt(offset: bigint, max: number): Uint8Array } }} dir
 * @param {string} path
 */
export function readText(dir, path) {
  const reader = dir.open(path);
  const decoder = new TextDecoder();
  let text = "";
  for (let offset = 0n; ; ) {
    const chunk = reader.readAt(offset, 1 << 20);
    text += decoder.decode(chunk, { stream: chunk.length > 0 });
    if (chunk.length === 0) return text;
    offset += BigInt(chunk.length);
  }
}

/**
 * What the host is told of anything thrown: a failure as it is, and a bug with its stack.
 * @param {any} thrown
 * @returns {Failure}
 */
export function toFailure(thrown) {
  return thrown?.payload ?? { reason: "plugin_trapped", message: `${thrown}\n${thrown?.stack ?? ""}`.trim() };
}

/**
 * Runs `work`, and throws only what the host understands.
 * @template T
 * @param {() => T} work
 */
export function guarded(work) {
  try {
    return work();
  } catch (thrown) {
    throw toFailure(thrown);
  }
}

/**
 * Like `guarded`, for work that may await, as it has to for `fetch`.
 * @template T
 * @param {() => T | Promise<T>} work
 * @returns {Promise<T>}
 */
export async function guardedAsync(work) {
  try {
    return await work();
  } catch (thrown) {
    throw toFailure(thrown);
  }
}

/**
 * The exports `T`, where each function may be async. The host waits for its result.
 * @template T
 * @typedef {{ [K in keyof T]: T[K] extends (...args: infer A) => infer R ? (...args: A) => R | Promise<R> : T[K] }} MayAwait
 */
