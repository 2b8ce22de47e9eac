// Says which repository a URL names, and which of its pages.
import { failure } from "./paddock.js";

/**
 * `undefined` leaves the URL to the next plugin.
 * @param {Url} url
 * @returns {Location | undefined}
 */
export function parse(url) {
  const isPage = url.segments[0] === "browse";
  const [team, repo, ...rest] = url.segments.slice(isPage ? 1 : 0);
  if (isPage && !repo) throw failure("not_a_repository_page", "this is a team's page");
  if (!repo || (!isPage && rest.length > 0)) return undefined;
  return { server: "git.example.com", namespace: [team], repo };
}

/**
 * What the URL shows. If a ref holds a slash, the host finds where it ends.
 * @type {(url: Url, location: Location) => Page | undefined}
 */
export function page(url) {
  const [section, name, ...path] = url.segments.slice(3);
  if (section === "reviews" && /^\d+$/.test(name)) return { kind: "review", number: BigInt(name) };
  if (section !== "files" || !name) return undefined;
  if (path.length === 0) return { kind: "directory", ref: name };
  const line = url.fragment?.match(/^L(\d+)$/)?.[1];
  return { kind: "file", ref: name, path: path.join("/"), line: line ? Number(line) : undefined };
}

/**
 * The address of a page, or `undefined` if the forge has no such page.
 * @type {(url: Url, location: Location, page: Page) => string | undefined}
 */
export function link(_url, location, page) {
  const home = `https://git.example.com/browse/${encodePath(`${location.namespace[0]}/${location.repo}`)}`;
  if (page.kind === "review") return `${home}/reviews/${page.number}`;
  if (!["file", "directory"].includes(page.kind) || !page.ref) return undefined;
  const place = page.path ? `${page.ref}/${page.path}` : page.ref;
  return `${home}/files/${encodePath(place)}${page.line ? `#L${page.line}` : ""}`;
}

/**
 * The ref that has a review's commits.
 * @type {(url: Url, location: Location, page: Page) => string | undefined}
 */
export function reviewRef(_url, _location, page) {
  return `refs/reviews/${page.number}/head`;
}

/** @param {string} path */
function encodePath(path) {
  return path.split("/").map(encodeURIComponent).join("/");
}

/** @import { Url } from "paddock:plugin/forge@0.1.0" */
/** @import { Location, Page } from "./paddock.js" */
