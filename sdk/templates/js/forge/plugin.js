// Says which repository a URL names.
import { failure } from "./paddock.js";

/**
 * `undefined` leaves the URL to the next plugin.
 * @param {import("paddock:plugin/forge@0.1.0").Url} url
 * @returns {import("./paddock.js").Location | undefined}
 */
export function parse(url) {
  const isPage = url.segments[0] === "browse";
  const [team, repo, ...rest] = url.segments.slice(isPage ? 1 : 0);
  if (isPage && !repo) throw failure("not_a_repository_page", "this is a team's page");
  if (!repo || (!isPage && rest.length > 0)) return undefined;
  return { server: "git.example.com", namespace: [team], repo };
}
